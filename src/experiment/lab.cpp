#include "experiment/lab.hpp"

#include <fmt/format.h>

#include "core/statistics.hpp"
#include "experiment/recorded_system.hpp"
#include "experiment/resumable_training.hpp"
#include "experiment/survey.hpp"
#include "io/model_file.hpp"
#include "io/record_file.hpp"
#include "metrics/scoring.hpp"

namespace nearflow {
namespace {

Json summarise(const Record& scores, const TrainingState& state, bool diverged) {
  Json summary{{"status", diverged ? "diverged" : "done"},
               {"lyapunov", scores.values("lyapunov")},
               {"train_seconds", state.seconds}};
  for (const std::string& name : score_names())
    summary[name] = scores.arrays.contains(name) ? Json(scores.number(name)) : Json();
  if (diverged) {
    summary["reason"] = fmt::format("training blew up at step {}; the model of step {} is scored",
                                    state.step - state.bad_steps_in_a_row, state.best_step);
  }
  summary["remarks"] = Json::array();
  for (const auto& remark : scores.texts) summary["remarks"].push_back(remark.second);
  return summary;
}

/// A recording is learnt in time scales, whatever its own unit of time is.
void restore_time(double timescale, StoredModel& model, Record& scores) {
  model.network = sped_up(model.network, 1 / timescale);
  model.dt *= timescale;
  for (const char* name : {"lyapunov", "lyapunov_error"}) {
    for (double& rate : scores.arrays.at(name).values) rate /= timescale;
  }
}

class ExperimentLab : public Lab {
 public:
  void prepare_system(const Assignment& task) override {
    const Settings& settings = task.plan.systems.at(task.system);
    Truth truth;
    if (is_recorded(settings)) {
      const Recording recording = load_recording(settings, task.executor);
      for (const std::string& note : recording.notes)
        task.warn(fmt::format("{}: {}", task.system, note));
      truth.data = dataset_of(recording, kUsuallyHeldOut);
      truth.variables = recording.variables;
      truth.prepared.put("recorded_timescale", recording.timescale);
    } else {
      truth = Truth::compute(System(settings), settings, task.backend, task.executor);
    }
    task.folder.commit(encode_record(truth.to_record(), kSystemFormat));
  }

  void run_cell(const Assignment& task) override {
    const Study& study = *task.study;
    const Settings settings = task.plan.cell_settings(study, task.candidate);
    std::shared_ptr<const Truth> truth;
    std::shared_ptr<const TrainingData> data;
    as_one(task.team, [&] {
      const Path file = task.run.system(task.system).result();
      truth = truths_.get(file, [&] {
        return std::make_shared<Truth>(Truth::from_record(read_record(file, kSystemFormat)));
      });
      data = datasets_.get(fmt::format("{} {}", file.string(), study.noise), [&] {
        return std::make_shared<TrainingData>(truth->data, study.noise,
                                              settings.integer("data.seed"));
      });
    });
    const TrainedCell trained = train_resumably(task, settings, *data);
    if (task.team.rank() != 0) return;

    const bool recorded = is_recorded(settings);
    const auto system = recorded ? nullptr : std::make_unique<System>(settings);
    StoredModel model{trained.state.best_network(), truth->data.scaling, truth->data.dt,
                      truth->variables};
    Record scores =
        score({model.network, settings, system.get(), *truth, data->validation,
               recorded ? mean(data->noise) : study.noise, task.backend, task.executor});
    if (recorded) restore_time(truth->prepared.number("recorded_timescale"), model, scores);
    Record contents = model.to_record();
    contents.include("scores/", scores);
    contents.include("history/", trained.state.history());
    contents.texts["/settings"] = dump(json_of(settings));
    Json summary = summarise(scores, trained.state, trained.diverged);
    summary["provenance"] = trained.provenance;
    if (!task.folder.still_holds(task.claim)) throw Interrupted();
    task.run.commit_cell(task.cell_id(), std::move(contents), summary);
  }

 private:
  Recent<Truth, 2> truths_;
  Recent<TrainingData, 3> datasets_;
};

}  // namespace

std::unique_ptr<Lab> make_lab() { return std::make_unique<ExperimentLab>(); }

}  // namespace nearflow
