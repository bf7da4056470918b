// The state of a plan's cells, from the run folder alone.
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
      const TaskFolder task = folder.system(system.first, plan.evaluation_of_truth(system.first));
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
    const int candidates = study.candidates();
    if (study.keeps_all() || candidates == 1) {
      for (const int seed : study.seeds) {
        for (int candidate = 0; candidate < candidates; ++candidate)
          cells.emplace_back(describe(study, candidate, seed))["selected"] = true;
      }
      return;
    }
    const std::optional<std::vector<int>> best = search(study);
    const int winner = best && !best->empty() ? best->front() : -1;
    const double winners_cost =
        best ? 0 : mean_cost(study, Range{0, candidates}.indices(), 0, false);
    for (auto seed = study.seeds.begin() + 1; seed != study.seeds.end(); ++seed) {
      Json& cell = cells.emplace_back(winner >= 0 ? describe(study, winner, *seed)
                                                  : blank(study, {}, *seed));
      cell["selected"] = true;
      if (winner < 0 && best)
        cell.update({{"status", "failed"},
                     {"reason", "every cell of its search diverged, or has no score"}});
      survey_.cost_left += winners_cost;
      // A search that has grown or was retried may have a new winner. The earlier one's cells stay.
      for (int candidate = 0; candidate < candidates; ++candidate) {
        if (candidate != winner) add_if_trained(study, candidate, *seed);
      }
    }
  }

 private:
  static bool is_open(const Json& cell) {
    return cell.at("status") == "pending" || cell.at("status") == "running";
  }

  /// Adds the cells of the first seed. Returns the winner or none, once that is decided.
  std::optional<std::vector<int>> search(const Study& study) {
    const std::size_t first = survey_.cells.size();
    survey_.cells.resize(first + study.candidates());
    const std::span cells = std::span(survey_.cells).subspan(first);
    const int seed = study.seeds[0];
    std::vector<int> left = Range{0, study.candidates()}.indices();
    for (int rung = study.rungs(), count = study.candidates(); rung >= 0; --rung) {
      std::vector<Standing> standings(cells.size());
      bool decided = true;
      for (const int candidate : left) {
        Json& cell = cells[candidate] = describe(study, candidate, seed, rung);
        standings[candidate] = study.standing(cell);
        decided = decided && !is_open(cell);
      }
      count = rung > 0 ? carried_on(count) : 1;
      for (const int candidate : left) {
        Json& cell = cells[candidate];
        if (rung == 0 || is_open(cell) || cell["status"] == "failed") continue;
        cell["status"] = decided ? "stopped" : "pending";
        cell["stopped_at"] = decided ? Json(study.step_of(candidate, rung)) : Json();
        if (decided && has_result(study, candidate, seed)) cell = describe(study, candidate, seed);
      }
      if (!decided) {
        for (; rung > 0; --rung, count = carried_on(count))
          survey_.cost_left += count * mean_cost(study, left, rung - 1, true);
        return {};
      }
      left = best_candidates(standings, count);
    }
    if (!left.empty()) cells[left[0]]["selected"] = true;
    return left;
  }

  bool has_result(const Study& study, int candidate, int seed) const {
    const std::string id = study.cell_id(candidate, seed);
    return started_.contains(id) &&
           folder_.cell(id, 0, plan_.evaluation(study.system)).look().finished;
  }

  /// A model that only has scores under other settings is shown without them.
  void add_if_trained(const Study& study, int candidate, int seed) {
    const std::string id = study.cell_id(candidate, seed);
    if (!started_.contains(id) || !folder_.cell(id).look().finished) return;
    if (has_result(study, candidate, seed))
      return survey_.cells.push_back(describe(study, candidate, seed));
    survey_.cells.emplace_back(blank(study, candidate, seed))
        .update({{"status", "stopped"},
                 {"model", folder_.cell(id).result().string()},
                 {"remarks", {"its search has a new winner, so it was not scored again"}}});
  }

  /// From a step to the end of a rung.
  double cost_of(const Study& study, int candidate, int rung, int step) const {
    const int steps = study.training(candidate).steps;
    const int end = rung > 0 ? study.step_of(candidate, rung) : steps;
    return plan_.training_cost(study, candidate) * std::max(0, end - step) / steps +
           (rung > 0 ? 0 : plan_.scoring_cost(study.system));
  }

  /// Of reaching `rung`, from the start or `from_below`, for one of `candidates` not yet chosen.
  double mean_cost(const Study& study, const std::vector<int>& candidates, int rung,
                   bool from_below) const {
    double sum = 0;
    for (const int candidate : candidates)
      sum += cost_of(study, candidate, rung, from_below ? study.step_of(candidate, rung + 1) : 0);
    return sum / static_cast<double>(candidates.size());
  }

  Json blank(const Study& study, std::optional<int> candidate, int seed) const {
    Json cell = Json::object();
    for (const Metric& metric : metrics()) cell[metric.name] = nullptr;
    for (const char* name : {"lyapunov", "train_seconds", "model", "reason", "log", "baselines"})
      cell[name] = nullptr;
    cell["id"] = study.cell_id(candidate, seed);
    cell["dataset"] = study.system;
    const bool has_place = plan_.places.contains(study.system);
    cell["system"] =
        has_place ? json_of(plan_.systems.at(study.system).at("system.name")) : Json(study.system);
    cell["data"] = json_of(has_place ? plan_.places.at(study.system) : Settings());
    cell["noise"] = study.noise;
    cell["seed"] = seed;
    cell["method"] = study.method;
    cell["hyperparameters"] = json_of(candidate ? study.hyperparameters(*candidate) : Settings());
    cell["selected"] = false;
    cell["status"] = "pending";
    return cell;
  }

  Json describe(const Study& study, int candidate, int seed, int rung = 0) {
    Json cell = blank(study, candidate, seed);
    const std::string id = cell["id"];
    const TaskFolder model = folder_.cell(id, study.step_of(candidate, rung));
    const TaskFolder task =
        folder_.cell(id, study.step_of(candidate, rung), plan_.evaluation(study.system));
    const TaskState state = started_.contains(id) ? task.look() : TaskState();
    if (started_.contains(id)) cell["log"] = task.log().string();
    if (state.finished) {
      try {
        cell.update(RunFolder::summary(task));
        cell["model"] = model.result().string();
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
      const bool is_trained =
          started_.contains(id) && task.result() != model.result() && model.look().finished;
      int step = is_trained ? steps : state.checkpoint_step;
      if (const auto job =
              task.holder(state, [&](const std::string& name) { return pulse_.is_alive(name); })) {
        cell["status"] = "running";
        cell["job"] = *job;
        const Json report = pulse_.report_of(*job).value_or(Json::object());
        step = std::max(step, report.value("steps", Json::object()).value(id, 0));
        cell["loss"] = report.value("losses", Json::object()).value(id, Json());
      }
      cell["step"] = step;
      cell["steps"] = steps;
      survey_.cost_left += cost_of(study, candidate, rung, step);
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
