// Scoring a model that is stored, whoever made it.
#include "experiment/scores.hpp"

#include <fmt/format.h>

#include "core/error.hpp"
#include "dynamics/rescaled.hpp"
#include "metrics/baselines.hpp"

namespace nearflow {
namespace {

/// Names such as x0 and x1 only count, and so agree with any.
bool names_differ(const std::vector<std::string>& ours, const std::vector<std::string>& theirs) {
  const auto only_count = [](const std::vector<std::string>& names) {
    return std::ranges::any_of(std::array{0, 1}, [&](int number) {
      return std::ranges::all_of(
          names, [&](const std::string& name) { return name == fmt::format("x{}", number++); });
    });
  };
  return ours != theirs && as_identifiers(ours) != as_identifiers(theirs) && !only_count(ours) &&
         !only_count(theirs);
}

std::shared_ptr<const Dynamics> in_coordinates_of(const Truth& truth, const StoredModel& stored) {
  const Dataset& data = truth.data;
  const std::vector<std::string>& names = truth.variables;
  const LearntModel& model = *stored.model;
  if (stored.variables.size() != names.size() || names_differ(stored.variables, names))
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

Json summarise_baselines(const Scoring& scoring, const Series& train) {
  Json all;
  const std::array<Record, 2> scores = score_baselines(scoring, train);
  for (std::size_t i = 0; i < scores.size(); ++i) {
    for (const Metric& metric : metrics()) {
      if (scores[i].arrays.contains(metric.name))
        all[kBaselines[i].name][metric.name] = scores[i].number(metric.name);
    }
  }
  return all;
}

}  // namespace nearflow
