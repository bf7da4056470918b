// Scores a user's model as a sweep would score its own.
#include "experiment/yardstick.hpp"

#include <fmt/format.h>

#include "config/limits.hpp"
#include "core/error.hpp"
#include "experiment/plan.hpp"
#include "experiment/truth_cache.hpp"

namespace nearflow {

Record dataset_record(const Truth& truth, double noise, std::uint32_t seed, bool with_test) {
  Dataset data = truth.data;
  data.train = truth.data.noisy(kTrainStream, noise, seed);
  data.validation = truth.data.noisy(kValidationStream, noise, seed);
  for (Series* part : {&data.train, &data.validation, &data.test})
    part->points = data.scaling.restore(std::move(part->points));
  data.dt *= truth.recorded_timescale();
  data.timescale *= truth.recorded_timescale();
  data.own_noise.clear();
  Record record = data.to_record();
  if (!with_test)
    std::erase_if(record.arrays, [](const auto& entry) { return entry.first.starts_with("test"); });
  record.put("noise", noise);
  record.texts["variables"] = fmt::format("{}", fmt::join(truth.variables, "\n"));
  return record;
}

Yardstick::Yardstick(const std::string& system, double noise,
                     const std::vector<std::string>& overrides, const Executor& executor)
    : resolved_(resolve_equations(system, overrides)), noise_(noise), executor_(executor) {
  if (!(noise >= 0 && noise <= 10))
    throw InputError(fmt::format("--noise: {} is not between 0 and 10", noise));
  resolved_.blaming([&] {
    config_ = parse_config(resolved_.settings);
    const System own(config_.system);
    resolved_.settings.set("system.dimension", 1.0 * std::ssize(own.settings().variables));
    check_sizes(resolved_.settings);
    truth_.variables = own.variables();
    truth_.data = Dataset::generate(own, config_.data, executor);
  });
}

Record Yardstick::dataset() const {
  return dataset_record(truth_, noise_, config_.data.seed, true);
}

Json Yardstick::score(const StoredModel& model, bool quick) {
  return measure({truth_, model, executor_}, quick);
}

Json Yardstick::score(const BatchFunction& field, const BatchFunction& jacobian, bool quick) {
  constexpr std::size_t kProbes = 100;
  const Dataset& data = truth_.data;
  Scored model;
  model.dynamics = std::make_shared<BatchField>(
      field, jacobian, data.scaling, data.cycles,
      data.test.points.every(divide_up(data.test.points.size(), kProbes)));
  return measure(model, quick);
}

Json Yardstick::score(const Remembering& forecaster, bool quick) {
  if (forecaster.history_rows < 1) throw InputError("a history has at least one row");
  Scored model;
  model.forecaster = forecaster;
  return measure(model, quick);
}

Json Yardstick::measure(const Scored& model, bool quick) {
  const auto backend = make_cpu_backend(executor_);
  return resolved_.blaming([&] {
    const Truth truth =
        cached_truth(settings_of_system(resolved_.settings), truth_.data, *backend, executor_);
    const System system(config_.system);
    const Series validation = truth.data.noisy(kValidationStream, noise_, config_.data.seed);
    const Scoring scoring{model.dynamics.get(),
                          config_,
                          &system,
                          truth,
                          validation,
                          truth.data.measured(noise_),
                          *backend,
                          executor_,
                          quick,
                          model.forecaster ? &*model.forecaster : nullptr};
    Json cell = summarise_scores(nearflow::score(scoring));
    cell["baselines"] =
        summarise_baselines(scoring, truth.data.noisy(kTrainStream, noise_, config_.data.seed));
    for (const char* key : {"id", "seed", "method", "reason", "log", "model", "train_seconds"})
      cell[key] = nullptr;
    cell.update({{"system", config_.system.name},
                 {"dataset", config_.system.name},
                 {"data", Json::object()},
                 {"noise", noise_},
                 {"status", "done"},
                 {"selected", true},
                 {"hyperparameters", Json::object()},
                 {"provenance", Json::array()},
                 {"mmd_baseline", truth.prepared.number("mmd_baseline")},
                 {"true_lyapunov", truth.spectrum}});
    if (quick) cell["remarks"].push_back("these are quick scores, from short runs");
    return cell;
  });
}

}  // namespace nearflow
