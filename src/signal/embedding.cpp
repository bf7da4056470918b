// Delay coordinates (Takens, 1981), for recordings that show only a part of the state.
#include "signal/embedding.hpp"

#include "core/linear_algebra.hpp"
#include "core/statistics.hpp"
#include "core/tree.hpp"

namespace nearflow {
namespace {

constexpr int kMostAdded = 6;
constexpr std::size_t kMostCandidates = 20'000;
constexpr std::size_t kQueries = 1500;

/// Forecasts from linear maps that are fitted to neighbours, on the same samples for every
/// dimension.
class LocalForecasts {
 public:
  /// `states` has as many coordinates as will be tried, and `futures` the channels some time later.
  LocalForecasts(Points states, Points futures, double samples_apart)
      : states_(std::move(states)), futures_(std::move(futures)), apart_(samples_apart) {}

  double error(int dimension, const Executor& executor) const {
    Points leading(dimension, {});
    for (std::size_t i = 0; i < states_.size(); ++i) leading.push_back(states_[i].first(dimension));
    const PointTree tree(std::move(leading));
    std::vector<double> misses(std::min(kQueries, states_.size()));
    executor.for_each(static_cast<int>(misses.size()), [&](int query) {
      misses[query] = miss(tree, query * states_.size() / misses.size());
    });
    return mean(misses);
  }

 private:
  double miss(const PointTree& tree, std::size_t at) const {
    const int d = tree.points.dimension;
    const int wanted = 20 + 4 * d;
    const auto view = [](std::span<const double> point) {
      return Eigen::VectorXd::Map(point.data(), std::ssize(point));
    };
    // A small ridge leaves directions in which the neighbours do not spread without a slope.
    Eigen::MatrixXd normal = 1e-4 * Eigen::MatrixXd::Identity(d + 1, d + 1);
    Eigen::MatrixXd right = Eigen::MatrixXd::Zero(d + 1, futures_.dimension);
    Eigen::VectorXd row = Eigen::VectorXd::Ones(d + 1);
    int used = 0;
    for (const std::uint32_t other : tree.nearest(tree.points[at], 2 * std::size_t(wanted))) {
      // Samples just before and after are near whatever the dimension.
      if (std::abs(static_cast<double>(other) - static_cast<double>(at)) <= apart_ ||
          ++used > wanted)
        continue;
      row.tail(d) = view(tree.points[other]) - view(tree.points[at]);
      normal += row.lazyProduct(row.transpose());
      right += row.lazyProduct(view(futures_[other]).transpose());
    }
    const Eigen::VectorXd weights = Cholesky(normal).solve(Eigen::VectorXd::Unit(d + 1, 0));
    const Eigen::VectorXd forecast = right.transpose().lazyProduct(weights);
    return std::min(1.0, (forecast - view(futures_[at])).norm() / std::sqrt(futures_.dimension));
  }

  Points states_;
  Points futures_;
  double apart_;
};

}  // namespace

Series Embedding::apply(const Series& series) const {
  const int channels = series.points.dimension;
  Series states{{dimension, {}}, {}};
  for (const Range& run : series.runs) {
    const int count = run.count - span(channels);
    if (count <= 0) continue;
    states.runs.push_back({static_cast<int>(states.points.size()), count});
    for (int i = run.first; i < run.first + count; ++i) {
      for (int c = 0; c < dimension; ++c)
        states.points.values.push_back(series.points[i + c / channels * delay][c % channels]);
    }
  }
  return states;
}

int choose_dimension(const Series& series, int least, int delay, double period, double noise,
                     const Executor& executor) {
  const int channels = series.points.dimension;
  const int most = std::min(kMaxDimension, least + (channels > 3 ? 3 : kMostAdded));
  const int span = Embedding{most, delay}.span(channels);
  const int ahead = std::max(2, static_cast<int>(period / 3));
  const std::vector<std::uint32_t> starts = series.window_starts(span + ahead);
  if (2 * starts.size() < series.points.size() || starts.size() < 200) return least;

  // Each added coordinate lies further in the past, so none comes nearer to what is forecast.
  const auto stride = std::max<std::size_t>(divide_up(starts.size(), kMostCandidates), period / 30);
  Points states(most, {});
  Points futures(channels, {});
  Points near_futures(channels, {});
  for (std::size_t i = 0; i < starts.size(); i += stride) {
    for (int c = 0; c < most; ++c)
      states.values.push_back(series.points[starts[i] + span - c / channels * delay][c % channels]);
    futures.push_back(series.points[starts[i] + span + ahead]);
    near_futures.push_back(series.points[starts[i] + span + divide_up(3 * ahead, 10)]);
  }
  const double apart = period / static_cast<double>(stride);
  const LocalForecasts forecasts(states, std::move(futures), apart);
  std::vector<double> errors;
  for (int dimension = least; dimension <= most; ++dimension)
    errors.push_back(forecasts.error(dimension, executor));
  // Clean data always gains a little from more coordinates, which unbend the forecast. A state that
  // tells its own near future all but exactly is whole.
  constexpr double kNegligibleError = 0.01, kSmallGain = 3;
  if (least == channels && errors[0] < kSmallGain * std::ranges::min(errors) &&
      LocalForecasts(std::move(states), std::move(near_futures), apart).error(least, executor) <
          kNegligibleError)
    return least;
  // More coordinates also average noise away, which is no sign of a hidden variable.
  const double enough = 1.5 * std::ranges::min(errors) + 0.3 * noise + 0.003;
  return least + static_cast<int>(
                     std::ranges::find_if(errors, [&](double error) { return error <= enough; }) -
                     errors.begin());
}

}  // namespace nearflow
