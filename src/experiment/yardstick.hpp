// Scores a user's model as a sweep would score its own.
#pragma once

#include "config/layers.hpp"
#include "dynamics/batch_field.hpp"
#include "experiment/scores.hpp"

namespace nearflow {

/// The noisy sets of a cell in their own units, and perhaps the clean test set. docs/formats.md has
/// the names.
Record dataset_record(const Truth& truth, double noise, std::uint32_t seed, bool with_test);

/// A system at a level of noise, as a sweep's cells would meet it. Everything throws InputError.
class Yardstick {
 public:
  /// The executor must outlive it.
  Yardstick(const std::string& system, double noise, const std::vector<std::string>& overrides,
            const Executor& executor);

  Record dataset() const;
  // These give an object with a cell's keys.
  Json score(const StoredModel& model, bool quick);
  /// Both functions are called on this thread. `jacobian` may be empty.
  Json score(const BatchFunction& field, const BatchFunction& jacobian, bool quick);
  Json score(const Remembering& forecaster, bool quick);

 private:
  Json measure(const Scored& model, bool quick);

  Resolved resolved_;
  Config config_;
  double noise_;
  const Executor& executor_;
  Truth truth_;  ///< Only its data and its variables, until a model is scored.
};

}  // namespace nearflow
