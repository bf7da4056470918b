#pragma once

#include "fit/along_data.hpp"
#include "fit/ensemble.hpp"

namespace nearflow {

/// Exponents are per time scale here.
struct Verdict {
  std::string word;  ///< chaotic, regular or undetermined
  std::string reason;
  std::vector<double> exponents;
  std::vector<double> errors;  ///< Two standard deviations.
};

/// Takes exponents from the members without a fault, or from all if most have one.
Verdict judge(const std::vector<Member>& members, const Horizon& horizon, bool repeats_itself);

/// NaN unless the exponents add up to less than zero.
double kaplan_yorke_dimension(const std::vector<double>& exponents);

}  // namespace nearflow
