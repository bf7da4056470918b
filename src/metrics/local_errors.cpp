// The relative errors of the vector field and of its Jacobian at each test point.
#include "core/statistics.hpp"
#include "dynamics/linearise.hpp"
#include "metrics/scoring.hpp"

namespace nearflow {
namespace {

struct RelativeError {
  void add(double estimate, double truth) {
    miss += (estimate - truth) * (estimate - truth);
    size += truth * truth;
  }
  double value() const { return std::sqrt(miss / size); }

  double miss = 0;
  double size = 0;
};

}  // namespace

void score_local_errors(const Scoring& scoring, Record& scores) {
  // A large grid's Jacobians are compared at fewer points.
  constexpr double kMostEntries = 1e8;
  const Points& test = scoring.truth.data.test.points;
  const Points points = test.every(
      scoring.truth.data.grid.shape.empty()
          ? 1
          : 1 + static_cast<std::size_t>(test.dimension * (test.values.size() / kMostEntries)));
  const Scaling& scaling = scoring.truth.data.scaling;
  const int d = points.dimension;
  const bool is_map = scoring.truth.data.is_map;
  if (scoring.model == nullptr || scoring.model->is_map() != is_map) {
    const char* kind = scoring.model == nullptr ? "a forecaster" : is_map ? "a flow" : "a map";
    scores.texts["field_error"] = std::string(kind) + " has no " +
                                  (is_map ? "map" : "vector field") +
                                  " to compare with the system's";
    return;
  }
  std::vector<double> field_errors(points.size());
  std::vector<double> jacobian_errors(points.size());

  // Part by part, since all the Jacobians of a large system would not fit in memory.
  const bool whole = scoring.model->takes_whole_batches();
  const Range all{0, static_cast<int>(points.size())};
  const int parts = divide_up(all.count, whole ? 1'000'000 / (d * d) : kBlock);
  const int own = scoring.truth.data.cycles.own(d);
  (whole ? scoring.executor.on_one_thread() : scoring.executor).for_each(parts, [&](int part) {
    const Range range = all.part(part, parts);
    const Points block = points.part(range);
    const Linearisation learnt = linearise(*scoring.model, block, scoring.executor);
    const Linearisation real =
        linearise(scoring.system->field(), scaling.restore(block), scoring.executor);
    for (int i = 0; i < range.count; ++i) {
      RelativeError field;
      RelativeError jacobian;
      for (int o = 0; o < own; ++o) {
        // A map is judged by its move from the state, as a flow is.
        const double from = is_map ? block[i][o] : 0;
        field.add(learnt.velocities[i][o] - from,
                  (real.velocities[i][o] - (is_map ? scaling.mean[o] : 0)) / scaling.std[o] - from);
        for (int j = 0, at = (i * d + o) * d; j < own; ++j, ++at) {
          jacobian.add(learnt.jacobians[at], real.jacobians[at] * scaling.std[j] / scaling.std[o]);
        }
      }
      field_errors[range.first + i] = field.value();
      jacobian_errors[range.first + i] = jacobian.value();
    }
  });
  scores.put("field_error", mean(field_errors));
  scores.put("jacobian_error", mean(jacobian_errors));
  scores.put_single("field_error_by_point", extents(points.size()), field_errors);
  scores.put_single("jacobian_error_by_point", extents(points.size()), jacobian_errors);
}

}  // namespace nearflow
