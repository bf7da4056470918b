// Scores of a few long runs, in which a model has forgotten where it started.
#include "metrics/long_runs.hpp"

#include <Eigen/Core>

#include "core/fourier.hpp"
#include "core/statistics.hpp"
#include "metrics/scoring.hpp"

namespace nearflow {
namespace {

constexpr const char* kTrueRuns = "work/long_runs";
constexpr int kMostBinnedAxes = 3;

/// At most `count`, one from each equal part. An even stride might be a multiple of a period.
Points some_of(const Points& points, int count) {
  const Range all{0, static_cast<int>(points.size())};
  Random random(0, Purpose::kResampling);
  Points some(points.dimension, {});
  for (int i = 0; i < std::min(count, all.count); ++i) {
    const Range part = all.part(i, std::min(count, all.count));
    some.push_back(points[part.first + random.below(part.count)]);
  }
  return some;
}

/// A row for each point.
Eigen::ArrayXXd as_array(const Points& points) {
  return Eigen::ArrayXXd::Map(points.values.data(), points.dimension, std::ssize(points))
      .transpose();
}

Eigen::ArrayXd squared_distances(const Eigen::ArrayXXd& points, Eigen::Index rows,
                                 std::span<const double> to) {
  Eigen::ArrayXd sums = Eigen::ArrayXd::Zero(rows);
  for (int c = 0; c < points.cols(); ++c) sums += (points.col(c).head(rows) - to[c]).square();
  return sums;
}

/// Of one variable, with a sum of one if no run escapes or comes to rest.
std::vector<double> power_of(const std::vector<double>& values, int length, double smoothing) {
  const int bins = length / 2 + 1;
  const auto runs = std::ssize(values) / length;
  std::vector<double> power(bins);
  double moving = 0;
  for (auto first = values.begin(); first != values.end(); first += length) {
    std::vector<double> run(first, first + length);
    const double centre = mean(run);
    const double spread = standard_deviation(run);
    // What is left at rest is the solver's error.
    if (!(spread > 1e-3)) continue;
    for (double& value : run) value = (value - centre) / spread;
    const Modes modes = modes_of(run);
    for (int k = 0; k < bins; ++k) power[k] += std::norm(modes[k]);
    ++moving;
  }
  std::vector<double> smooth(bins);
  const auto reach = static_cast<int>(std::lround(4 * smoothing));
  for (int offset = -reach; offset <= reach; ++offset) {
    const double weight = std::exp(-0.5 * std::pow(offset / smoothing, 2));
    for (int k = 0; k < bins; ++k) {
      const int at = ((k + offset) % (2 * bins) + 2 * bins) % (2 * bins);
      smooth[k] += weight * power[at < bins ? at : 2 * bins - 1 - at];
    }
  }
  const double sum = std::reduce(smooth.begin(), smooth.end());
  for (double& value : smooth) value *= moving > 0 ? moving / static_cast<double>(runs) / sum : 0;
  return smooth;
}

std::vector<double> squared_pair_distances(const Points& points) {
  constexpr int kPoints = 1500;
  const Points some = some_of(points, kPoints);
  const Eigen::ArrayXXd all = as_array(some);
  std::vector<double> pairs;
  for (int i = 1; i < all.rows(); ++i) {
    const Eigen::ArrayXd own = squared_distances(all, i, some[i]);
    pairs.insert(pairs.end(), own.begin(), own.end());
  }
  return pairs;
}

/// The runs start where the test runs do, and are as long as those of the Lyapunov spectrum.
struct LongRuns {
  LongRuns(const Dataset& data, const Config& config)
      : starts(data.test.points.every(data.test.runs.front().count)),
        skipped(kInTimescale * std::min(config.evaluate.lyapunov_alignment, kMostTimescales)),
        length(kInTimescale * std::min(config.evaluate.lyapunov_length, kMostTimescales)),
        interval(data.dt * std::max(1.0, std::round(data.timescale / data.dt / kInTimescale))) {
    starts = starts.part(
        {0, std::min(static_cast<int>(starts.size()), std::clamp(64 / starts.dimension, 2, 16))});
  }

  /// Of each run in `states`.
  Points ends_of(const Points& states) const {
    const auto rows = static_cast<int>(states.size() / starts.size());
    Points ends(states.dimension, {});
    for (int end = rows; end <= std::ssize(states); end += rows)
      ends.push_back(states.part({end - length, length}).values);
    return ends;
  }

  static constexpr int kInTimescale = 20, kMostTimescales = 1000;

  Points starts;
  int skipped, length;
  double interval;
};

}  // namespace

double binned_divergence(const Points& truth, const Points& model) {
  constexpr int kBins = 30;
  constexpr double kSmoothing = 1e-5;
  std::vector<double> low;
  std::vector<double> width;
  for (int c = 0; c < truth.dimension; ++c) {
    const std::vector<double> values = truth.coordinate(c);
    const double margin = 0.1 * standard_deviation(values);
    low.push_back(std::ranges::min(values) - margin);
    width.push_back((std::ranges::max(values) + margin - low.back()) / kBins);
  }
  const auto shares = [&](const Points& points) {
    const double bins = std::pow(kBins, points.dimension);
    Eigen::ArrayXd counts = Eigen::ArrayXd::Constant(std::lround(bins), kSmoothing);
    for (std::size_t i = 0; i < points.size(); ++i) {
      double bin = 0;
      for (int c = 0; c < points.dimension; ++c) {
        const double own = std::floor((points[i][c] - low[c]) / width[c]);
        bin = own >= 0 && own < kBins ? kBins * bin + own : NAN;
      }
      if (!std::isnan(bin)) ++counts[std::lround(bin)];
    }
    return Eigen::ArrayXd(counts / (static_cast<double>(points.size()) + kSmoothing * bins));
  };
  const Eigen::ArrayXd p = shares(truth);
  return (p * (p / shares(model)).log()).sum();
}

double mixture_divergence(const Points& truth, const Points& model) {
  constexpr int kComponents = 4000, kDraws = 1000;
  const Points centres = some_of(truth, kComponents);
  const std::array mixtures{as_array(centres), as_array(some_of(model, kComponents))};
  Random random(0, Purpose::kResampling, 1);
  std::vector<double> draw(truth.dimension);
  double sum = 0;
  for (int i = 0; i < kDraws; ++i) {
    const auto centre = centres[random.below(centres.size())];
    std::ranges::transform(centre, draw.begin(), [&](double x) { return x + random.normal(); });
    const auto log_density = [&](const Eigen::ArrayXXd& mixture) {
      const Eigen::ArrayXd logs = -squared_distances(mixture, mixture.rows(), draw) / 2;
      return logs.maxCoeff() + std::log((logs - logs.maxCoeff()).max(-100).exp().mean());
    };
    sum += log_density(mixtures[0]) - log_density(mixtures[1]);
  }
  return sum / kDraws;
}

double spectrum_distance(const Points& truth, const Points& model, int length, double smoothing) {
  double sum = 0;
  for (int c = 0; c < truth.dimension; ++c) {
    const std::vector<double> p = power_of(truth.coordinate(c), length, smoothing);
    const std::vector<double> q = power_of(model.coordinate(c), length, smoothing);
    double overlap = 0;
    for (std::size_t k = 0; k < p.size(); ++k) overlap += std::sqrt(p[k] * q[k]);
    sum += std::sqrt(std::max(0.0, 1 - overlap));
  }
  return sum / truth.dimension;
}

std::pair<double, double> correlation_dimensions(const Points& truth, const Points& model) {
  constexpr int kRadii = 8;
  std::vector<double> true_pairs = squared_pair_distances(truth);
  const auto quantile = [&](int one_in) {
    const auto place = true_pairs.begin() + std::ssize(true_pairs) / one_in;
    std::ranges::nth_element(true_pairs, place);
    return *place;
  };
  const Eigen::ArrayXd logs =
      Eigen::ArrayXd::LinSpaced(kRadii, std::log(quantile(200)), std::log(quantile(20)));
  const auto slope = [&](std::vector<double> pairs) {
    Eigen::ArrayXd counts(kRadii);
    for (int r = kRadii - 1; r >= 0; --r) {
      std::erase_if(pairs, [most = std::exp(logs[r])](double own) { return !(own < most); });
      counts[r] = std::log(1.0 + static_cast<double>(pairs.size()));
    }
    const Eigen::ArrayXd centred = (logs - logs.mean()) / 2;
    return (centred * counts).sum() / centred.square().sum();
  };
  return {slope(std::move(true_pairs)), slope(squared_pair_distances(model))};
}

void prepare_long_runs(const System& system, const Config& config, const Executor& executor,
                       Truth& truth) {
  const Dataset& data = truth.data;
  const LongRuns runs(data, config);
  const Points states = runs.ends_of(data.standardised(system.trajectories(
      data.scaling.restore(runs.starts), runs.skipped + runs.length, runs.interval, executor)));
  truth.prepared.put(kTrueRuns, extents(states.size(), states.dimension), states.values);
}

void score_long_runs(const Scoring& scoring, Record& scores) {
  constexpr double kSmoothing = 0.015;  // In cycles for each time scale.
  if (scoring.quick || !scoring.truth.prepared.arrays.contains(kTrueRuns)) return;
  const LongRuns runs(scoring.truth.data, scoring.config);
  const Points truth(runs.starts.dimension, scoring.truth.prepared.values(kTrueRuns));
  const Points model = runs.ends_of(scoring.rollout(
      runs.starts, scoring.histories_of(kTestStream, static_cast<int>(runs.starts.size())),
      runs.skipped + runs.length, runs.interval));
  const Points points = scoring.points_of(truth);
  scores.put("state_divergence",
             points.dimension <= kMostBinnedAxes
                 ? binned_divergence(points, scoring.points_of(model))
                 : mixture_divergence(points, scoring.points_of(scoring.placed(model))));
  scores.put("spectrum_distance",
             spectrum_distance(scoring.truth.comparable(truth), scoring.truth.comparable(model),
                               runs.length,
                               std::max(1.0, kSmoothing * runs.length / LongRuns::kInTimescale)));
  const auto [true_dimension, dimension] = correlation_dimensions(points, scoring.points_of(model));
  scores.put("dimension_error", std::abs(dimension - true_dimension));
  scores.put("correlation_dimension", std::vector{dimension, true_dimension});
}

}  // namespace nearflow
