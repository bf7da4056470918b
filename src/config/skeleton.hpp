// A model's periodic orbits and covariant vectors, for its analysis.
#pragma once

#include "analysis/bifurcation.hpp"
#include "config/any_model.hpp"
#include "io/json.hpp"

namespace nearflow {

/// A fit's equations under each draw of their parameters, with any inputs held.
using DrawnModels = std::vector<StoredModel>;
DrawnModels drawn_models_of(const AnyModel& model, const Variation& variation);

/// The share of the draws that have a number, and two standard deviations of those from the best
/// model's own. They are NaN where there are too few.
struct Scatter {
  Scatter(std::vector<double> drawn, double best);

  double share = NAN, error = NAN;
};

Json rows_of(const Points& points);
/// The farthest that one of some states lies from the nearest of the data's. NaN without those.
double distance_from_data(const Points& states, const Points& data, const Cycles& cycles);

/// `most` is as in AnalysisOptions. Throws InputError.
Json describe_orbits(const AnyModel& model, const DrawnModels& draws, const Attractor& attractor,
                     Section section, int most, const Executor& executor);
Json describe_covariant(const AnyModel& model, const Attractor& attractor, Record& vectors,
                        const Executor& executor);

}  // namespace nearflow
