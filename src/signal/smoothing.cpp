// Smoothing by local polynomials (Savitzky and Golay 1964), which also gives the noise.
#include "signal/smoothing.hpp"

#include <algorithm>
#include <map>

#include "core/linear_algebra.hpp"
#include "core/statistics.hpp"

namespace nearflow {
namespace {

constexpr int kDegree = 4;
constexpr int kLeastWindow = kDegree + 3;
constexpr int kWindows[] = {kLeastWindow, 9, 13, 17, 25, 33, 49, 65, 97};

/// Column i gives the fitted polynomial's value at sample i of a window.
Eigen::MatrixXd hat_matrix(int window) {
  const Eigen::MatrixXd powers =
      Eigen::MatrixXd::NullaryExpr(window, kDegree + 1, [&](Eigen::Index i, Eigen::Index power) {
        return std::pow(2.0 * static_cast<double>(i) / (window - 1) - 1, power);
      });
  return powers.lazyProduct(
      Cholesky(powers.transpose().lazyProduct(powers)).solve(powers.transpose()));
}

struct Attempt {
  std::vector<double> values;
  double left_out_error = 0;  ///< The sum of squared errors with each sample left out of its fit.
  double noise = 0;
};

Attempt filter(const std::vector<double>& values, const std::vector<Range>& runs, int longest) {
  Attempt attempt{values};
  std::map<int, Eigen::MatrixXd> hats;
  double squares = 0;
  double freedom = 0;
  for (const Range& run : runs) {
    const int window = std::min(longest, run.count);
    if (window < kLeastWindow) continue;
    Eigen::MatrixXd& hat = hats[window];
    if (hat.size() == 0) hat = hat_matrix(window);
    for (int i = run.first; i < run.end(); ++i) {
      const int first = std::clamp(i - window / 2, run.first, run.end() - window);
      attempt.values[i] = hat.col(i - first).dot(Eigen::VectorXd::Map(&values[first], window));
      // At a run's ends a sample decides its own fit, which says little about the window.
      if (std::min(i - run.first, run.end() - 1 - i) < kLeastWindow / 2) continue;
      const double miss = values[i] - attempt.values[i];
      const double kept = 1 - hat(i - first, i - first);
      attempt.left_out_error += miss * miss / (kept * kept);
      squares += miss * miss;
      freedom += kept;
    }
  }
  attempt.noise = freedom > 0 ? std::sqrt(squares / freedom) : 0;
  return attempt;
}

}  // namespace

Smoothed smooth_locally(const Series& series) {
  Smoothed smoothed{series.points, {}, {}};
  for (int c = 0; c < series.points.dimension; ++c) {
    const std::vector<double> values = series.points.coordinate(c);
    Attempt best;
    int best_window = 0;
    for (const int window : kWindows) {
      Attempt attempt = filter(values, series.runs, window);
      if (!best.values.empty() && attempt.left_out_error >= best.left_out_error) break;
      best = std::move(attempt);
      best_window = window;
    }
    for (std::size_t i = 0; i < values.size(); ++i) smoothed.points[i][c] = best.values[i];
    smoothed.noise.push_back(best.noise);
    // White noise looks the same through any window, and a missed signal grows with it.
    smoothed.undersampled.push_back(
        best_window == kLeastWindow && best.noise > 0.03 * standard_deviation(values) &&
        filter(values, series.runs, kWindows[1]).noise > 1.4 * best.noise);
  }
  return smoothed;
}

}  // namespace nearflow
