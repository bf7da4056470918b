#include "signal/simple_models.hpp"

#include <bit>
#include <numbers>
#include <unsupported/Eigen/FFT>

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

/// Replaces a column by a monotonic function of it that is as nearly an autoregression as can be,
/// and returns -2 times the mean log of that function's slope. The function is linear between
/// quantiles, and its slopes have a concave likelihood for a given autoregression.
double unbend(Series& series, int column, int order) {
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
  if (pieces < 2 || starts.empty()) return 0;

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
    const MatrixXd gram = filtered.transpose() * filtered;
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
  return (-2 * counts.dot(rises.cwiseQuotient(widths).array().log().matrix()) +
          (pieces - 1) * std::log(n)) /
         n;
}

/// One column, less the spectral lines that have been found in it.
class Lines {
 public:
  explicit Lines(const std::vector<double>& values)
      : rest(VectorXd::Map(values.data(), std::ssize(values))),
        seen_(rest.array().isFinite().cast<double>()) {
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
    std::vector<double> padded(rest.begin(), rest.end());
    padded.resize(4 * std::bit_ceil(padded.size()));
    std::vector<std::complex<double>> spectrum;
    fft_.fwd(spectrum, padded);
    const auto peak =
        std::max_element(spectrum.begin() + 1, spectrum.begin() + std::ssize(padded) / 2 + 1,
                         [](auto a, auto b) { return norm(a) < norm(b); });
    lines_.push_back(
        {2 * pi * static_cast<double>(peak - spectrum.begin()) / static_cast<double>(padded.size()),
         VectorXd::Zero(rest.size())});
    // Each line pulls on the others' frequencies, so all are tuned again now and then.
    for (auto line = std::has_single_bit(lines_.size()) ? lines_.begin() : lines_.end() - 1;
         line != lines_.end(); ++line)
      tune(*line);
    if (lines_.size() <= 4) std::ranges::for_each(lines_, [&](Line& line) { tune(line); });
  }

  VectorXd rest;

 private:
  struct Line {
    double frequency;
    VectorXd values;
  };

  void centre() { rest -= seen_ * rest.sum() / seen_.sum(); }

  VectorXd projection(double frequency) const {
    Eigen::MatrixX2d waves(rest.size(), 2);
    std::complex<double> wave = 1;
    const std::complex<double> turn = std::polar(1.0, frequency);
    for (int i = 0; i < rest.size(); ++i) {
      waves.row(i) << seen_(i) * wave.real(), seen_(i) * wave.imag();
      wave = {wave.real() * turn.real() - wave.imag() * turn.imag(),
              wave.real() * turn.imag() + wave.imag() * turn.real()};
    }
    const Eigen::Matrix2d normal =
        waves.transpose().lazyProduct(waves) + 1e-9 * Eigen::Matrix2d::Identity();
    return waves * Eigen::Vector2d(solve_square(normal, waves.transpose() * rest));
  }

  void tune(Line& line) {
    rest += line.values;
    for (const double share : {0.7, 0.1, 0.003}) {
      const double probe = share / static_cast<double>(rest.size());
      const auto power = [&](double shift) {
        return projection(line.frequency + shift).squaredNorm();
      };
      const double below = power(-probe);
      const double above = power(probe);
      const double bend = 2 * power(0) - below - above;
      if (bend > 0) line.frequency += probe * std::clamp((above - below) / (2 * bend), -2.0, 2.0);
    }
    rest -= line.values = projection(line.frequency);
    centre();
  }

  VectorXd seen_;
  std::vector<Line> lines_;
  Eigen::FFT<double> fft_;
};

/// What the best repetition leaves of one column, and what its parameters cost.
std::pair<VectorXd, double> beyond_repetition(const std::vector<double>& values) {
  constexpr int kMostLines = 64;
  constexpr int kLongestCycle = 32;
  const auto n = static_cast<int>(values.size());
  Lines lines(values);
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
  }
  for (int period = 2; period <= std::min(kLongestCycle, n / 4); ++period) {
    std::vector<double> sums(period);
    std::vector<double> counts(period, 1e-9);
    for (int i = 0; i < n; ++i) {
      sums[i % period] += centred(i);
      counts[i % period] += std::isnan(values[i]) ? 0 : 1;
    }
    offer(VectorXd::NullaryExpr(n,
                                [&](auto i) {
                                  return std::isnan(values[i])
                                             ? 0
                                             : centred(i) - sums[i % period] / counts[i % period];
                                }),
          period * std::log(n) / n);
  }
  return best;
}

}  // namespace

double autoregression_cost(const Series& series, int outputs, int skipped,
                           const std::vector<double>& least_noise) {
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
      Cholesky(table.transpose() * table +
               n * kLeastVariance * MatrixXd::Identity(past + outputs, past + outputs))
          .lower;
  double least = std::numeric_limits<double>::infinity();
  for (int used = 1; used <= past && 3 * used < n; used += channels) {
    const MatrixXd left = root.bottomRightCorner(outputs, past + outputs - used);
    MatrixXd covariance = left * left.transpose() / n;
    for (int c = 0; c < std::ssize(least_noise); ++c)
      covariance(c, c) = std::max(covariance(c, c), least_noise[c] * least_noise[c]);
    least =
        std::min(least, Cholesky(covariance).log_determinant() / outputs + used * std::log(n) / n);
  }
  return kUnitCost + least;
}

double linear_noise_cost(const Series& series, int outputs, int skipped,
                         const std::vector<double>& least_noise) {
  Series unbent = series;
  double bending = 0;
  for (int c = 0; c < outputs; ++c) bending += unbend(unbent, c, skipped) / outputs;
  return std::fmin(autoregression_cost(series, outputs, skipped, least_noise),
                   autoregression_cost(unbent, outputs, skipped, least_noise) + bending);
}

Repetition fit_repetition(const Points& whole) {
  constexpr std::size_t kMostSamples = 4096;
  const Points run = whole.part({0, static_cast<int>(std::min(whole.size(), kMostSamples))});
  const int d = run.dimension;
  const auto n = static_cast<int>(run.size());
  Repetition found{0, 0, 0};
  for (int c = 0; c < d; ++c) {
    std::vector<double> values = run.coordinate(c);
    const auto [rest, price] = beyond_repetition(values);
    for (int i = 0; i < n; ++i) values[i] = std::isnan(values[i]) ? NAN : rest(i);
    const Series left = without_gaps(Series::of_equal_runs({1, values}, n));
    const double variance =
        rest.squaredNorm() / static_cast<double>(left.points.size()) + kLeastVariance;
    found.cost += (kUnitCost + std::log(variance) + price) / d;
    found.coloured_cost += (autoregression_cost(left, 1, std::min(16, n / 25)) + price) / d;
    found.residual = std::max(found.residual, std::sqrt(variance));
  }
  found.coloured_cost = std::fmin(found.coloured_cost, found.cost);
  return found;
}

}  // namespace nearflow
