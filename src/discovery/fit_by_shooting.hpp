// The parameters of a given flow by maximum likelihood, from several starts, with their profiles.
#pragma once

#include "core/record.hpp"
#include "discovery/found_equations.hpp"
#include "dynamics/system.hpp"
#include "estimation/shooting/shooting_fit.hpp"

namespace nearflow {

struct ShootingRequest {
  SystemSettings system;           ///< Written out.
  std::vector<std::string> names;  ///< Of the variable or the measured column that each column is.
  Measurements rows;
  FirstValues known;  ///< But for its parameters and starts, which are the system's.
  int starts = 0;     ///< Zero leaves it to the fit.
  std::uint32_t seed = 0;
  bool is_black_box = false;  ///< Then only its free run matters, and no filter is tried.
};

struct FittedByShooting {
  ShootingFit fit;  ///< With all detail.
  FoundEquations found;
  bool wants_process_noise = false;  ///< Whether any would explain the data much better.
  std::vector<std::string> notes = {};
  Record profiles = {};
};

/// The parameters that a flow's fit estimates: those that are not fixed, nor of a diffusion alone.
std::vector<std::string> estimated_parameters(const SystemSettings& system);

/// Nothing if no run stays finite. Throws InputError or SettingError.
std::optional<FittedByShooting> fit_by_shooting(const ShootingRequest& request,
                                                const Executor& executor);

/// Gives a fit its errors and its intervals, and moves on to any likelier one that those meet.
void add_intervals(FittedByShooting& fitted, bool with_profiles, const Executor& executor);

}  // namespace nearflow
