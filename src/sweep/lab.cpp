#include "sweep/lab.hpp"

#include <fmt/format.h>

#include "metrics/scoring.hpp"
#include "store/model_file.hpp"
#include "store/record_file.hpp"
#include "sweep/resumable_training.hpp"
#include "sweep/survey.hpp"

namespace nearflow {
namespace {

Json summarise(const Record& scores, const TrainingState& state, bool diverged) {
  Json summary{{"status", diverged ? "diverged" : "done"},
               {"lyapunov", scores.values("lyapunov")},
               {"train_seconds", state.seconds}};
  for (const std::string& name : score_names()) summary[name] = scores.number(name);
  if (diverged) {
    summary["reason"] = fmt::format("training blew up at step {}; the model of step {} is scored",
                                    state.step - state.bad_steps_in_a_row, state.best_step);
  }
  summary["remarks"] = Json::array();
  for (const auto& remark : scores.texts) summary["remarks"].push_back(remark.second);
  return summary;
}

class ExperimentLab : public Lab {
 public:
  void prepare_system(const Assignment& task) override {
    const Settings& settings = task.plan.systems.at(task.system);
    const System system(settings);
    Record record = Truth::compute(system, settings, task.backend, task.executor).to_record();
    record.texts["variables"] = fmt::format("{}", fmt::join(system.variables(), "\n"));
    task.folder.commit(encode_record(record, kSystemFormat));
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

    const System system(settings);
    const StoredModel model{trained.state.best_network(), truth->data.scaling, truth->data.dt,
                            system.variables()};
    const Record scores = score({model.network, settings, system, *truth, data->validation,
                                 study.noise, task.backend, task.executor});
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
