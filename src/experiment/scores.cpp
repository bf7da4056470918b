#include "experiment/scores.hpp"

#include <fmt/format.h>

#include "core/error.hpp"
#include "dynamics/rescaled.hpp"

namespace nearflow {
namespace {

std::shared_ptr<const Dynamics> in_coordinates_of(const Truth& truth, const StoredModel& stored) {
  const Dataset& data = truth.data;
  const std::vector<std::string>& names = truth.variables;
  const LearntModel& model = *stored.model;
  const bool is_reordered =
      stored.variables != names && std::ranges::is_permutation(stored.variables, names);
  if (stored.variables.size() != names.size() || is_reordered)
    throw InputError(fmt::format("the model's variables are {}, and the system's are {}",
                                 fmt::join(stored.variables, ", "), fmt::join(names, ", ")));
  if (model.inputs().count > 0 || !stored.transforms.empty())
    throw InputError("a model with inputs, or of transformed variables, cannot be scored");
  if (model.is_map() && !(std::abs(model.map_interval() / data.dt - 1) < 1e-6))
    throw InputError(
        fmt::format("the model is a map that steps by {}, and the system's samples are {} apart",
                    model.map_interval(), data.dt));
  const Cycles cycles = data.cycles.in_units(data.scaling.std);
  if (stored.scaling.mean == data.scaling.mean && stored.scaling.std == data.scaling.std &&
      model.cycles.periods == cycles.periods)
    return stored.model;
  Scaling between = data.scaling;
  for (std::size_t c = 0; c < names.size(); ++c) {
    between.mean[c] = (between.mean[c] - stored.scaling.mean[c]) / stored.scaling.std[c];
    between.std[c] /= stored.scaling.std[c];
  }
  const std::shared_ptr<Dynamics> moved = rescaled(stored.model, between);
  moved->cycles = cycles;
  return moved;
}

}  // namespace

Scored::Scored(const Truth& truth, const StoredModel& stored, const Executor& executor)
    : forecaster(as_forecaster(stored, static_cast<int>(truth.variables.size()), truth.data.dt,
                               executor)) {
  if (!forecaster) dynamics = in_coordinates_of(truth, stored);
}

Json summarise_scores(const Record& scores) {
  Json summary{{"lyapunov", nullptr}, {"remarks", Json::array()}};
  if (scores.arrays.contains("lyapunov")) summary["lyapunov"] = scores.values("lyapunov");
  for (const Metric& metric : metrics())
    summary[metric.name] =
        scores.arrays.contains(metric.name) ? Json(scores.number(metric.name)) : Json();
  for (const auto& remark : scores.texts) summary["remarks"].push_back(remark.second);
  return summary;
}

}  // namespace nearflow
