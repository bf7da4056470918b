// The bump is as narrow as the noise allows, and never so wide that it blurs the motion.
#include "discovery/graph/weak_rows.hpp"

#include "core/statistics.hpp"
#include "estimation/tuning.hpp"
#include "signal/gaps.hpp"
#include "signal/smoothing.hpp"

namespace nearflow {

using Eigen::MatrixXd;
using Eigen::VectorXd;

constexpr int kMostWindows = 6000;

Windows::Windows(const std::vector<Range>& runs, double step, int half, int most)
    : lead_(1 + half / 2) {
  const int width = 2 * half + 5;
  const auto bump = [&](int row) {
    return std::pow(std::max(0.0, 1 - std::pow((row - half - 2.0) / (half + 1), 2)), 2);
  };
  bump_ = VectorXd::NullaryExpr(width, [&](auto row) { return bump(static_cast<int>(row)); });
  // So the rate is the mean of central differences of fourth order, however few rows there are.
  slope_ = VectorXd::NullaryExpr(
               width,
               [&](auto at) {
                 const auto row = static_cast<int>(at);
                 return (8 * (bump(row - 1) - bump(row + 1)) - bump(row - 2) + bump(row + 2)) /
                        (12 * step);
               }) /
           bump_.sum();
  bump_ /= bump_.sum();
  const int stride = std::max(half + 1, runs.back().end() / most);
  for (const Range& run : runs) {
    for (int first = run.first; first + width <= run.end(); first += stride) {
      if (first < run.first + 2 * lead_) without_past_.push_back(count());
      starts_.push_back(first);
    }
  }
}

MatrixXd Windows::under(const VectorXd& weights, int offset, const MatrixView& values) const {
  MatrixXd all(count(), values.cols());
  for (int c = 0; c < all.cols(); ++c) {
    for (int k = 0; k < count(); ++k)
      all(k, c) =
          weights.dot(values.col(c).segment(std::max(0, starts_[k] + offset), weights.size()));
  }
  return all;
}

MatrixXd Windows::means_of(const std::function<MatrixXd(Range)>& values) const {
  constexpr int kRowsAtOnce = 320;
  MatrixXd all;
  for (int first = 0, end = 0; first < count(); first = end) {
    while (end < count() && starts_[end] < starts_[first] + kRowsAtOnce) ++end;
    const int rows = starts_[end - 1] - starts_[first] + static_cast<int>(bump_.size());
    const MatrixXd own = values({starts_[first], rows});
    all.resize(count(), own.cols());
    for (int c = 0; c < own.cols(); ++c) {
      for (int k = first; k < end; ++k)
        all(k, c) = bump_.dot(own.col(c).segment(starts_[k] - starts_[first], bump_.size()));
    }
  }
  return all;
}

MatrixXd Windows::before(const MatrixView& values) const {
  const VectorXd even = VectorXd::Constant(lead_, 1.0 / lead_);
  MatrixXd both(count(), 2 * values.cols());
  both << under(even, -lead_, values), under(even, -2 * lead_, values);
  both(without_past_, Eigen::all).setZero();
  return both;
}

Windows Windows::few(int most, std::vector<int>& rows) const {
  Windows part = *this;
  part.starts_.clear();
  part.without_past_.clear();
  rows.clear();
  for (int stretch = 0; stretch < kTasks; ++stretch) {
    Range own = Range{0, count()}.part(stretch, kTasks);
    own.count = std::min(own.count, most / kTasks);
    for (const int k : own.indices()) {
      const int next = rows.empty() ? starts_[k] : std::max(starts_[k], rows.back() + 1);
      part.starts_.push_back(static_cast<int>(rows.size()) - (next - starts_[k]));
      for (int row = next; row < starts_[k] + bump_.size(); ++row) rows.push_back(row);
    }
  }
  return part;
}

WeakRows::WeakRows(const GraphProblem& given, const Executor& executor)
    : problem(given),
      data(matrix_of(with_gaps_filled(given.rows).points)),
      smoothed(data),
      scaling{std::vector<double>(data.cols()), std::vector<double>(data.cols())},
      noise(data.cols()),
      windows(given.rows.runs, given.step, 1, kMostWindows) {
  // The share of a rate's variance that the noise may have, and that of the signal which a wide
  // bump must keep.
  constexpr double kMostNoiseInRate = 0.01, kLeastKept = 0.9;
  const int d = given.variables;
  for (const std::string& name : given.channels)
    is_angle.push_back(std::ranges::count(given.library.angles, name) > 0);
  executor.for_each(static_cast<int>(data.cols()), [&](int c) {
    const Series own{points_of(data.col(c)), given.rows.runs};
    scaling.mean[c] = mean(own.points.values);
    const double spread = standard_deviation(own.points.values);
    scaling.std[c] = is_angle[c] || !(spread > 0) ? 1 : spread;
    if (c >= d) return;
    const Smoothed smooth = smooth_locally(own);
    smoothed.col(c) = matrix_of(smooth.points);
    noise[c] = std::max(given.noise.empty() ? smooth.noise[0] : given.noise[c],
                        kLeastDataNoise * scaling.std[c]);
  });
  std::vector<double> surely(d, 1e-300);
  for (int half = 1;; half += 1 + half / 3) {
    Windows wider(given.rows.runs, given.step, half, kMostWindows);
    MatrixXd own = wider.rates(data.leftCols(d));
    if (wider.count() == 0) return;
    std::vector<double> shares(d);
    std::vector<double> kept(d);
    for (int c = 0; c < d; ++c) {
      const double whole = std::pow(standard_deviation({&own(0, c), std::size_t(own.rows())}), 2);
      const double noisy = noise[c] * noise[c] * wider.noise_of_rate();
      shares[c] = noisy / whole;
      kept[c] = (whole - noisy) / surely[c];
      surely[c] = std::max(surely[c], whole - (1 + kDoubtOfNoise) * noisy);
    }
    if (half > 1 && median(kept) < kLeastKept) return;
    std::tie(windows, rates) = std::pair(std::move(wider), std::move(own));
    if (!(median(shares) > kMostNoiseInRate) ||
        half >= std::min(given.period / 8, given.rows.longest_run() / 12.0))
      return;
  }
}

std::pair<double, double> WeakRows::left_and_due(const Node& node, int variable) const {
  // Rows that are far apart leave so much of the rates' variance to the rule's own error.
  constexpr double kErrorOfRule = 1e-5;
  const Law::Values here = node.evaluate(data);
  const Eigen::ArrayXd own = rates.col(variable);
  const Eigen::ArrayXd left = own - windows.means(here.values).array();
  double due = std::pow(noise[variable], 2) * windows.noise_of_rate() +
               kErrorOfRule * (own - own.mean()).square().mean();
  for (int k = 0; const int parent : node.parents)
    due += here.jacobians.col(k++).array().square().mean() * std::pow(noise[parent], 2) *
           windows.noise_of_mean();
  return {left.square().mean(), due};
}

double WeakRows::excess(const Node& node, int variable) const {
  const auto [left, due] = left_and_due(node, variable);
  return left / due - 1;
}

}  // namespace nearflow
