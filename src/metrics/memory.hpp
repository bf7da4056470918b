// Forecasters with memory, such as an echo state network or a delay map. They start from a history,
// and not from a state.
#pragma once

#include "models/model.hpp"
#include "train/dataset.hpp"

namespace nearflow {

struct Remembering {
  static constexpr int kUsualRows = 100;

  int history_rows = kUsualRows;
  bool has_noisy_history = false;
  /// From `history_rows` rows of each run, its states so many `rows` after the last, which rise.
  /// Everything is in the system's own units.
  std::function<Points(const Points& histories, const std::vector<int>& rows)> forecast;
};

/// A map on a window of past samples, of data with so many variables that is `dt` apart. Nothing if
/// the model is no such map.
std::optional<Remembering> as_forecaster(const StoredModel& stored, int variables, double dt,
                                         const Executor& executor);

}  // namespace nearflow
