// Forecasts from within the recording, each from a state that only its own past has cleaned.
#include "fit/grid/grid_trials.hpp"

#include "core/statistics.hpp"

namespace nearflow {
namespace {

/// At each lead.
struct Trial {
  std::vector<double> missed, missed_of_data, spread;
};

/// The sites that an open edge cannot reach soon.
std::vector<int> values_to_compare(const Movie& movie) {
  std::vector<int> values;
  for (int i = 0; i < movie.grid.size(); ++i) {
    const auto is_far = [&](int axis) {
      const int extent = movie.grid.extent(axis);
      return !movie.is_open[axis] ||
             4 * std::abs(2 * movie.grid.place(i / movie.grid.components)[axis] + 1 - extent) <=
                 2 * extent;
    };
    if (is_far(0) && is_far(1)) values.push_back(i);
  }
  return values;
}

}  // namespace

GridTrials::GridTrials(const GridForecaster& forecaster, const Movie& movie, const Points& states,
                       int ahead, bool calibrates, const Executor& executor) {
  constexpr int kValuesInAll = 150'000, kPairs = 3;
  constexpr double kLost = 4;
  const int past = std::min(forecaster.past(), movie.rows.longest_run() / 3);
  const std::vector<std::uint32_t> starts = movie.rows.window_starts(past + ahead - 1);
  if (starts.empty() || past < 2 || ahead < 1) return;
  const Scaling scaling = component_scaling(states, movie.grid.components);
  const std::vector<int> compared = values_to_compare(movie);
  std::vector<Trial> trials(std::clamp(kValuesInAll / past / movie.grid.size(), 2, 16));
  executor.for_each(static_cast<int>(trials.size()), [&](int k) {
    Box box = movie.whole();
    box.rows = {static_cast<int>(starts[k * (starts.size() - 1) / (trials.size() - 1)]), past};
    const Movie before = movie.part(box);
    GridForecaster own = forecaster;
    own.known.states.points = movie.part_of(states, box);
    // A step leaves no trace of the states that it starts from, but for its Jacobian.
    GridModel(before, own.known, executor).estimator().smooth(2);
    const Points run = own.free_run(own.known.states.points[past - 1], ahead, executor);
    const auto mean_over = [&](const auto& term) {
      double sum = 0;
      double count = 0;
      for (const int i : compared) {
        const std::size_t c = i % scaling.std.size();
        if (const double value = term(i, c); !std::isnan(value))
          sum += value / std::pow(scaling.std[c], 2), ++count;
      }
      return std::fmin(kLost, sum / count);
    };
    Trial& trial = trials[k] = {std::vector(ahead, kLost), std::vector(ahead, kLost),
                                std::vector(ahead, kLost)};
    for (std::size_t lead = 0; lead < run.size(); ++lead) {
      const std::size_t row = box.rows.end() + lead;
      trial.missed[lead] = mean_over(
          [&](int i, std::size_t /*c*/) { return std::pow(run[lead][i] - states[row][i], 2); });
      trial.missed_of_data[lead] = mean_over([&](int i, std::size_t c) {
        return std::pow(run[lead][i] - movie.rows.points[row][i], 2) -
               std::pow(own.known.noise.measurement[c], 2);
      });
    }
    if (!calibrates) return;
    int lead = 0;
    own.run(
        own.analyse(before, own.known.states.points, kPairs, executor),
        static_cast<int>(run.size()),
        [&](const Points& members) {
          trial.spread[lead] = mean_over([&](int i, std::size_t /*c*/) {
            double sum = 0;
            for (std::size_t member = 0; member < members.size(); ++member)
              sum += std::pow(members[member][i] - run[lead][i], 2);
            return sum / static_cast<double>(members.size());
          });
          ++lead;
        },
        executor);
  });
  for (const Trial& trial : trials) missed_of_data.push_back(trial.missed_of_data);
  std::vector<double> ratios;
  for (int lead = 0; lead < ahead; ++lead) {
    const auto all = [&](std::vector<double> Trial::*part) {
      std::vector<double> values;
      values.reserve(trials.size());
      for (const Trial& trial : trials) values.push_back((trial.*part)[lead]);
      return values;
    };
    missed.push_back(median(all(&Trial::missed)));

    // Beyond that, errors and spread both level off.
    if (calibrates && missed.back() < 0.5)
      ratios.push_back(mean(all(&Trial::missed)) / mean(all(&Trial::spread)));
  }
  if (!ratios.empty()) inflation = std::clamp(std::sqrt(median(ratios)), 1.0, 10.0);
}

}  // namespace nearflow
