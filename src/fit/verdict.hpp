#pragma once

#include "fit/along_data.hpp"
#include "fit/candidate.hpp"
#include "fit/ensemble.hpp"

namespace nearflow {

struct Verdict {
  std::string word;  ///< chaotic, regular or undetermined
  std::string reason;
};

struct Estimate {
  double value;
  double variance;
};

/// One model's exponent along the data, moved towards that of its free run as far as the data's
/// error of `averaging` allows. Both are variances, and `along` has the model's own.
Estimate sharpen(Estimate along, double averaging, Estimate free);

struct Estimates {
  std::vector<double> exponents;
  std::vector<double> errors;  ///< Two standard deviations.
};

/// From the networks whose free runs are sound, or from all if most are not. With
/// `along_data_alone`, the free runs count only where the data's runs are too short.
Estimates spectrum_of(const std::vector<Member>& members, bool along_data_alone);

/// For a network that has no map beside it. Exponents are per time scale.
Verdict judge_free_runs(const std::vector<Member>& members, const Estimates& spectrum,
                        const Horizon& horizon, bool repeats_itself);

/// What the best map gains over the explanations that are not chaos. Costs are as in
/// signal/simple_models.hpp.
struct Evidence {
  int values = 0;  ///< That the costs are means over.
  double map = 0;
  double white_noise = 0;
  double linear_noise = 0;
  Repetition repetition;
  double highest_exponent = 0;  ///< Of any of the maps.

  bool is_white_noise() const;
  /// Whether the map explains clearly more than linear noise does, bent or not.
  bool is_nonlinear() const;
  /// Whether spectral lines or a short cycle explain as much as the map does.
  bool repeats() const;
};

/// For equations, which have been tested against the noise already.
Verdict judge_equations(const Candidate& best, bool repeats_itself, double timescale);

Verdict judge(const Candidate& best, const Evidence& evidence, double timescale);

}  // namespace nearflow
