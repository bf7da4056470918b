// Learnt models, and their stored form.
#pragma once

#include <optional>

#include "core/record.hpp"
#include "core/series.hpp"
#include "core/transform.hpp"
#include "dynamics/linearise.hpp"

namespace nearflow {

/// Learnt dynamics in standardised coordinates, with a stored form.
class LearntModel : public Dynamics {
 public:
  /// Its weights, and its "kind", which names the reader in model.cpp.
  virtual Record to_record() const = 0;
  /// The same orbits, run through `factor` times as fast.
  virtual std::shared_ptr<const LearntModel> sped_up(double factor) const = 0;
  /// The coordinates that must be given anew before each step, since they drive the system.
  virtual Range inputs() const { return {}; }
  /// The time within a step, from 0 to 1, whose inputs that step takes.
  virtual double time_of_inputs() const { return 1; }
};

/// A model with its way to the data's own units: it sees (transform(u) - mean) / std.
struct StoredModel {
  std::shared_ptr<const LearntModel> model;
  Scaling scaling;
  double dt = 0;  ///< The sampling interval of its data. 0 if the file does not say.
  std::vector<std::string> variables;
  std::vector<Transform> transforms = {};  ///< For each variable of a map, or empty.

  double to_model(double u, int c) const {
    return ((transforms.empty() ? u : transforms[c](u)) - scaling.mean[c]) / scaling.std[c];
  }
  double to_data(double z, int c) const {
    const double restored = z * scaling.std[c] + scaling.mean[c];
    return transforms.empty() ? restored : transforms[c].inverse(restored);
  }
  Points to_model(Points states) const;
  Points to_data(Points states) const;

  Record to_record() const;
  /// Throws StorageError unless the record is a whole model of a known kind.
  static StoredModel from_record(const Record& record);

  // These work in the data's own units.
  /// Throws InputError unless `state` is one.
  Points one_point(const std::vector<double>& state) const;
  Linearisation linearised(const Points& states, const Executor& executor) const;
  /// The start and the next `steps` states, or as many as come before it escapes. With a `seed`
  /// they are a path under any diffusion.
  Points forecast(const std::vector<double>& from, int steps, double interval,
                  const Executor& executor = Executor(), std::optional<unsigned> seed = {}) const;
};

}  // namespace nearflow
