// Whether what a filter calls process noise is noise. What a model lacks shows in its innovations:
// a hidden variable or coloured noise as memory, and a missing term as a function of the state.
#pragma once

#include "estimation/moment_filter.hpp"

namespace nearflow {

/// The share of the process noise's variance that some regressors explain, less chance.
struct Explained {
  double share = 0, standard_error = 0;

  /// Whether it is surely more than a model's approximations leave.
  bool is_plain() const;
};

struct Whiteness {
  /// `period` is the time scale in rows.
  Whiteness(const Innovations& innovations, const Series& rows, double period);

  /// Whether the data shows that the process noise is for the most part noise.
  bool is_noise() const;

  Explained by_memory, by_state;
};

}  // namespace nearflow
