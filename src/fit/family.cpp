#include "fit/family.hpp"

#include "core/error.hpp"
#include "fit/calibration.hpp"
#include "fit/verdict.hpp"

namespace nearflow {

// NOLINTBEGIN(readability-redundant-declaration): it is so only where the layer is one file.
using Fitter = std::vector<Candidate>(const Contest&, const Executor&);
Fitter fit_equations, fit_terms, fit_lines, fit_trend, fit_cycle, fit_linear_noise, fit_drift,
    fit_narx, fit_map, fit_network;
using Follower = Followed(const StoredFit&, const Measurements&, const Executor&);
Follower follow_equations, follow_lines, follow_cycle, follow_map, follow_network;
// NOLINTEND(readability-redundant-declaration)

const std::vector<Family>& families() {
  using enum Family::Role;
  static const std::vector<Family> table{
      {"equations", kModel, 0, fit_equations, follow_equations},
      {"terms", kModel, 0, fit_terms, follow_equations},
      {"lines", kRival, 0, fit_lines, follow_lines},
      {"trend", kRival, 0, fit_trend, follow_cycle},
      {"cycle", kRival, 0, fit_cycle, follow_cycle},
      {"linear", kNull, 0, fit_linear_noise, nullptr},
      {"drift", kModel, 1, fit_drift, follow_equations},
      {"narx", kModel, 2, fit_narx, follow_equations},
      {"map", kModel, 3, fit_map, follow_map},
      {"network", kModel, 4, fit_network, follow_network},
  };
  return table;
}

std::vector<std::string> kinds_of_model() {
  std::vector<std::string> kinds;
  for (const Family& family : families()) {
    // Given equations have a flag of their own.
    if (family.role != Family::Role::kNull && family.fit != fit_equations)
      kinds.emplace_back(family.kind);
  }
  return kinds;
}

const Family& family_of(const std::string& kind) {
  const auto found = std::ranges::find(families(), kind, &Family::kind);
  if (found == families().end())
    throw InputError("this release knows no model of the kind '" + kind + "'");
  return *found;
}

bool Contest::is_settled(const Candidate* challenger) const {
  return std::ranges::any_of(candidates, [&](const Candidate& own) {
    if (!problem.plan.tries(own.kind)) return false;
    if (own.is_noise_driven()) return challenger == nullptr || withstands(own, *challenger);
    return (own.leaves_only_noise || own.is_regular) &&
           (own.equations || challenger == nullptr || ties(own, *challenger));
  });
}

bool Contest::is_open_to(const Candidate& brief) const {
  // A map that would agree with almost any positive exponent has not answered.
  const auto has_answered = [&](const Candidate& own) {
    const Verdict verdict = judge(problem, candidates, &own);
    return !is_rival(own) && !own.is_void() &&
           (verdict.word == "regular" ||
            (verdict.word == "chaotic" && 2 * own.errors[0] < own.exponents[0]));
  };
  const auto is_within_reach = [&](const Candidate& own) {
    return brief.score.skill() > calibrated::kPromisingShare * own.score.skill() /
                                     (is_rival(own) ? calibrated::kSurvivingShare : 1);
  };
  return !is_settled(&brief) && std::ranges::none_of(candidates, has_answered) &&
         std::ranges::all_of(candidates, is_within_reach);
}

bool Contest::is_led_by(const Candidate& candidate) const {
  return std::ranges::none_of(candidates, [&](const Candidate& own) {
    return may_be_result(problem, own) &&
           ((own.equations && own.leaves_only_noise) || ties(own, candidate) ||
            (own.is_noise_driven() && withstands(own, candidate)));
  });
}

}  // namespace nearflow
