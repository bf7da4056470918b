// Granger causality with random features of delay vectors. A source's gain is judged against the
// same source shifted in time, by whole seasons where the columns share one.
#include "fit/directions.hpp"

#include <fmt/format.h>
#include <numbers>

#include "core/fourier.hpp"
#include "core/statistics.hpp"
#include "fit/equation_problems.hpp"
#include "signal/gaps.hpp"

namespace nearflow {

namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

constexpr int kDelays = 10;

/// In rows, of the sharpest spectral line that any two columns share. Zero if there is none.
double shared_season(const MatrixXd& columns) {
  constexpr int kPadding = 8, kAround = 6;
  constexpr double kSharp = 25;
  const auto rows = static_cast<int>(columns.rows());
  const int size = fourier_size(kPadding * rows);
  MatrixXd power(size / 2, columns.cols());
  for (int c = 0; c < columns.cols(); ++c) {
    Modes modes(size);
    for (int i = 0; i < rows; ++i)
      modes[i] = columns(i, c) * std::sin(std::numbers::pi * (i + 0.5) / rows);
    to_modes(modes, {size});
    for (int k = 0; k < power.rows(); ++k) power(k, c) = std::norm(modes[k]);
  }
  std::pair<double, double> best{kSharp, 0};
  for (int k = 2 * kPadding * kAround; k + 2 * kPadding * kAround < power.rows(); ++k) {
    std::vector<double> ratios;
    for (const auto& own : power.colwise()) {
      const double around = (own.segment(k - kPadding * kAround, kPadding * (kAround - 2)).mean() +
                             own.segment(k + 2 * kPadding, kPadding * (kAround - 2)).mean()) /
                            2;
      ratios.push_back(own(k) / around);
    }
    std::ranges::sort(ratios, std::greater());
    best = std::max(best, {ratios[1], 1.0 * size / k});
  }
  return best.second;
}

/// A unit's worth of each column enters each feature.
MatrixXd random_features(const MatrixXd& inputs, int count, int seed) {
  Random random(seed, Purpose::kResampling);
  const MatrixXd weights = MatrixXd::NullaryExpr(
      inputs.cols(), count, [&] { return random.normal() / std::sqrt(inputs.cols()); });
  Eigen::ArrayXXd sums = product(inputs, weights);
  for (auto column : sums.colwise()) column += random.normal();
  return sums / (1 + sums.square()).sqrt();
}

MatrixXd side_by_side(std::initializer_list<MatrixXd> parts) {
  MatrixXd all(parts.begin()->rows(), 0);
  for (const MatrixXd& part : parts) {
    all.conservativeResize(Eigen::NoChange, all.cols() + part.cols());
    all.rightCols(part.cols()) = part;
  }
  return all;
}

/// Nearly orthonormal, with a little ridge.
MatrixXd frame_of(const MatrixXd& columns) {
  MatrixXd gram = product(columns, columns, Transposed::kLeft);
  gram.diagonal().array() += 1e-7 * static_cast<double>(columns.rows());
  return product(columns, inverse_of_upper(Cholesky(gram).lower.transpose()));
}

MatrixXd beside(const MatrixXd& frame, const MatrixXd& columns) {
  return columns - product(frame, product(frame, columns, Transposed::kLeft));
}

/// Each column's past and its near future, as means over a few rows each.
struct Pasts {
  explicit Pasts(const Problem& problem) {
    constexpr int kMostSamples = 4000, kAhead = 2;
    const Series filled = with_gaps_filled(problem.grid.series());
    const MatrixXd rows = matrix_of(Scaling::of(filled.points).standardise(filled.points));
    const int width =
        std::max(1, static_cast<int>(std::fmin(problem.period, problem.oscillation) / 10));
    const std::vector<std::uint32_t> starts = filled.window_starts((kDelays + kAhead) * width - 1);
    stride = std::max(width, static_cast<int>(starts.size()) / kMostSamples);
    const auto count = static_cast<Eigen::Index>(starts.size() / stride);
    const auto mean_at = [&](Eigen::Index i, Eigen::Index delay, Eigen::Index c) {
      return rows.col(c).segment(starts[i * stride] + delay * width, width).mean();
    };
    for (int c = 0; c < rows.cols(); ++c)
      pasts.emplace_back(MatrixXd::NullaryExpr(
          count, kDelays, [&](auto i, auto delay) { return mean_at(i, delay, c); }));
    futures = MatrixXd::NullaryExpr(
        count, rows.cols(), [&](auto i, auto c) { return mean_at(i, kDelays + kAhead - 1, c); });
    season = filled.runs.size() == 1 ? shared_season(rows) : 0;
    drives = MatrixXd::NullaryExpr(count, season > 0 ? 2 : 0, [&](auto i, auto k) {
      return std::numbers::sqrt2 * std::sin(std::numbers::pi * (2 * starts[i * stride] / season +
                                                                static_cast<double>(k) / 2));
    });
    if (!problem.grid.input_names.empty()) {
      const MatrixXd inputs =
          matrix_of(Scaling::of(problem.grid.inputs).standardise(problem.grid.inputs));
      for (const int delay : {kDelays / 2, kDelays - 1, kDelays + kAhead - 1})
        drives =
            side_by_side({drives, MatrixXd::NullaryExpr(count, inputs.cols(), [&](auto i, auto c) {
                            return inputs(starts[i * stride] + delay * width, c);
                          })});
    }
  }

  /// Moved on by about a share of its length, and by whole seasons.
  MatrixXd shifted(int column, double share) const {
    const MatrixXd& own = pasts[column];
    const double unit = season > 0 ? season / stride : 1;
    const double units = std::floor(static_cast<double>(own.rows()) / unit);
    const auto ahead = std::lround(unit * std::round(share * units));
    const auto back = std::lround(unit * (units - std::round(share * units)));
    return MatrixXd::NullaryExpr(own.rows(), own.cols(), [&](auto i, auto k) {
      return own(i + ahead < own.rows() ? i + ahead : std::max<Eigen::Index>(0, i - back), k);
    });
  }

  std::vector<MatrixXd> pasts;
  MatrixXd futures, drives;
  int stride = 1;
  double season = 0;
};

/// Its strength is the share of the forecast's variance that the source removes.
FoundEquations::Link link_between(const Pasts& all, int from, int to, const Executor& executor) {
  constexpr int kShifts = 24, kOfSource = 20;
  const MatrixXd own = side_by_side({all.pasts[to], all.drives});
  MatrixXd known = side_by_side(
      {MatrixXd::Ones(own.rows(), 1), own,
       random_features(own, static_cast<int>(std::min<Eigen::Index>(160, own.rows() / 10)), 0)});
  for (int c = 0; c < std::ssize(all.pasts); ++c) {
    if (c != from && c != to)
      known =
          side_by_side({known, all.pasts[c],
                        random_features(all.pasts[c].rightCols(kDelays / 2), kOfSource / 2, 1)});
  }
  const MatrixXd frame = frame_of(known);
  const VectorXd left = beside(frame, all.futures.col(to));
  std::vector<double> gains(1 + kShifts);
  executor.for_each(1 + kShifts, [&](int k) {
    const MatrixXd source = all.shifted(from, k == 0 ? 0 : 0.1 + 0.8 * (k - 1) / (kShifts - 1));
    const MatrixXd mixed =
        side_by_side({source.rightCols(kDelays / 2), all.pasts[to].rightCols(2)});
    gains[k] =
        (frame_of(beside(frame, side_by_side({source, random_features(mixed, kOfSource, 2)})))
             .transpose() *
         left)
            .squaredNorm() /
        left.squaredNorm();
  });
  // The gains of chance follow a chi-square law of some scale, and are known from only so many.
  const auto chance = std::span(gains).subspan(1);
  const double spread = standard_deviation(chance) * (1 + 2 / std::sqrt(2 * kShifts));
  const double scale = spread * spread / (2 * mean(chance));
  const double strength = gains[0] - mean(chance);
  FoundEquations::Link link{"", "", false, strength,
                            2 * std::sqrt(spread * spread + 4 * scale * std::max(0.0, strength))};
  link.p_value = chi_square_tail(gains[0] / scale,
                                 std::max(1, static_cast<int>(std::lround(mean(chance) / scale))));
  return link;
}

/// The share of a column's variance that another's past and the drives explain, beyond the drives.
double share_followed(const Pasts& all, int from, int to) {
  constexpr int kFeatures = 60;
  const MatrixXd ones = MatrixXd::Ones(all.futures.rows(), 1);
  const MatrixXd now = all.pasts[to].col(kDelays / 2);
  const MatrixXd both = side_by_side({all.pasts[from], all.drives});
  return 1 - beside(frame_of(side_by_side({ones, both, random_features(both, kFeatures, 0)})), now)
                     .squaredNorm() /
                 beside(frame_of(all.drives.cols() > 0
                                     ? side_by_side({ones, all.drives,
                                                     random_features(all.drives, kFeatures, 0)})
                                     : ones),
                        now)
                     .squaredNorm();
}

}  // namespace

void add_directions(const Problem& problem, Fit& fit, const Executor& executor) {
  // What is driven also tells a little of its driver, which the noise hides in the driver's own
  // past.
  constexpr double kFalseShare = 0.01, kEcho = 0.25, kSynchronous = 0.9;
  constexpr int kLeastSamples = 200;
  const Pasts all(problem);
  const std::vector<std::string> names = channel_names(problem.grid);
  const int d = problem.grid.dimension();
  fit.links.clear();
  fit.has_directions = true;
  if (all.futures.rows() < kLeastSamples || !problem.rows.is_faithful) {
    fit.notes.emplace_back(
        "warning: directions need even rows that span some 20 time scales, so none are given");
    return;
  }
  if (all.season > 0)
    fit.notes.push_back(fmt::format(
        "the columns share a period of {:.5g}, which may be a season and so makes no link",
        all.season * problem.grid.dt));
  for (int a = 0; a < d; ++a) {
    for (int b = a + 1; b < d; ++b) {
      std::array both{link_between(all, a, b, executor), link_between(all, b, a, executor)};
      const bool is_synchronous =
          std::min(share_followed(all, a, b), share_followed(all, b, a)) > kSynchronous;
      if (is_synchronous)
        fit.notes.push_back(fmt::format(
            "warning: {} and {} move in synchrony, so the data cannot say which drives which",
            names[a], names[b]));
      const std::array strengths{both[0].strength, both[1].strength};
      for (const int k : {0, 1}) {
        FoundEquations::Link& link = fit.links.emplace_back(both[k]);
        std::tie(link.from, link.to) = std::tie(names[k == 0 ? a : b], names[k == 0 ? b : a]);
        link.is_present = !is_synchronous && link.p_value < kFalseShare / (d - 1) &&
                          link.strength > kEcho * strengths[1 - k];
        if (!link.is_present)
          link.strength = is_synchronous ? NAN : std::max(0.0, link.strength) + link.error;
        if (is_synchronous) link.p_value = link.error = NAN;
      }
    }
  }
}

}  // namespace nearflow
