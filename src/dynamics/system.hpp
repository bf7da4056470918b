// A true system: its settings, its attractor and its trajectories.
#pragma once

#include "core/executor.hpp"
#include "core/random.hpp"
#include "core/settings.hpp"
#include "dynamics/equations.hpp"
#include "dynamics/flow.hpp"

namespace nearflow {

/// The keys of a system's file. docs/configuration.md explains them.
struct SystemSettings : Equations {
  std::string name, builtin;
  int dimension = 0;               ///< 0 where it is not given.
  std::vector<std::string> fixed;  ///< The parameters that a fit leaves alone.
  double timescale = 0;            ///< 0 to estimate it.
  double burn_in = 0;
  std::vector<double> initial_mean, initial_std;
  Tolerances tolerances;  ///< Of true dynamics, and of all Lyapunov spectra.

  /// With a built-in system's equations as text, and a start for each variable. If it `is_fitted`,
  /// a
  /// time `t` becomes its last variable. Throws SettingError.
  SystemSettings written_out(bool is_fitted = false) const;
  void refuse_inputs() const;
  /// Of a system that is written out.
  Points random_states(int count, Random random) const;
};

/// A system has no attractor but a point.
struct Settles : SettingError {
  using SettingError::SettingError;
};

/// True dynamics, in their own units.
class System {
 public:
  /// Throws SettingError.
  explicit System(const SystemSettings& settings);

  const SystemSettings& settings() const { return settings_; }
  int dimension() const { return field_->dimension(); }
  /// With the time, if the system has a drive.
  std::vector<std::string> variables() const { return settings_.coordinates(); }
  const Dynamics& field() const { return *field_; }

  /// Random initial states after the burn-in.
  Points sample_attractor(int count, Random random, const Executor& executor) const;

  /// The last `rows` states of each of those runs, `dt` apart. Throws SettingError.
  Points histories(int count, Random random, int rows, double dt, const Executor& executor) const;

  /// Each start and its next `stops` states. Throws SettingError if a trajectory escapes.
  Points trajectories(const Points& starts, int stops, double interval,
                      const Executor& executor) const;

  /// The pinned time scale, or an estimate from trajectories through `on_attractor`.
  /// Throws Settles if the system settles on a point, and SettingError if it has no bounds, unless
  /// it `is_tried` for that already.
  double timescale(const Points& on_attractor, const Executor& executor,
                   bool is_tried = false) const;

 private:
  static constexpr int kLegsOnGrid = 32;

  FlowSpec spec_of(int stops, double interval) const;
  void refuse_if_not_periodic() const;
  void refuse_if_unbounded(const Points& on_attractor, double cycle,
                           const Executor& executor) const;
  void refuse_if_stiff(const Points& on_attractor, double timescale,
                       const Executor& executor) const;
  /// The key to blame for how the system behaves.
  std::string defining_key() const;

  SystemSettings settings_;
  std::shared_ptr<const Dynamics> field_;
};

}  // namespace nearflow
