// `analyze --vary`, of a parameter or of an input.
#pragma once

#include "analysis/bifurcation.hpp"
#include "config/skeleton.hpp"
#include "io/json.hpp"

namespace nearflow {

/// Nothing unless the whole text is a finite number.
std::optional<double> number_in(const std::string& text);

// These throw InputError.
Variation parse_variation(const std::string& text);

/// Makes a model with inputs one without, as it was in its middle recording. Gives notes.
std::vector<std::string> hold_inputs(AnyModel& model, Variation& variation);

/// The diagram of coordinate `shown`, with the crossings of any recordings.
Json describe_variation(const AnyModel& model, const DrawnModels& draws, const Variation& variation,
                        const Attractor& attractor, Section section, int shown,
                        const Executor& executor);

}  // namespace nearflow
