// What a series may be if it is not chaos.
#include "signal/simple_models.hpp"

#include <bit>
#include <numbers>

#include "core/fourier.hpp"
#include "core/linear_algebra.hpp"
#include "core/statistics.hpp"
#include "signal/gaps.hpp"

namespace nearflow {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;
using std::numbers::pi;

/// Of normal noise with unit variance.
const double kUnitCost = std::log(2 * pi) + 1;
/// Keeps the logarithm of an exact fit's variance finite.
constexpr double kLeastVariance = 1e-12;

}  // namespace

// The function is linear between quantiles, and its slopes have a concave likelihood for a given
// autoregression.
void unbend(Series& series, int column, int order) {
  const std::vector<double> values = series.points.coordinate(column);
  std::vector<double> knots = values;
  std::ranges::sort(knots);
  const int wanted = std::clamp(static_cast<int>(std::sqrt(values.size()) / 2), 3, 32);
  // Closer in the tails, where the quantiles lie far apart.
  for (int k = 0; k <= wanted; ++k)
    knots.push_back(knots[std::lround((1 - std::cos(pi * k / wanted)) / 2 *
                                      static_cast<double>(values.size() - 1))]);
  knots.erase(knots.begin(), knots.begin() + std::ssize(values));
  knots.erase(std::unique(knots.begin(), knots.end()), knots.end());
  const int pieces = static_cast<int>(knots.size()) - 1;
  const std::vector<std::uint32_t> starts = series.window_starts(order);
  if (pieces < 2 || starts.empty()) return;

  const auto n = static_cast<double>(starts.size());
  const VectorXd widths = VectorXd::Map(&knots[1], pieces) - VectorXd::Map(knots.data(), pieces);
  MatrixXd ramps = MatrixXd::NullaryExpr(std::ssize(values), pieces, [&](auto i, auto k) {
    return std::clamp((values[i] - knots[k]) / widths(k), 0.0, 1.0);
  });
  ramps.rowwise() -= ramps.colwise().mean();
  VectorXd counts = VectorXd::Constant(pieces, 1e-3);
  for (const std::uint32_t start : starts)
    ++counts(std::upper_bound(knots.begin() + 1, knots.end() - 1, values[start + order]) -
             knots.begin() - 1);
  VectorXd rises = counts / n;
  for (int round = 0; round < 12; ++round) {
    const VectorXd bent = ramps * rises;
    const MatrixXd past = MatrixXd::NullaryExpr(
        std::ssize(starts), order, [&](auto i, auto lag) { return bent(starts[i] + lag); });
    const VectorXd next =
        VectorXd::NullaryExpr(past.rows(), [&](auto i) { return bent(starts[i] + order); });
    const VectorXd filter =
        Cholesky(past.transpose() * past + n * kLeastVariance * MatrixXd::Identity(order, order))
            .solve(past.transpose() * next);
    MatrixXd filtered(past.rows(), pieces);
    for (int i = 0; i < past.rows(); ++i)
      filtered.row(i) =
          ramps.row(starts[i] + order) - filter.transpose() * ramps.middleRows(starts[i], order);
    const MatrixXd gram = product(filtered, filtered, Transposed::kLeft);
    rises *= std::sqrt(n / std::max(rises.dot(gram * rises), kLeastVariance));
    for (int newton = 0; newton < 4; ++newton) {
      const VectorXd step =
          Cholesky(gram + MatrixXd(counts.cwiseQuotient(rises.cwiseAbs2()).asDiagonal()))
              .solve(counts.cwiseQuotient(rises) - gram * rises);
      rises += step / std::max(1.0, 2 * (-step.cwiseQuotient(rises)).maxCoeff());
    }
  }
  const VectorXd bent = ramps * rises;
  for (int i = 0; i < bent.size(); ++i) series.points[i][column] = bent(i);
}

namespace {

/// One column, less the spectral lines that have been found in it.
class Lines {
 public:
  Lines(const std::vector<double>& values, const std::vector<double>& times, bool sparse)
      : rest(VectorXd::Map(values.data(), std::ssize(values))),
        seen_(rest.array().isFinite().cast<double>()),
        times_(times),
        sparse_(sparse) {
    rest = (seen_.array() > 0).select(rest, 0);
    centre();
  }

  double variance() const { return rest.squaredNorm() / seen_.sum() + kLeastVariance; }
  /// By the Bayesian information criterion, in which a frequency counts three times.
  double cost() const {
    return std::log(variance()) +
           5 * static_cast<double>(lines_.size()) * std::log(seen_.sum()) / seen_.sum();
  }

  /// Takes out the strongest line.
  void add() {
    lines_.push_back({strongest(), VectorXd::Zero(rest.size())});
    // Each line pulls on the others' frequencies, so all are tuned again now and then.
    for (auto line = std::has_single_bit(lines_.size()) ? lines_.begin() : lines_.end() - 1;
         line != lines_.end(); ++line)
      tune(*line);
    if (lines_.size() <= 4) std::ranges::for_each(lines_, [&](Line& line) { tune(line); });
  }

  std::vector<double> frequencies() const {
    std::vector<double> all;
    all.reserve(lines_.size());
    for (const Line& line : lines_) all.push_back(line.frequency);
    return all;
  }

  VectorXd rest;

 private:
  struct Line {
    double frequency;
    VectorXd values;
  };

  double span() const {
    return times_.empty() ? static_cast<double>(rest.size()) : times_.back() + 1;
  }

  /// The periodogram's peak. Uneven values are spread over a finer lattice (Press and Rybicki
  /// 1989).
  double strongest() const {
    constexpr double kFinest = 32, kMostPoints = 1 << 17;
    const double fineness =
        times_.empty() ? 1
                       : std::clamp(kMostPoints / span(), std::min(1.0, 8 * kMostPoints / span()),
                                    sparse_ ? kFinest : 1);
    std::vector<double> padded(rest.begin(), rest.end());
    if (!times_.empty()) padded.assign(static_cast<std::size_t>(fineness * span()) + 2, 0);
    for (std::size_t i = 0; i < times_.size(); ++i) {
      const auto at = static_cast<std::size_t>(fineness * times_[i]);
      const double share = fineness * times_[i] - static_cast<double>(at);
      padded[at] += (1 - share) * rest(static_cast<int>(i));
      padded[at + 1] += share * rest(static_cast<int>(i));
    }
    padded.resize(4 * std::bit_ceil(padded.size()));
    const Modes spectrum = modes_of(padded);
    const double unit = 2 * pi * fineness / static_cast<double>(padded.size());
    const auto peak = [&](double lowest, double highest) {
      const auto at = [&](double frequency) {
        return spectrum.begin() + std::lround(frequency / unit) + 1;
      };
      return unit * static_cast<double>(
                        std::max_element(at(lowest), at(highest),
                                         [](auto a, auto b) { return norm(a) < norm(b); }) -
                        spectrum.begin());
    };
    Line best{peak(0, pi * std::min(1.0, fineness)), {}};
    // Each further band has aliases of the first, so one of its lines must be plainly better.
    const auto power = [&](Line& line) {
      refine(line.frequency);
      return projection(line.frequency).squaredNorm();
    };
    double most = fineness >= 4 ? power(best) : 0;
    for (int band = 1; 2 * (band + 1) <= fineness; ++band) {
      Line other{peak(band * pi, (band + 1) * pi), {}};
      const double own = power(other);
      if (own - most < kChanceOfAlias * (rest.squaredNorm() - own) / seen_.sum()) continue;
      std::tie(best, most) = std::tie(other, own);
    }
    return best.frequency;
  }

  void centre() { rest -= seen_ * rest.sum() / seen_.sum(); }

  VectorXd projection(double frequency) const {
    Eigen::MatrixX2d waves(rest.size(), 2);
    std::complex<double> wave = 1;
    const std::complex<double> turn = std::polar(1.0, frequency);
    for (int i = 0; i < rest.size(); ++i) {
      if (!times_.empty()) wave = std::polar(1.0, frequency * times_[i]);
      waves.row(i) << seen_(i) * wave.real(), seen_(i) * wave.imag();
      wave = {wave.real() * turn.real() - wave.imag() * turn.imag(),
              wave.real() * turn.imag() + wave.imag() * turn.real()};
    }
    const Eigen::Matrix2d normal =
        waves.transpose().lazyProduct(waves) + 1e-9 * Eigen::Matrix2d::Identity();
    return waves * Eigen::Vector2d(solve_square(normal, waves.transpose() * rest));
  }

  void refine(double& frequency) const {
    for (const double share : {0.7, 0.1, 0.003}) {
      const double probe = share / span();
      const auto power = [&](double shift) { return projection(frequency + shift).squaredNorm(); };
      const double below = power(-probe);
      const double above = power(probe);
      const double bend = 2 * power(0) - below - above;
      if (bend > 0) frequency += probe * std::clamp((above - below) / (2 * bend), -2.0, 2.0);
    }
  }

  void tune(Line& line) {
    rest += line.values;
    refine(line.frequency);
    rest -= line.values = projection(line.frequency);
    centre();
  }

  static constexpr double kChanceOfAlias = 16;

  VectorXd seen_;
  const std::vector<double>& times_;
  bool sparse_;
  std::vector<Line> lines_;
};

/// What the best repetition leaves of one column.
VectorXd beyond_repetition(const std::vector<double>& values, const std::vector<double>& times,
                           bool sparse, std::vector<double>& frequencies) {
  constexpr int kMostLines = 64;
  constexpr int kLongestCycle = 32;
  const auto n = static_cast<int>(values.size());
  Lines lines(values, times, sparse);
  const VectorXd centred = lines.rest;
  const auto log_variance = [&](const VectorXd& rest) {
    return std::log(rest.squaredNorm() / n + kLeastVariance);
  };
  std::pair<VectorXd, double> best{centred, 0};
  const auto offer = [&](const VectorXd& rest, double price) {
    if (log_variance(rest) + price >= log_variance(best.first) + best.second) return false;
    best = {rest, price};
    return true;
  };
  for (int count = 0, failures = 0; count < std::min(kMostLines, n / 12) && failures < 3; ++count) {
    lines.add();
    failures = offer(lines.rest, lines.cost() - std::log(lines.variance())) ? 0 : failures + 1;
    if (failures == 0) frequencies = lines.frequencies();
  }
  for (int period = 2; period <= std::min(kLongestCycle, n / 4) && times.empty(); ++period) {
    std::vector<double> sums(period);
    std::vector<double> counts(period, 1e-9);
    for (int i = 0; i < n; ++i) {
      sums[i % period] += centred(i);
      counts[i % period] += std::isnan(values[i]) ? 0 : 1;
    }
    const bool is_better = offer(
        VectorXd::NullaryExpr(n,
                              [&](auto i) {
                                return std::isnan(values[i])
                                           ? 0
                                           : centred(i) - sums[i % period] / counts[i % period];
                              }),
        period * std::log(n) / n);
    if (is_better) frequencies.clear();
    for (int k = 1; is_better && 2 * k <= period; ++k) frequencies.push_back(2 * pi * k / period);
  }
  return best.first;
}

}  // namespace

Autoregression fit_autoregression(const Series& series, int outputs, int skipped) {
  const int channels = series.points.dimension;
  const std::vector<std::uint32_t> starts = series.window_starts(skipped);
  const auto n = static_cast<double>(starts.size());
  // A one, the past from its newest sample back, and then what is predicted.
  const int past = 1 + skipped * channels;
  const MatrixXd table =
      MatrixXd::NullaryExpr(std::ssize(starts), past + outputs, [&](auto i, auto k) {
        if (k >= past) return series.points[starts[i] + skipped][k - past];
        return k == 0
                   ? 1
                   : series
                         .points[starts[i] + skipped - 1 - (k - 1) / channels][(k - 1) % channels];
      });
  const MatrixXd root =
      Cholesky(product(table, table, Transposed::kLeft) +
               n * kLeastVariance * MatrixXd::Identity(past + outputs, past + outputs))
          .lower;
  Autoregression best;
  int size = 0;
  for (int used = 1; used <= past && 3 * used < n; used += channels) {
    const MatrixXd left = root.bottomRightCorner(outputs, past + outputs - used);
    const MatrixXd covariance = left * left.transpose() / n;
    const double cost =
        kUnitCost + Cholesky(covariance).log_determinant() / outputs + used * std::log(n) / n;
    if (!(cost < best.cost)) continue;
    best = {cost, {}, covariance};
    size = used;
  }
  best.weights = solve_upper(root.topLeftCorner(size, size).transpose(),
                             root.bottomLeftCorner(outputs, size).transpose())
                     .transpose();
  return best;
}

Repetition fit_repetition(const std::vector<double>& values, const std::vector<double>& times,
                          bool sparse) {
  // In standard deviations of the data: what a repetition may leave, and what counts as nothing.
  constexpr double kMostResidual = 0.6, kNegligibleResidual = 0.04;
  // In the cost of each value: what an autoregression may gain on noise that counts as white.
  constexpr double kMostColour = 0.1;
  Repetition found;
  const auto n = static_cast<int>(values.size());
  const VectorXd rest = beyond_repetition(values, times, sparse, found.frequencies);
  Series left = Series::of_equal_runs({1, values}, n);
  for (int i = 0; i < n; ++i) left.points.values[i] = std::isnan(values[i]) ? NAN : rest(i);
  left = without_gaps(left);
  // Values that are read in only some rows are each other's neighbours.
  if (2 * left.runs.size() > left.points.size() / 4)
    left.runs = {{0, static_cast<int>(left.points.size())}};
  const double variance =
      rest.squaredNorm() / static_cast<double>(left.points.size()) + kLeastVariance;
  const double colour =
      kUnitCost + std::log(variance) - fit_autoregression(left, 1, std::min(16, n / 25)).cost;
  // Lines that the recording cannot tell from each other, or from a trend, could fit anything.
  constexpr double kLeastSpacing = 1.8;
  std::vector<double> spacings = found.frequencies;
  std::ranges::sort(spacings);
  std::adjacent_difference(spacings.begin(), spacings.end(), spacings.begin());
  found.is_complete =
      std::sqrt(variance) < (colour < kMostColour ? kMostResidual : kNegligibleResidual) &&
      std::ranges::all_of(spacings, [&](double own) {
        return own * (times.empty() ? n : times.back()) > kLeastSpacing * 2 * pi;
      });
  return found;
}

}  // namespace nearflow
