#pragma once

#include <memory>
#include <string>
#include <vector>

#include "core/executor.hpp"
#include "core/points.hpp"
#include "core/random.hpp"
#include "core/settings.hpp"
#include "kernels/tsit5.hpp"
#include "kernels/vector_field.hpp"

namespace nearflow {

/// True dynamics, in their own units.
class System {
 public:
  /// Reads the keys under "system" and the tolerances under "data". Throws SettingError.
  explicit System(const Settings& settings);

  int dimension() const { return field_->dimension(); }
  const std::vector<std::string>& variables() const { return variables_; }
  const VectorField& field() const { return *field_; }

  /// Random initial states after the burn-in.
  Points sample_attractor(int count, Random random, const Executor& executor) const;

  /// Each start and its next `stops` states. Throws SettingError if a trajectory escapes.
  Points trajectories(const Points& starts, int stops, double interval,
                      const Executor& executor) const;

  /// The pinned time scale, or an estimate from trajectories through `on_attractor`.
  /// Throws SettingError if the system settles on a point.
  double timescale(const Points& on_attractor, const Executor& executor) const;

 private:
  /// The key to blame for how the system behaves.
  std::string defining_key() const;

  Settings settings_;
  std::vector<std::string> variables_;
  std::shared_ptr<const VectorField> field_;
  std::vector<double> initial_mean_;
  std::vector<double> initial_std_;
};

/// The tolerances of true dynamics and of Lyapunov spectra.
Tolerances precise_tolerances(const Settings& settings);

}  // namespace nearflow
