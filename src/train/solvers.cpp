// Models of a cell that come from `fit`'s own searches, and from no training loop.
#include "train/solvers.hpp"

#include <fmt/format.h>

#include "discovery/graph/find_graph.hpp"
#include "discovery/grid/find_law.hpp"
#include "models/local_network.hpp"

namespace nearflow {

namespace {

Solved solve_on_graph(const TrainingSettings& settings, const TrainingData& data,
                      const Executor& executor) {
  const bool has_terms = settings.method->name == "terms";
  GraphProblem problem{data.train.with(data.scaling.restore(data.train.points)),
                       as_identifiers(data.variables), data.dimension(), data.dt,
                       data.timescale / data.dt};
  if (has_terms) problem.library = std::any_cast<const LibrarySpec&>(settings.options);
  const GraphSearch search(problem, executor);
  if (data.is_map || !search.is_possible())
    throw SettingError("model.parents",
                       "parents are learnt for a flow, from runs of some hundred samples");
  const FoundGraph found = has_terms ? search.terms(true).value()
                                     : search.networks(settings.method->name == "shadowing");
  if (!has_terms) return {found.stored, ""};
  return {found.stored,
          found.leaves_only_noise ? "" : "the library is not enough: " + found.equations->shortfall,
          found.equations->right_sides()};
}

/// A network would have to learn a field's stiff linear part too, so that is kept apart.
Solved shadow_field(const TrainingSettings& /*settings*/, const TrainingData& data,
                    const Executor& executor) {
  const Movie movie = movie_of(data);
  const Wiener wiener(movie, executor);
  const LawProblem problem{movie, wiener, data.components()};
  const FoundLaw law =
      fit_local_network(problem, find_grid_terms(problem, {}, executor), data.seed, executor);
  return {local_network_model(law.estimate.system().on(data.grid), data.scaling, data.dt,
                              data.components()),
          law.is_shadowed ? "" : "no orbit of the network could be laid through the data"};
}

}  // namespace

Movie movie_of(const TrainingData& data) {
  const Movie whole{data.grid, {data.scaling.restore(data.train.points), data.train.runs}, data.dt};
  Box box = whole.whole();
  box.rows.count = std::min(box.rows.count, static_cast<int>(kValuesOfSample / data.dimension()));
  return whole.part(box);
}

decltype(MethodInfo::solve) solver_of(const TrainingSettings& settings, const Grid& grid) {
  const std::string& name = settings.method->name;
  if (settings.parents != "learnt")
    return name == "shadowing" && grid.is_field() ? shadow_field : settings.method->solve;
  if (name != "shadowing" && name != "weak" && name != "terms")
    throw SettingError(
        "model.parents",
        fmt::format("shadowing, weak and terms learn parents, and {} does not", name));
  return solve_on_graph;
}

}  // namespace nearflow
