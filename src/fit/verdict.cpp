#include "fit/verdict.hpp"

#include <fmt/format.h>

#include "fit/calibration.hpp"
#include "fit/family.hpp"
#include "fit/field_candidate.hpp"
#include "fit/spectrum.hpp"

namespace nearflow {
namespace {

using namespace calibrated;

/// Whether a model that no rival matches, or that leaves only noise, shows a regular motion. A
/// stable system that noise keeps moving has no positive exponent either, but cannot be forecast
/// for long.
bool has_regular_exponents(const Candidate& model, double timescale) {
  constexpr double kLeastSkill = 1;
  constexpr int kLeadOfFourCycles = 4;
  return !model.exponents.empty() && model.fault.empty() &&
         (model.exponents[0] + model.errors[0]) * timescale <= kMostRegular &&
         (model.leaves_only_noise || model.score.skill(kLeadOfFourCycles) > kLeastSkill);
}

/// Neighbours can be seen to part only where the recording comes back. In n time scales it does so
/// on an attractor of at most 2 log10 n dimensions, which is Eckmann and Ruelle's bound. Delays
/// inflate a model's dimension, so it counts only against an exponent that is vague too.
bool outgrows_the_data(const Candidate& model, const Problem& problem) {
  const double dimension = std::fmin(kaplan_yorke_dimension(model.exponents),
                                     static_cast<double>(model.exponents.size()));
  return dimension > 2 * std::log10(problem.size() / problem.period);
}

/// The exponent under noise and that of the drift alone tell three kinds apart.
Verdict judge_under_noise(const Candidate& model, double timescale) {
  const auto verdict = [&](const char* word, const std::string& reason) {
    return Verdict{word, "noise drives " + reason, model.kind};
  };
  if (model.exponents.empty()) return verdict("undetermined", "the system, whose runs escape");
  const double alone = model.drift.exponent;
  const double doubt = model.drift.error;
  const bool is_chaotic_alone = alone > doubt && alone * timescale > kLeastChaos;
  const bool is_regular_alone =
      (alone + doubt) * timescale <= kMostRegular || model.drift.is_planar;
  if (model.claims_chaos() && is_chaotic_alone)
    return verdict("chaotic", "a system that is chaotic without it too");
  if (model.claims_chaos())
    return verdict("undetermined",
                   is_regular_alone
                       ? "the system, and causes its chaos: the largest exponent is positive, but "
                         "not that of the drift alone"
                       : "the system. The largest exponent is positive, but the data cannot tell "
                         "whether the drift alone is chaotic");
  if ((model.exponents[0] + model.errors[0]) * timescale > kMostRegular)
    return verdict("undetermined", "the system, whose largest exponent cannot be told from zero");
  if (is_chaotic_alone)
    return verdict("undetermined", "the system, and suppresses the chaos of its drift");
  if (model.drift.is_linear)
    return verdict(
        "undetermined",
        "a linear system, so the data may as well be linear noise, which any dynamics that "
        "it does not resolve looks like");
  return verdict("regular", alone + doubt < 0 ? "a stable system, and keeps it moving"
                                              : "a cycle, and no exponent is positive");
}

}  // namespace

bool ties(const Candidate& candidate, const Candidate& other) {
  return candidate.score.reaches(other.score, 1 - kTie);
}

bool withstands(const Candidate& driven, const Candidate& other) {
  return driven.score.reaches(other.score, kSurvivingShareIfSharp);
}

void weigh_equations(std::vector<Candidate>& all) {
  for (Candidate& own : all) {
    if (!own.equations || !own.leaves_only_noise || own.score.gains.size() == 0) continue;
    const auto better = std::ranges::find_if(all, [&](const Candidate& other) {
      return !own.score.reaches(other.score, kLeastShareOfExact);
    });
    if (better != all.end())
      own = fallen_short(own, fmt::format("what is left is no noise, since the candidate '{}' "
                                          "forecasts far better",
                                          better->kind));
  }
}

bool may_be_result(const Problem& problem, const Candidate& candidate) {
  const Family::Role role = family_of(candidate).role;
  // A rival knows nothing of inputs.
  return problem.plan.tries(candidate.kind) && !candidate.is_void() &&
         role != Family::Role::kNull &&
         (role == Family::Role::kModel ||
          (problem.grid.input_names.empty() && candidate.fault.empty()));
}

const Candidate* best_of(const std::vector<Candidate>& candidates,
                         const std::function<bool(const Candidate&)>& counts) {
  const Candidate* top = nullptr;
  for (const Candidate& own : candidates) {
    if (!counts(own)) continue;
    if ((own.equations && own.leaves_only_noise) || own.is_noise_driven()) return &own;
    if (top == nullptr || own.score.skill() > top->score.skill()) top = &own;
  }
  for (const Candidate& own : candidates) {
    if (counts(own) && ties(own, *top)) return &own;
  }
  return top;
}

bool is_white_noise(const std::vector<Candidate>& candidates) {
  return std::ranges::any_of(candidates,
                             [](const Candidate& own) { return own.score.gains.size() > 0; }) &&
         std::ranges::all_of(candidates, [](const Candidate& own) {
           return Score{Points::zeros(own.score.gains.size(), 1)}.reaches(own.score, 1);
         });
}

Verdict judge(const Problem& problem, const std::vector<Candidate>& candidates,
              const Candidate* model) {
  const double timescale = problem.rows.timescale;
  if (model != nullptr && model->is_noise_driven()) {
    Verdict verdict = judge_under_noise(*model, timescale);
    for (const Candidate& rival : candidates) {
      if (verdict.word == "regular" && rival.is_regular && is_rival(rival) &&
          rival.score.skill() >= kLeastSkillOfRegular)
        verdict.reason += "; the data is " + rival.description;
    }
    return verdict;
  }
  const bool is_exact = model != nullptr && model->leaves_only_noise;
  const std::string down_to_noise = "the equations explain the data down to its noise";
  // Terms from a cycle or two may be those of any orbit that starts alike.
  const bool is_brief = problem.size() < kLeastCycles * problem.period;
  const bool is_proven = is_exact && !(is_brief && model->kind == "terms");
  if (is_exact && (model->is_regular || (is_proven && has_regular_exponents(*model, timescale))))
    return {"regular", "no exponent is positive, and " + down_to_noise, model->kind};
  if (is_white_noise(candidates))
    return {"undetermined",
            "each sample is all but unrelated to those before it: this is noise, or is sampled too "
            "slowly"};

  const bool is_contested = model != nullptr && model->claims_chaos();
  const bool is_sharp =
      is_exact || (is_contested && model->exponents[0] > kSharp * model->errors[0]);
  const auto survives = [&](const Candidate& rival) {
    const double share = is_sharp ? kSurvivingShareIfSharp : kSurvivingShare;
    return is_rival(rival) &&
           (model == nullptr || rival.score.reaches(model->score, share, kDoubtOfRival));
  };
  // To rule chaos out, a rival needs more than the benefit of the doubt.
  const auto rules_out = [&](const Candidate& rival, const Candidate& other) {
    const bool is_close =
        family_of(other).role == Family::Role::kNull || (&other == model && is_contested);
    const double share = is_close ? kShareOfRegular : kSurvivingShare;
    return rival.score.skill() >= std::max(kLeastSkillOfRegular, share * other.score.skill());
  };
  for (const Candidate& rival : candidates) {
    if (rival.is_regular && survives(rival) &&
        std::ranges::all_of(candidates, std::bind_front(rules_out, std::cref(rival))))
      return {"regular", "the data is " + rival.description, rival.kind};
  }
  const std::string fault = model != nullptr ? model->fault : "";
  if (!is_proven && is_brief && fault.empty())
    return {
        "undetermined",
        "the recording spans only a few of its own time scales, so it may be a drift or a random "
        "walk"};
  // A regular one says most, and linear noise assumes least.
  const Candidate* rival =
      best_of(candidates, [&](const Candidate& own) { return own.is_regular && survives(own); });
  if (rival == nullptr || rival->score.skill() < kLeastSkillOfRegular) {
    rival = best_of(candidates, survives);
    for (const Candidate& other : candidates) {
      if (family_of(other).role == Family::Role::kNull && survives(other) && ties(other, *rival))
        rival = &other;
    }
  }
  if (rival != nullptr)
    return {"undetermined", (fault.empty() ? "" : fault + ", and ") + "the data may as well be " +
                                rival->description};
  if (model == nullptr || !fault.empty())
    return {"undetermined", model == nullptr ? "no model can be fitted" : fault};
  if (model->exponents.empty())
    return {"undetermined", "the runs are too short for exponents, and the model has no free run"};
  const double cycles = std::max(3.0, problem.typical_run() / problem.period);
  const double shear = is_exact ? 0 : kShear * std::log(cycles) / cycles;
  if (model->claims_chaos() && !is_exact && problem.hold_out > 0 &&
      model->exponents[0] < kLeastErrorsOfChaos * model->errors[0])
    return {"undetermined", "the largest exponent is hardly larger than its error"};
  if (is_contested && !is_sharp && outgrows_the_data(*model, problem))
    return {"undetermined",
            "the model's attractor has more dimensions than so short a recording can show"};
  if (model->claims_chaos() && model->exponents[0] * timescale > std::max(kLeastChaos, shear))
    return {"chaotic",
            "the largest exponent is positive, and " +
                (is_exact ? down_to_noise : "no cycle, trend or linear noise explains the data"),
            model->kind};
  if (has_regular_exponents(*model, timescale))
    return {"regular", "no exponent is positive, and the model forecasts for several cycles",
            model->kind};
  return {"undetermined",
          model->exponents[0] + model->errors[0] < 0
              ? "no exponent is positive, and forecasts soon fail: noise may drive the system"
          : model->claims_chaos()
              ? "the growth is so slow that a regular orbit's shear may explain it"
              : "the largest exponent cannot be told from zero"};
}

}  // namespace nearflow
