#include "queue/scheduler.hpp"

#include <cmath>
#include <limits>
#include <numeric>
#include <utility>

namespace nearflow {

std::optional<int> pick_winner(const std::vector<double>& scores) {
  std::optional<int> winner;
  for (int i = 0; i < std::ssize(scores); ++i) {
    if (!std::isnan(scores[i]) && (!winner || scores[i] < scores[*winner])) winner = i;
  }
  return winner;
}

Scheduler::Scheduler(int systems, std::vector<StudyShape> studies)
    : systems_(systems), studies_(std::move(studies)) {
  for (int system = 0; system < systems; ++system) tasks_.push_back({system});
  for (int index = 0; index < std::ssize(studies_); ++index) {
    const StudyShape& study = studies_[index];
    const int candidates = static_cast<int>(study.costs.size());
    searches_.push_back({size(), candidates, std::vector(candidates, std::nan(""))});
    for (int c = 0; c < candidates; ++c)
      tasks_.push_back({study.system, index, c, 0, study.costs[c]});
    const double typical = std::reduce(study.costs.begin(), study.costs.end()) / candidates;
    for (int seed = 1; seed < study.seeds; ++seed)
      tasks_.push_back({study.system, index, candidates == 1 ? 0 : -1, seed, typical});
  }
  states_.assign(tasks_.size(), State::kWaiting);
  unsettled_ = size();
  for (int system = 0; system < systems; ++system) end_wait(system, true);
}

std::pair<double, int> Scheduler::priority(int id) const {
  return {tasks_[id].is_cell() ? -tasks_[id].cost : -std::numeric_limits<double>::infinity(), id};
}

std::optional<int> Scheduler::take() {
  if (ready_.empty()) return {};
  const int id = ready_.extract(ready_.begin()).value().second;
  states_[id] = State::kTaken;
  return id;
}

void Scheduler::put_back(int id) {
  if (states_[id] != State::kTaken) return;
  states_[id] = State::kReady;
  ready_.insert(priority(id));
}

void Scheduler::finish(int id, double score) { settle(id, State::kFinished, score); }

void Scheduler::fail(int id) { settle(id, State::kFailed, std::nan("")); }

std::vector<int> Scheduler::take_news() { return std::exchange(news_, {}); }

void Scheduler::end_wait(int id, bool possible) {
  if (states_[id] != State::kWaiting) return;
  news_.push_back(id);
  states_[id] = State::kTaken;
  possible ? put_back(id) : fail(id);
}

void Scheduler::settle(int id, State state, double score) {
  if (states_[id] != State::kReady && states_[id] != State::kTaken) return;
  ready_.erase(priority(id));
  states_[id] = state;
  --unsettled_;

  const Task& task = tasks_[id];
  if (!task.is_cell()) {
    for (int cell = 0; cell < size(); ++cell) {
      if (tasks_[cell].system == task.system && tasks_[cell].candidate >= 0)
        end_wait(cell, state == State::kFinished);
    }
    return;
  }
  Search& search = searches_[task.study];
  const int candidates = static_cast<int>(search.scores.size());
  if (task.seed > 0 || candidates == 1) return;
  search.scores[task.candidate] = score;
  if (--search.undecided > 0) return;
  const std::optional<int> winner = pick_winner(search.scores);
  const StudyShape& study = studies_[task.study];
  for (int seed = 1; seed < study.seeds; ++seed) {
    const int cell = search.first_task + candidates + seed - 1;
    if (winner) {
      tasks_[cell].candidate = *winner;
      tasks_[cell].cost = study.costs[*winner];
    }
    end_wait(cell, winner.has_value());
  }
}

}  // namespace nearflow
