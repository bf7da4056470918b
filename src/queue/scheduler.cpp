// Decides which worker gets which task, as a pure state machine.
#include "queue/scheduler.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>
#include <utility>

namespace nearflow {

std::vector<int> best_candidates(const std::vector<Standing>& standings, int count) {
  double longest = 0;
  for (const Standing& own : standings)
    longest = std::fmax(longest, std::isnan(own.score) ? 0 : own.lasts);
  std::vector<int> ranked;
  for (int i = 0; i < std::ssize(standings); ++i) {
    if (!std::isnan(standings[i].score) && !(2 * standings[i].lasts < longest)) ranked.push_back(i);
  }
  std::ranges::stable_sort(ranked, {}, [&](int i) { return standings[i].score; });
  ranked.resize(std::min<std::size_t>(count, ranked.size()));
  return ranked;
}

double Scheduler::StudyShape::cost(int candidate, int rung) const {
  const double whole =
      candidate >= 0 ? costs[candidate]
                     : std::reduce(costs.begin(), costs.end()) / static_cast<double>(costs.size());
  return rung == 0 ? whole : (whole - scoring_cost) / std::pow(kHalvingFactor, rung);
}

Scheduler::Scheduler(int systems, std::vector<StudyShape> studies, bool has_truths)
    : systems_(systems),
      first_cell_(has_truths ? 2 * systems : systems),
      studies_(std::move(studies)) {
  for (int id = 0; id < first_cell_; ++id)
    tasks_.push_back({id % systems, id < systems ? Task::kData : Task::kTruth});
  for (int index = 0; index < std::ssize(studies_); ++index) {
    const StudyShape& study = studies_[index];
    const auto add = [&](int candidate, int seed, int rung) {
      tasks_.push_back({study.system, index, candidate, seed, rung, study.cost(candidate, rung)});
    };
    const int candidates = static_cast<int>(study.costs.size());
    searches_.push_back({size(), candidates, candidates, std::vector<Standing>(candidates)});
    for (int rung = study.rungs, left = candidates; rung >= 0; --rung, left = carried_on(left)) {
      for (int c = 0; c < left; ++c) add(rung == study.rungs ? c : -1, 0, rung);
    }
    for (int seed = 1; seed < study.seeds; ++seed) {
      for (int c = 0; c < (study.selects() ? 1 : candidates); ++c)
        add(study.selects() ? -1 : c, seed, 0);
    }
  }
  states_.assign(tasks_.size(), State::kWaiting);
  unsettled_ = size();
  for (int system = 0; system < systems; ++system) end_wait(system, true);
}

std::pair<double, int> Scheduler::priority(int id) const {
  return {tasks_[id].is_cell() ? -tasks_[id].cost : -std::numeric_limits<double>::infinity(), id};
}

void Scheduler::set_state(int id, State state) {
  const Task& task = tasks_[id];
  const int change = (state == State::kTaken ? 1 : 0) - (states_[id] == State::kTaken ? 1 : 0);
  states_[id] = state;
  if (task.is_truth()) {
    taken_truths_ += change;
    state == State::kReady ? void(ready_truths_.insert(id)) : void(ready_truths_.erase(id));
    return;
  }
  if (task.is_cell()) taken_cells_ += change;
  state == State::kReady ? void(ready_.insert(priority(id))) : void(ready_.erase(priority(id)));
}

std::optional<int> Scheduler::take() {
  std::optional<int> id;
  if (!ready_.empty()) id = ready_.begin()->second;
  if (!ready_truths_.empty() && (!id || (tasks_[*id].is_cell() && taken_truths_ <= taken_cells_)))
    id = *ready_truths_.begin();
  if (id) set_state(*id, State::kTaken);
  return id;
}

void Scheduler::put_back(int id) {
  if (states_[id] == State::kTaken) set_state(id, State::kReady);
}

void Scheduler::defer(int id) {
  if (states_[id] != State::kTaken) return;
  set_state(id, State::kWaiting);
  const State truth = state(truth_of(tasks_[id].system));
  if (truth >= State::kFinished) end_wait(id, truth == State::kFinished);
}

void Scheduler::finish(int id, Standing standing) { settle(id, State::kFinished, standing); }

void Scheduler::fail(int id) { settle(id, State::kFailed, {}); }

std::vector<int> Scheduler::take_news() { return std::exchange(news_, {}); }

void Scheduler::end_wait(int id, bool possible) {
  if (states_[id] != State::kWaiting) return;
  news_.push_back(id);
  set_state(id, State::kTaken);
  const bool is_futile =
      tasks_[id].is_cell() && state(truth_of(tasks_[id].system)) == State::kFailed;
  possible && !is_futile ? put_back(id) : fail(id);
}

void Scheduler::settle_system(const Task& task, bool possible) {
  for (int id = systems_; id < size(); ++id) {
    const Task& other = tasks_[id];
    if (other.system != task.system || (other.is_cell() && other.candidate < 0)) continue;
    if (!possible && states_[id] == State::kReady) set_state(id, State::kWaiting);
    end_wait(id, possible);
  }
}

void Scheduler::settle(int id, State state, Standing standing) {
  if (states_[id] != State::kReady && states_[id] != State::kTaken) return;
  set_state(id, state);
  --unsettled_;

  const Task& task = tasks_[id];
  if (!task.is_cell()) return settle_system(task, state == State::kFinished);
  ++settled_cells_;
  Search& search = searches_[task.study];
  const StudyShape& study = studies_[task.study];
  if (task.seed > 0 || !study.selects()) return;
  if (task.candidate >= 0) search.standings[task.candidate] = standing;
  if (--search.undecided > 0) return;

  // The next rung's tasks, or the winner's seeds, follow those that have just ended.
  const bool is_last = task.rung == 0;
  const int count = is_last ? study.seeds - 1 : carried_on(search.tasks);
  const std::vector<int> best = best_candidates(search.standings, is_last ? 1 : count);
  const int first = search.first_task + search.tasks;
  search = {first, count, count, std::vector<Standing>(search.standings.size())};
  for (int i = 0; i < count; ++i) {
    Task& next = tasks_[first + i];
    if (const int place = is_last ? 0 : i; place < std::ssize(best)) next.candidate = best[place];
    next.cost = study.cost(next.candidate, next.rung);
    end_wait(first + i, next.candidate >= 0);
  }
}

}  // namespace nearflow
