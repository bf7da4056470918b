#include "experiment/survey.hpp"

#include <algorithm>
#include <set>

#include "queue/scheduler.hpp"

namespace nearflow {
namespace {

class Surveyor {
 public:
  Surveyor(const RunFolder& folder, const Plan& plan, Survey& survey)
      : folder_(folder), plan_(plan), survey_(survey), pulse_(folder.heartbeats()) {
    for (std::string& id : list_folder(folder.root() / "cells")) started_.insert(std::move(id));
    for (const auto& system : plan.systems) {
      const TaskFolder task = folder.system(system.first);
      const TaskState state = task.look();
      if (!state.failed()) continue;
      failed_systems_[system.first] = {
          {"reason", "its system could not be prepared: " + task.failure_reason(state)},
          {"log", task.log().string()}};
    }
    for (const Json& report : pulse_.living()) {
      ++survey.living_jobs;
      survey.rate += report.value("rate", 0.0);
    }
  }

  void add(const Study& study) {
    std::vector<Json>& cells = survey_.cells;
    const std::size_t first = cells.size();
    const int candidates = study.candidates();
    std::vector<double> scores;
    bool decided = true;
    for (int candidate = 0; candidate < candidates; ++candidate) {
      const Json& cell = cells.emplace_back(describe(study, candidate, study.seeds[0]));
      scores.push_back(number_or_nan(cell.at(study.selection_score())));
      decided = decided && cell.at("status") != "pending" && cell.at("status") != "running";
    }
    std::optional<int> winner = 0;
    if (candidates > 1) winner = decided ? pick_winner(scores) : std::nullopt;
    if (winner) cells[first + *winner]["selected"] = true;

    for (auto seed = study.seeds.begin() + 1; seed != study.seeds.end(); ++seed) {
      Json& cell =
          cells.emplace_back(winner ? describe(study, *winner, *seed) : blank(study, {}, *seed));
      cell["selected"] = true;
      if (!winner && decided)
        cell.update({{"status", "failed"}, {"reason", "no cell of its search has a score"}});
      if (!winner && !decided) survey_.cost_left += plan_.cell_cost(study, candidates / 2);
      // A search that was retried may have changed its winner. The earlier one's cells stay.
      for (int candidate = 0; candidate < candidates; ++candidate) {
        const std::string id = candidate == winner ? "" : study.cell_id(candidate, *seed);
        if (started_.contains(id) && folder_.cell(id).look().finished)
          cells.push_back(describe(study, candidate, *seed));
      }
    }
  }

 private:
  static Json blank(const Study& study, std::optional<int> candidate, int seed) {
    Json cell = Json::object();
    for (const Metric& metric : metrics()) cell[metric.name] = nullptr;
    for (const char* name : {"lyapunov", "train_seconds", "model", "reason", "log"})
      cell[name] = nullptr;
    cell["id"] = study.cell_id(candidate, seed);
    cell["system"] = study.system;
    cell["noise"] = study.noise;
    cell["seed"] = seed;
    cell["method"] = study.method;
    cell["hyperparameters"] = json_of(candidate ? study.hyperparameters(*candidate) : Settings());
    cell["selected"] = false;
    cell["status"] = "pending";
    return cell;
  }

  Json describe(const Study& study, int candidate, int seed) {
    Json cell = blank(study, candidate, seed);
    const std::string id = cell["id"];
    const TaskFolder task = folder_.cell(id);
    const TaskState state = started_.contains(id) ? task.look() : TaskState();
    if (started_.contains(id)) cell["log"] = task.log().string();
    if (state.finished) {
      try {
        cell.update(folder_.summary(id));
        cell["model"] = task.result().string();
      } catch (const DamagedFile& error) {
        cell["reason"] = survey_.damage.emplace_back(error.what());
        survey_.cost_left += plan_.cell_cost(study, candidate);
      }
    } else if (state.failed()) {
      cell.update({{"status", "failed"}, {"reason", task.failure_reason(state)}});
    } else if (failed_systems_.contains(study.system)) {
      cell["status"] = "failed";
      cell.update(failed_systems_.at(study.system));
    } else {
      const int steps = study.training(candidate).steps;
      int step = state.checkpoint_step;
      if (const auto job =
              task.holder(state, [&](const std::string& name) { return pulse_.is_alive(name); })) {
        cell["status"] = "running";
        cell["job"] = *job;
        step = std::max(step, pulse_.report_of(*job)
                                  .value_or(Json::object())
                                  .value("steps", Json::object())
                                  .value(id, 0));
      }
      cell["step"] = step;
      cell["steps"] = steps;
      survey_.cost_left +=
          plan_.cell_cost(study, candidate) - plan_.training_cost(study, candidate) * step / steps;
    }
    return cell;
  }

  const RunFolder& folder_;
  const Plan& plan_;
  Survey& survey_;
  Pulse pulse_;
  std::set<std::string> started_;
  std::map<std::string, Json> failed_systems_;
};

}  // namespace

Survey::Survey(const RunFolder& folder, const Plan& plan) {
  Surveyor surveyor(folder, plan, *this);
  for (const Study& study : plan.studies) surveyor.add(study);
}

int Survey::count(const std::string& status) const {
  return static_cast<int>(std::count_if(
      cells.begin(), cells.end(), [&](const Json& cell) { return cell.at("status") == status; }));
}

}  // namespace nearflow
