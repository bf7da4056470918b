// From the exponents of a few fits to one spectrum with errors. Every family goes through this.
#pragma once

#include "dynamics/lyapunov.hpp"
#include "fit/candidate.hpp"

namespace nearflow {

/// One fit's exponents, in the data's own units.
struct SpectrumFit {
  Spectrum along;                  ///< Along the cleaned data, with the errors of averaging.
  std::vector<double> own_errors;  ///< Standard errors from its weights, and from its residual.
  Spectrum free;                   ///< The first few of its free runs, if those resemble the data.
  double weight = 1;
};

/// The means of growth in steps of `dt`. Empty where most of the `steps` were spent on aligning.
Spectrum rates_of(Points growth, double dt, std::size_t steps);

/// Chaos is riddled with periodic windows. A fit's free run may fall into one, although the
/// recording, which stretches all along, shows that the system lies in none. Such runs are left
/// out, if they are fewer than half.
void leave_out_windows(std::vector<SpectrumFit>& fits);

/// Gives the candidate its exponents and their errors.
void pool_spectra(const std::vector<SpectrumFit>& fits, double timescale, Candidate& candidate);

struct FlowForm {
  int dimension = 0;  ///< Of its state, with one more for a drive.
  bool is_driven = false;
};

/// Makes a flow's spectrum obey the theorems. What they move, its error still reaches.
void obey_theorems(FlowForm flow, Candidate& candidate);

/// The leading exponents whose errors are small beside themselves or the first.
int count_determined(const Candidate& candidate, double timescale);

}  // namespace nearflow
