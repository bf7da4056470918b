// A job's cells as a workload of the queue.
#include "experiment/sweep.hpp"

#include <fmt/format.h>

#include "core/statistics.hpp"
#include "core/text.hpp"
#include "experiment/own_trainer.hpp"
#include "experiment/scores.hpp"
#include "experiment/truth_cache.hpp"
#include "io/model_file.hpp"
#include "io/record_file.hpp"
#include "models/periodic.hpp"

namespace nearflow {
namespace {

/// A method without a training loop is quick, so it runs on one member and keeps no checkpoints.
TrainedCell solve(const Assignment& task, const TrainingSettings& settings,
                  const TrainingData& data) {
  if (task.team.rank() != 0) return {};
  task.allow_interruption(true);
  const auto began = std::chrono::steady_clock::now();
  TrainedCell cell{solver_of(settings, data.grid)(settings, data, task.executor)};
  cell.seconds = std::chrono::duration<double>(std::chrono::steady_clock::now() - began).count();
  note_environment(task, 0, cell.provenance);
  return cell;
}

}  // namespace

Scheduler Sweep::schedule() const {
  std::vector<Scheduler::StudyShape> shapes;
  for (const Study& study : plan_.studies) {
    std::vector<double> costs(study.candidates());
    for (int c = 0; c < study.candidates(); ++c) costs[c] = plan_.cell_cost(study, c);
    const auto system = std::distance(plan_.systems.begin(), plan_.systems.find(study.system));
    shapes.push_back({static_cast<int>(system), costs, static_cast<int>(study.seeds.size()),
                      study.rungs(), study.keeps_all(), plan_.scoring_cost(study.system)});
  }
  return {static_cast<int>(plan_.systems.size()), shapes};
}

TaskFolder Sweep::folder(const Task& task) const {
  const std::string& name = system(task).first;
  if (task.is_truth()) return run_.system(name, plan_.evaluation_of_truth(name));
  // A recording has no truth but its data.
  if (!task.is_cell()) return is_recording(task) ? run_.system(name) : run_.data(name);
  return run_.cell(cell_id(task), study(task).step_of(task.candidate, task.rung),
                   plan_.evaluation(name));
}

double Sweep::cost_of_steps(const Task& task, int steps) const {
  if (!task.is_cell()) return 0;
  return plan_.training_cost(study(task), task.candidate) * steps /
         study(task).training(task.candidate).steps;
}

std::pair<std::string, Standing> Sweep::outcome(const Task& task) const {
  if (!task.is_cell()) return {task.is_truth() ? "the true statistics are ready" : "", {}};
  const Json summary = RunFolder::summary(folder(task));
  const std::string state =
      task.rung > 0 ? fmt::format("at step {}", study(task).step_of(task.candidate, task.rung))
                    : summary.at("status").get<std::string>();
  return {fmt::format("{}, trained in {}", state, format_duration(summary.at("train_seconds"))),
          study(task).standing(summary)};
}

void Sweep::make_data(const Assignment& task) const {
  Settings settings = system(task).second;
  Truth truth;
  if (is_recording(task)) {
    truth = pin_recording(settings, &run_, task.executor);
    if (settings != system(task).second)
      throw InputError("the recordings have changed since the job was given");
  } else {
    const Config config = parse_config(settings);
    const System equations(config.system);
    truth.data = Dataset::generate(equations, config.data, task.executor, true);
    truth.variables = equations.variables();
  }
  task.folder.commit(encode_record(truth.to_record(), kSystemFormat));
}

void Sweep::make_truth(const Assignment& task) const {
  const Truth truth = cached_truth(system(task).second, read_system({task.system})->data,
                                   *task.backend, task.executor);
  task.folder.commit(encode_record(truth.to_record(), kSystemFormat));
}

std::shared_ptr<const Truth> Sweep::read_system(const Task& part) const {
  const TaskFolder prepared = folder(part);
  return truths_.get(prepared.result(), [&] {
    return std::make_shared<Truth>(
        Truth::from_record(RunFolder::read_result(prepared, kSystemFormat)));
  });
}

std::uint32_t Sweep::data_seed(const Task& task) const {
  const auto* fixed = std::get_if<double>(&system(task).second.at("data.seed"));
  return fixed != nullptr ? static_cast<std::uint32_t>(*fixed) : seed(task);
}

std::shared_ptr<const Truth> Sweep::as_seen_by(const Assignment& task, const Task& part) const {
  const Config config = parse_config(system(task).second);
  const std::uint32_t own = data_seed(task);
  const bool is_redrawn = std::cmp_not_equal(own, config.data.seed) && !is_recording(task);
  if (!is_redrawn && config.data.noise_kind.empty()) return read_system(part);
  return seen_truths_.get(fmt::format("{} {}", folder(part).result().string(), own), [&] {
    auto truth = std::make_shared<Truth>(*read_system(part));
    Dataset& data = truth->data;
    data.noise_kind = config.data.noise_kind;
    if (!is_recording(task)) data.system = std::make_shared<System>(config.system);
    for (const auto& [stream, series] :
         {std::pair(kTrainStream, &data.train), {kValidationStream, &data.validation}}) {
      if (is_redrawn)
        *series =
            data.draw(stream, own, config.data.trajectories, config.data.length, task.executor);
    }
    return truth;
  });
}

std::shared_ptr<const Truth> Sweep::truth_of(const Assignment& task) const {
  const Task truth{task.system, Task::kTruth};
  if (!task.has_truth && !folder(truth).look().finished) throw Deferred();
  return as_seen_by(task, truth);
}

TrainedCell Sweep::train(const Assignment& task, const Config& config) const {
  const Study& own = study(task);
  // What keeps no checkpoint would be lost if the cell were deferred after it.
  if (!own.has_checkpoints() && !task.has_truth) throw Deferred();
  if (!own.command().empty())
    return task.team.rank() == 0 ? run_own_trainer(task, own, *truth_of(task), data_seed(task),
                                                   requests_of(task, config))
                                 : TrainedCell();
  std::shared_ptr<const Truth> truth;
  std::shared_ptr<const TrainingData> data;
  as_one(task.team, [&] {
    truth = task.has_truth ? truth_of(task) : as_seen_by(task, {task.system});
    data = datasets_.get(fmt::format("{} {} {}", own.system, own.noise, data_seed(task)), [&] {
      return std::make_shared<TrainingData>(truth->data, own.noise, data_seed(task),
                                            truth->variables);
    });
  });
  TrainedCell cell =
      solver_of(config.train, data->grid) != nullptr
          ? solve(task, config.train, *data)
          : train_resumably(task, config.train, *data, seed(task), checkpoint_seconds_,
                            own.step_of(task.candidate, task.rung));
  if (truth->data.cycles.any() && task.team.rank() == 0)
    cell.model.stored = periodic_model(cell.model.stored, truth->data.cycles, truth->data.scaling,
                                       truth->variables);
  return cell;
}

Record Sweep::requests_of(const Assignment& task, const Config& config) const {
  Record requests;
  Scored asking;
  asking.forecaster = memory_of(study(task), task.candidate);
  if (!asking.forecaster) return requests;
  ask_later(*asking.forecaster, requests);
  measure(task, config, asking);
  return requests;
}

void Sweep::with_scoring(const Assignment& task, const Config& config, const Scored& model,
                         const std::function<void(const Scoring&)>& work) const {
  const auto truth = truth_of(task);
  const double added = study(task).noise;
  std::vector<double> noise = truth->data.own_noise;
  for (double& own : noise) own = std::hypot(added, own);
  const auto equations = noise.empty() ? std::make_unique<System>(config.system) : nullptr;
  const Series validation = truth->data.noisy(kValidationStream, added, data_seed(task));
  work({model.dynamics.get(), config, equations.get(), *truth, validation,
        noise.empty() ? truth->data.measured(added) : mean(noise), *task.backend, task.executor,
        false, model.forecaster ? &*model.forecaster : nullptr});
}

Json Sweep::summarise(const Assignment& task, const Config& config, const Record& scores) const {
  Json summary = summarise_scores(scores);
  const double noise = study(task).noise;
  summary["baselines"] =
      *baselines_.get(fmt::format("{} {} {}", study(task).system, noise, data_seed(task)), [&] {
        auto all = std::make_shared<Json>();
        with_scoring(task, config, {}, [&](const Scoring& scoring) {
          *all = summarise_baselines(
              scoring, scoring.truth.data.noisy(kTrainStream, noise, data_seed(task)));
        });
        return all;
      });
  return summary;
}

Record Sweep::measure(const Assignment& task, const Config& config, const Scored& model) const {
  Record scores;
  with_scoring(task, config, model, [&](const Scoring& scoring) {
    task.rung > 0 ? score_validation(scoring, scores) : void(scores = score(scoring));
  });
  for (const char* name : {"lyapunov", "lyapunov_error"}) {
    if (!scores.arrays.contains(name)) continue;
    for (double& rate : scores.arrays.at(name).values) rate /= truth_of(task)->recorded_timescale();
  }
  return scores;
}

void Sweep::train_and_score(const Assignment& task, const Config& config) const {
  TrainedCell trained = train(task, config);
  if (task.team.rank() != 0) return;
  StoredModel& stored = trained.model.stored;
  Scored model;
  if (stored.model) {
    model = {*truth_of(task), stored, task.executor};
  } else {
    model.forecaster = memory_of(study(task), task.candidate);
    answer_from(model.forecaster.value(), trained.forecasts);
  }
  const Record scores = measure(task, config, model);
  // A recording is learnt in time scales, whatever its own unit of time is.
  if (const double timescale = truth_of(task)->recorded_timescale();
      timescale != 1 && stored.model) {
    stored.model = stored.model->sped_up(1 / timescale);
    stored.dt *= timescale;
    for (std::string& side : trained.model.equations)
      side = fmt::format("({})/{}", side, timescale);
  }
  Json summary = summarise(task, config, scores);
  summary.update({{"status", trained.divergence.empty() ? "done" : "diverged"},
                  {"train_seconds", trained.seconds},
                  {"provenance", trained.provenance}});
  if (!trained.divergence.empty()) summary["reason"] = trained.divergence;
  if (!trained.model.equations.empty()) summary["equations"] = trained.model.equations;
  Record contents = stored.model ? stored.to_record() : Record{{}, {{"kind", "forecaster"}}};
  if (!trained.model.remark.empty()) {
    task.warn(contents.texts["remark"] = trained.model.remark);
    summary["remarks"].push_back(trained.model.remark);
  }
  contents.include("scores/", scores);
  contents.include("history/", trained.history);
  contents.texts["/settings"] = dump(json_of(plan_.cell_settings(study(task), task.candidate)));
  if (!task.folder.still_holds(task.claim)) throw Interrupted();
  RunFolder::commit_cell(model_folder(task), std::move(contents), summary);
  std::error_code error;
  std::filesystem::remove_all(trainer_folder(task.folder), error);
}

void Sweep::score_again(const Assignment& task, const Config& config) const {
  const TaskFolder model = model_folder(task);
  const Record file = RunFolder::read_result(model, kModelFormat);
  Json summary = Json::parse(file.text("summary"));
  Record scores = file.part("scores/");
  const Json settings = Json::parse(read_text_dataset(model.result(), "/settings", kModelFormat));
  if (!plan_.has_same_evaluation(study(task).system, settings_of(settings))) {
    if (file.text_or("kind", "") == "forecaster")
      throw std::runtime_error("a forecaster leaves no model to score again: use a new run folder");
    StoredModel stored = StoredModel::from_record(file);
    if (const double timescale = truth_of(task)->recorded_timescale(); timescale != 1)
      stored.model = stored.model->sped_up(timescale);
    scores = measure(task, config, {*truth_of(task), stored, task.executor});
    summary.update(summarise(task, config, scores));
    if (file.texts.contains("remark")) summary["remarks"].push_back(file.text("remark"));
  }
  Record contents;
  contents.include("scores/", scores);
  contents.texts["/settings"] = dump(json_of(keys_under(system(task).second, {"evaluate."})));
  if (!task.folder.still_holds(task.claim)) throw Interrupted();
  RunFolder::commit_cell(task.folder, std::move(contents), summary);
}

void Sweep::run(const Assignment& task) const {
  const bool leads = task.team.rank() == 0;
  if (!task.is_cell() && !leads) return;
  if (!task.is_cell()) return task.is_truth() ? make_truth(task) : make_data(task);
  const Config config = plan_.cell_config(study(task), task.candidate);
  if (!task.team.any(leads && model_folder(task).look().finished)) train_and_score(task, config);
  if (leads && !plan_.evaluation(study(task).system).empty()) score_again(task, config);
}

}  // namespace nearflow
