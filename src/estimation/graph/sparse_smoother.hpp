// Shadowing on a graph. C has a band as wide as all variables, so the states come from conjugate
// gradients instead, whose products cost only as much as there are links.
#pragma once

#include "core/executor.hpp"
#include "dynamics/graph.hpp"
#include "estimation/noise.hpp"

namespace nearflow {

/// Moves `states` by so many Gauss-Newton steps towards the likeliest. Both have a row for each
/// sample and a column for each channel, and the data is NaN where it is missing. The noises are in
/// the data's own units.
void smooth_on_graph(const Graph& graph, const MatrixView& data, const std::vector<Range>& runs,
                     double step, const Noise& noise, int iterations, Eigen::MatrixXd& states,
                     const Executor& executor);

/// The rows that inform a state, for the most part.
int memory_of(const Noise& noise);

}  // namespace nearflow
