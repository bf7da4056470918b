// Forecasters with memory, such as an echo state network or a delay map.
#include "metrics/memory.hpp"

#include "dynamics/flow.hpp"

namespace nearflow {

std::optional<Remembering> as_forecaster(const StoredModel& stored, int variables, double dt,
                                         const Executor& executor) {
  const LearntModel& model = *stored.model;
  const auto factor = static_cast<int>(std::lround(model.map_interval() / dt));
  const int lags = model.dimension() / variables;
  if (factor < 1 || std::abs(factor * dt / model.map_interval() - 1) > 1e-6 ||
      model.inputs().count > 0 || model.on_grid() != nullptr ||
      lags * variables != model.dimension() || (lags * factor == 1 && stored.transforms.empty()))
    return {};
  const auto forecast = [=](const Points& histories, const std::vector<int>& rows) {
    // Its samples are the means of so many rows, and so lie half a block before the last of them.
    Points windows = Points::zeros(histories.size() / lags / factor, lags * variables);
    for (std::size_t i = 0; i < histories.values.size(); ++i)
      windows.values[i / variables / factor * variables + i % variables] +=
          histories.values[i] / factor;
    const int steps = rows.back() / factor + 3;
    const Points runs =
        stored.to_data(sample_flow(*stored.model, stored.to_model(windows),
                                   {steps, stored.model->map_interval(), {}, 1000}, executor));
    Points result(variables, {});
    for (std::size_t run = 0; run < windows.size(); ++run) {
      for (const int row : rows) {
        const double time = (row + (factor - 1) / 2.0) / factor;
        const int first = std::max(0, static_cast<int>(time) - 1);
        std::vector<double> state(variables);
        for (int k = 0; k < 4; ++k) {
          double lagrange = 1;
          for (int j = 0; j < 4; ++j) lagrange *= j == k ? 1 : (time - first - j) / (k - j);
          for (int c = 0; c < variables && lagrange != 0; ++c)
            state[c] += lagrange * runs[run * (steps + 1) + first + k][(lags - 1) * variables + c];
        }
        result.push_back(state);
      }
    }
    return result;
  };
  return Remembering{lags * factor, false, forecast};
}

}  // namespace nearflow
