// Equations in place of a network: a few terms from a library, found by Gauss-Newton shadowing.
#include "discovery/find_terms.hpp"
#include "discovery/grid/find_law.hpp"
#include "models/equations_model.hpp"
#include "train/method.hpp"
#include "train/solvers.hpp"

namespace nearflow {
namespace {

const LibrarySpec& library_of(const TrainingSettings& settings) {
  return std::any_cast<const LibrarySpec&>(settings.options);
}

/// It trains nothing, and only checks the library.
class Terms : public Method {
 public:
  Terms(const TrainingSettings& settings, const TrainingData& data) : Method(settings, data) {
    if (!data.grid.shape.empty() || settings.parents == "learnt") return;
    TermLibrary::check(as_identifiers(data.variables), library_of(settings),
                       static_cast<int>(data.train.window_starts(1).size()));
  }
};

FoundEquations terms_on_ring(const TrainingSettings& settings, const TrainingData& data,
                             const Executor& executor) {
  const Movie movie = movie_of(data);
  const Wiener wiener(movie, executor);
  return *find_grid_terms({movie, wiener, data.components()}, library_of(settings), executor)
              .equations;
}

Solved solve(const TrainingSettings& settings, const TrainingData& data, const Executor& executor) {
  Observations rows{data.train, data.scaling, data.dt};
  rows.is_map = data.is_map;
  const FoundEquations found = !data.grid.shape.empty()
                                   ? terms_on_ring(settings, data, executor)
                                   : find_terms({rows,
                                                 as_identifiers(data.variables),
                                                 {},
                                                 library_of(settings),
                                                 data.timescale / data.dt},
                                                executor)
                                         .found;
  return {model_of(found.system, data.scaling, data.dt),
          found.shortfall.empty() ? "" : "the library is not enough: " + found.shortfall,
          found.right_sides()};
}

}  // namespace

MethodInfo terms_method() {
  const Keys<LibrarySpec> keys = {{"degree", &LibrarySpec::degree, 0, kMostDegree},
                                  {"library", &LibrarySpec::extra}};
  MethodInfo info = describe_method<Terms>("terms", keys, {},
                                           [](const TrainingSettings& settings, int dimension) {
                                             return 0.3 * dimension * dimension / settings.steps;
                                           });
  info.solve = solve;
  info.learns_maps = true;
  return info;
}

}  // namespace nearflow
