#include "experiment/sweep.hpp"

#include <fmt/format.h>

#include "core/statistics.hpp"
#include "core/text.hpp"
#include "experiment/resumable_training.hpp"
#include "io/model_file.hpp"
#include "io/record_file.hpp"
#include "metrics/scoring.hpp"

namespace nearflow {
namespace {

Json summarise(const Record& scores, const TrainedCell& cell) {
  Json summary{{"status", cell.divergence.empty() ? "done" : "diverged"},
               {"lyapunov", scores.values("lyapunov")},
               {"train_seconds", cell.seconds},
               {"provenance", cell.provenance},
               {"remarks", Json::array()}};
  for (const Metric& metric : metrics())
    summary[metric.name] =
        scores.arrays.contains(metric.name) ? Json(scores.number(metric.name)) : Json();
  if (!cell.divergence.empty()) summary["reason"] = cell.divergence;
  if (!cell.model.equations.empty()) summary["equations"] = cell.model.equations;
  for (const auto& remark : scores.texts) summary["remarks"].push_back(remark.second);
  return summary;
}

/// A method without a training loop is quick, so it runs on one member and keeps no checkpoints.
TrainedCell solve(const Assignment& task, const TrainingSettings& settings,
                  const TrainingData& data) {
  if (task.team.rank() != 0) return {};
  task.allow_interruption(true);
  const auto began = std::chrono::steady_clock::now();
  TrainedCell cell{settings.method->solve(settings, data, task.executor)};
  cell.seconds = std::chrono::duration<double>(std::chrono::steady_clock::now() - began).count();
  note_environment(task, 0, cell.provenance);
  return cell;
}

/// A recording is learnt in time scales, whatever its own unit of time is.
void restore_time(double timescale, StoredModel& stored, Record& scores) {
  stored.model = stored.model->sped_up(1 / timescale);
  stored.dt *= timescale;
  for (const char* name : {"lyapunov", "lyapunov_error"}) {
    for (double& rate : scores.arrays.at(name).values) rate /= timescale;
  }
}

}  // namespace

Scheduler Sweep::schedule() const {
  std::vector<Scheduler::StudyShape> shapes;
  for (const Study& study : plan_.studies) {
    std::vector<double> costs(study.candidates());
    for (int c = 0; c < study.candidates(); ++c) costs[c] = plan_.cell_cost(study, c);
    const auto system = std::distance(plan_.systems.begin(), plan_.systems.find(study.system));
    shapes.push_back({static_cast<int>(system), costs, static_cast<int>(study.seeds.size())});
  }
  return {static_cast<int>(plan_.systems.size()), shapes};
}

TaskFolder Sweep::folder(const Task& task) const {
  return task.is_cell() ? run_.cell(cell_id(task)) : run_.system(system(task).first);
}

double Sweep::cost_of_steps(const Task& task, int steps) const {
  if (!task.is_cell()) return 0;
  return plan_.training_cost(study(task), task.candidate) * steps /
         study(task).training(task.candidate).steps;
}

std::pair<std::string, double> Sweep::outcome(const Task& task) const {
  if (!task.is_cell()) return {"data and true statistics are ready", 0};
  const Json summary = run_.summary(cell_id(task));
  return {fmt::format("{}, trained in {}", summary.at("status").get<std::string>(),
                      format_duration(summary.at("train_seconds"))),
          number_or_nan(summary.at(study(task).selection_score()))};
}

void Sweep::prepare_system(const Assignment& task) const {
  Settings settings = system(task).second;
  const Config config = parse_config(settings);
  const Truth truth =
      parse_recording(settings).files.empty()
          ? Truth::compute(System(config.system), config, *task.backend, task.executor)
          : pin_recording(settings, &run_, task.executor);
  if (settings != system(task).second)
    throw InputError("the recordings have changed since the job was given");
  task.folder.commit(encode_record(truth.to_record(), kSystemFormat));
}

void Sweep::run(const Assignment& task) const {
  if (!task.is_cell()) return task.team.rank() == 0 ? prepare_system(task) : void();
  const double noise = study(task).noise;
  const Config config = plan_.cell_config(study(task), task.candidate);
  std::shared_ptr<const Truth> truth;
  std::shared_ptr<const TrainingData> data;
  as_one(task.team, [&] {
    const Path file = run_.system(system(task).first).result();
    truth = truths_.get(file, [&] {
      return std::make_shared<Truth>(Truth::from_record(read_record(file, kSystemFormat)));
    });
    data = datasets_.get(fmt::format("{} {}", file.string(), noise), [&] {
      return std::make_shared<TrainingData>(truth->data, noise, config.data.seed, truth->variables);
    });
  });
  TrainedCell trained =
      config.train.method->solve != nullptr
          ? solve(task, config.train, *data)
          : train_resumably(task, config.train, *data, seed(task), checkpoint_seconds_);
  if (task.team.rank() != 0) return;

  const bool recorded = !truth->data.own_noise.empty();
  const auto equations = recorded ? nullptr : std::make_unique<System>(config.system);
  StoredModel& stored = trained.model.stored;
  Record scores = score({*stored.model, config, equations.get(), *truth, data->validation,
                         recorded ? mean(data->noise) : noise, *task.backend, task.executor});
  if (!trained.model.remark.empty()) task.warn(scores.texts["training"] = trained.model.remark);
  if (recorded) {
    const double timescale = truth->prepared.number("recorded_timescale");
    restore_time(timescale, stored, scores);
    for (std::string& side : trained.model.equations)
      side = fmt::format("({})/{}", side, timescale);
  }
  Record contents = stored.to_record();
  contents.include("scores/", scores);
  contents.include("history/", trained.history);
  contents.texts["/settings"] = dump(json_of(plan_.cell_settings(study(task), task.candidate)));
  if (!task.folder.still_holds(task.claim)) throw Interrupted();
  run_.commit_cell(cell_id(task), std::move(contents), summarise(scores, trained));
}

}  // namespace nearflow
