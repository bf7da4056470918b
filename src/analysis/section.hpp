// Poincare sections, in a model's own coordinates.
#pragma once

#include "analysis/attractor.hpp"

namespace nearflow {

/// Where a coordinate has a maximum or, with a level, where it rises through that. Each state of a
/// map lies in its section.
struct Section {
  int coordinate = 0;
  double level = NAN;
  bool lies_between_steps =
      false;  ///< For a map that samples a flow, which is cut as that would be.
};

struct Crossings {
  Points states;
  std::vector<double> times;
};

/// For each start, those of so many time scales, or until it escapes.
std::vector<Crossings> cross(const Dynamics& model, const Points& starts, Section section,
                             int cycles, double timescale, const Executor& executor);

/// The same in a run of samples that are `dt` apart.
Crossings cross_samples(const Dynamics& model, const Points& run, Section section, double dt);

/// The maxima of the coordinate that has them at the most even intervals.
Section choose_section(const Dynamics& model, const Attractor& attractor, const Executor& executor);

}  // namespace nearflow
