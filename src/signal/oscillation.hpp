// The period and the phase of a signal's strongest oscillation. Series are standardised, and have
// no gaps.
#pragma once

#include "core/series.hpp"

namespace nearflow {

/// In samples: where the spectrum of the longest run has its highest peak, in bands of equal ratio.
/// NaN if it has none.
double strongest_period(const Series& series);

/// The unwrapped phase and the size of what oscillates in the first column at about this period, by
/// complex demodulation. It follows a period that drifts.
Points demodulate(const Series& series, double period);

/// The same from the times at which the first column rises through the middle of its range, which
/// suits pulses and relaxation. Empty if a run has under three such times.
Points phase_of_crossings(const Series& series);

}  // namespace nearflow
