// Runs the families, and keeps the best candidate of each kind.
#include "fit/contest.hpp"

#include <fmt/format.h>
#include <algorithm>

#include "fit/calibration.hpp"
#include "fit/equations_candidate.hpp"
#include "fit/family.hpp"
#include "fit/score.hpp"

namespace nearflow {

namespace {

/// Drift and diffusion that another candidate outdoes are no explanation.
void weigh_noise(Contest& contest) {
  std::vector<Candidate>& all = contest.candidates;
  const auto driven = std::ranges::find_if(all, &Candidate::is_noise_driven);
  if (driven != all.end() && (contest.evidence().is_white_noise() ||
                              !std::ranges::all_of(all, [&](const Candidate& other) {
                                return driven->withstands(other);
                              })))
    all.erase(driven);
}

/// Models that the score cannot tell apart are equally good estimates, so their distance is doubt.
void widen_by_ties(Candidate& best, const std::vector<Candidate>& candidates) {
  for (const Candidate& other : candidates) {
    if (best.leaves_only_noise || best.is_noise_driven || other.is_rival() || other.was_brief ||
        other.exponents.empty() || best.exponents.empty() || !other.ties(best))
      continue;
    // One that is unsure of itself explains its own distance.
    const double excess =
        std::pow(best.exponents[0] - other.exponents[0], 2) - std::pow(other.errors[0], 2);
    best.errors[0] = std::sqrt(std::pow(best.errors[0], 2) + std::max(0.0, excess));
  }
}

}  // namespace

void weigh_equations(std::vector<Candidate>& all) {
  for (Candidate& own : all) {
    if (!own.equations || !own.leaves_only_noise || own.score.gains.size() == 0 || !own.analyse)
      continue;
    const auto better = std::ranges::find_if(all, [&](const Candidate& other) {
      return !own.score.reaches(other.score, calibrated::kLeastShareOfExact);
    });
    if (better != all.end())
      own = fallen_short(own, fmt::format("what is left is no noise, since the candidate '{}' "
                                          "forecasts far better",
                                          better->kind));
  }
}

Contest::Contest(const Problem& given, const Executor& executor) : problem(given) {
  const std::vector<Family>& families = *problem.families;
  std::vector<std::optional<Candidate>> found(families.size());
  const auto run = [&](int index, Family::Fitter* fit) {
    const Family& family = families[index];
    // The search for a graph also finds the terms of many columns.
    const bool is_tried = problem.plan.tries(family.kind) ||
                          (family.kind == std::string("graph") && problem.plan.tries("terms"));
    if (fit == nullptr || (family.role == Role::kModel && !is_tried)) return;
    if (!family.takes_own_times && !problem.rows.is_faithful) return;
    std::vector<Candidate> all = fit(*this, executor);
    std::ranges::reverse(all);
    for (Candidate& own : all) {
      if ((own.analyse || own.forecast) && own.score.gains.size() == 0)
        own.score = score_forecasts(own.home ? *own.home : problem, own, executor);
    }
    // Of equals the first is kept, and either replaces what the family had found alone.
    std::ranges::stable_sort(all, {}, [](const Candidate& own) { return own.score.skill(); });
    for (Candidate& own : all) {
      if (own.kind.empty()) own.kind = family.kind;
      const auto place = std::ranges::find(families, own.kind, &Family::kind);
      own.role = place->role;
      found[place - families.begin()] = std::move(own);
    }
    if (!all.empty() && found[index] && (is_in_turn || !found[index]->was_brief))
      problem.progress.result(*found[index]);
  };
  const auto gather = [&] {
    candidates.clear();
    for (const auto& own : found) {
      if (own) candidates.push_back(*own);
    }
    weigh_equations(candidates);
    for (Candidate& own : candidates) {
      // A rival knows nothing of inputs.
      own.may_be_result =
          problem.plan.tries(own.kind) && !own.is_void && own.role != Role::kNull &&
          (!own.is_rival() || (problem.grid.input_names.empty() && own.fault.empty()));
    }
  };
  problem.progress.stage("fitting the candidates", 0);
  executor.for_each(static_cast<int>(families.size()), [&](int i) { run(i, families[i].alone); });
  is_in_turn = true;
  gather();
  for (int i = 0; i < std::ssize(families); ++i) {
    if (families[i].in_turn == nullptr) continue;
    run(i, families[i].in_turn);
    gather();
  }
  weigh_noise(*this);
  const Evidence all = evidence();
  if (const Assessment* model = all.model())
    widen_by_ties(candidates[model - all.candidates.data()], candidates);
}

Evidence Contest::evidence() const {
  return {.candidates = {candidates.begin(), candidates.end()},
          .timescale = problem.rows.timescale,
          .cycles = problem.cycles,
          .cycles_in_run = problem.typical_run() / problem.period,
          .has_held_out = problem.hold_out > 0};
}

bool Contest::is_settled(const Candidate* challenger) const {
  return std::ranges::any_of(candidates, [&](const Candidate& own) {
    if (!problem.plan.tries(own.kind)) return false;
    if (own.is_noise_driven) return challenger == nullptr || own.withstands(*challenger);
    return (own.leaves_only_noise || own.is_regular) &&
           (own.equations || challenger == nullptr || own.ties(*challenger));
  });
}

bool Contest::is_answered() const {
  Contest now = *this;
  weigh_noise(now);
  const Evidence all = now.evidence();
  const Assessment* model = all.model();
  if (model == nullptr || model->explains()) return model != nullptr;
  // A map that would agree with almost any positive exponent has not answered.
  const Motion motion = judge(all).motion;
  return motion == Motion::kRegular ||
         (motion == Motion::kChaotic &&
          calibrated::kSharp * model->errors[0] < model->exponents[0]);
}

bool Contest::can_be_caught_by(const Candidate& brief) const {
  return is_led_by(brief) ||
         (!is_settled(&brief) && std::ranges::all_of(candidates, [&](const Candidate& own) {
           return brief.score.skill() > calibrated::kPromisingShare * own.score.skill() /
                                            (own.is_rival() ? calibrated::kSurvivingShare : 1);
         }));
}

bool Contest::is_led_by(const Candidate& candidate) const {
  return std::ranges::none_of(candidates, [&](const Candidate& own) {
    return own.may_be_result && ((own.equations && own.leaves_only_noise) || own.ties(candidate) ||
                                 (own.is_noise_driven && own.withstands(candidate)));
  });
}

}  // namespace nearflow
