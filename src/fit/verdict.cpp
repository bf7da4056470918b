// The verdict, as a pure function of the evidence.
#include "fit/verdict.hpp"

#include <fmt/format.h>

#include <array>
#include <map>
#include "dynamics/lyapunov.hpp"
#include "fit/calibration.hpp"

namespace nearflow {
namespace {

using namespace calibrated;

/// Whether a model that no rival matches, or that leaves only noise, shows a regular motion. A
/// stable system that noise keeps moving has no positive exponent either, but cannot be forecast
/// for long.
bool has_regular_exponents(const Assessment& model, double timescale) {
  constexpr double kLeastSkill = 1;
  constexpr int kLeadOfFourCycles = 4;
  return !model.exponents.empty() && model.fault.empty() &&
         (model.exponents[0] + model.errors[0]) * timescale <= kMostRegular &&
         (model.leaves_only_noise || model.score.skill(kLeadOfFourCycles) > kLeastSkill);
}

/// Neighbours can be seen to part only where the recording comes back. In n time scales it does so
/// on an attractor of at most 2 log10 n dimensions, which is Eckmann and Ruelle's bound. Delays
/// inflate a model's dimension, so it counts only against an exponent that is vague too.
bool outgrows_the_data(const Assessment& model, double cycles) {
  const double dimension = std::fmin(kaplan_yorke_dimension(model.exponents),
                                     static_cast<double>(model.exponents.size()));
  return dimension > 2 * std::log10(cycles);
}

/// The exponent under noise and that of the drift alone tell three kinds apart.
Verdict judge_under_noise(const Assessment& model, double timescale) {
  const auto verdict = [&](Motion motion, const std::string& reason) {
    return Verdict{motion, "noise drives " + reason, model.kind};
  };
  if (model.drifts)
    return verdict(Motion::kUndetermined,
                   "a system that changes in time, and so is on no attractor");
  if (model.exponents.empty())
    return verdict(Motion::kUndetermined, "the system, whose runs escape");
  const double alone = model.drift.exponent;
  const double doubt = model.drift.error;
  const bool is_chaotic_alone = alone > doubt && alone * timescale > kLeastChaos;
  const bool is_regular_alone =
      (alone + doubt) * timescale <= kMostRegular || model.drift.is_planar;
  if (model.claims_chaos() && is_chaotic_alone)
    return verdict(Motion::kChaotic, "a system that is chaotic without it too");
  if (model.claims_chaos())
    return verdict(Motion::kUndetermined,
                   is_regular_alone
                       ? "the system, and causes its chaos: the largest exponent is positive, but "
                         "not that of the drift alone"
                       : "the system. The largest exponent is positive, but the data cannot tell "
                         "whether the drift alone is chaotic");
  if ((model.exponents[0] + model.errors[0]) * timescale > kMostRegular)
    return verdict(Motion::kUndetermined,
                   "the system, whose largest exponent cannot be told from zero");
  if (is_chaotic_alone)
    return verdict(Motion::kUndetermined, "the system, and suppresses the chaos of its drift");
  if (model.drift.is_linear)
    return verdict(
        Motion::kUndetermined,
        "a linear system, so the data may as well be linear noise, which any dynamics that "
        "it does not resolve looks like");
  return verdict(Motion::kRegular, alone + doubt < 0 ? "a stable system, and keeps it moving"
                                                     : "a cycle, and no exponent is positive");
}

Verdict judge_candidates(const Evidence& evidence) {
  const std::vector<Assessment>& candidates = evidence.candidates;
  const Assessment* model = evidence.model();
  const double timescale = evidence.timescale;
  if (model != nullptr && model->is_noise_driven) {
    Verdict verdict = judge_under_noise(*model, timescale);
    for (const Assessment& rival : candidates) {
      if (verdict.motion == Motion::kRegular && rival.is_regular && rival.is_rival() &&
          rival.score.skill() >= kLeastSkillOfRegular)
        verdict.reason += "; the data is " + rival.description;
    }
    return verdict;
  }
  const bool is_exact = model != nullptr && model->leaves_only_noise;
  const std::string down_to_noise = "the equations explain the data down to its noise";
  // Terms from a cycle or two may be those of any orbit that starts alike.
  const bool is_brief = evidence.cycles < kLeastCycles;
  const bool is_proven = is_exact && !(is_brief && model->kind == "terms");
  if (is_exact && (model->is_regular || (is_proven && has_regular_exponents(*model, timescale))))
    return {Motion::kRegular, "no exponent is positive, and " + down_to_noise, model->kind};
  if (evidence.is_white_noise())
    return {Motion::kUndetermined,
            "each sample is all but unrelated to those before it: this is noise, or is sampled too "
            "slowly"};

  const bool is_contested = model != nullptr && model->claims_chaos();
  const bool is_sharp =
      is_exact || (is_contested && model->exponents[0] > kSharp * model->errors[0]);
  const auto survives = [&](const Assessment& rival) {
    const double share = is_sharp ? kSurvivingShareIfSharp : kSurvivingShare;
    return rival.is_rival() &&
           (model == nullptr || rival.score.reaches(model->score, share, kDoubtOfRival));
  };
  // To rule chaos out, a rival needs more than the benefit of the doubt.
  const auto rules_out = [&](const Assessment& rival, const Assessment& other) {
    const bool is_close = other.role == Role::kNull || (&other == model && is_contested);
    const double share = is_close ? kShareOfRegular : kSurvivingShare;
    return other.is_approximate ||
           rival.score.skill() >= std::max(kLeastSkillOfRegular, share * other.score.skill());
  };
  for (const Assessment& rival : candidates) {
    if (rival.is_regular && survives(rival) &&
        std::ranges::all_of(candidates, std::bind_front(rules_out, std::cref(rival))))
      return {Motion::kRegular, "the data is " + rival.description, rival.kind, true};
  }
  const std::string fault = model != nullptr ? model->fault : "";
  if (!is_proven && is_brief && fault.empty())
    return {
        Motion::kUndetermined,
        "the recording spans only a few of its own time scales, so it may be a drift or a random "
        "walk"};
  // A regular one says most, and linear noise assumes least.
  const Assessment* rival =
      evidence.best([&](const Assessment& own) { return own.is_regular && survives(own); });
  if (rival == nullptr || rival->score.skill() < kLeastSkillOfRegular) {
    rival = evidence.best(survives);
    for (const Assessment& other : candidates) {
      if (other.role == Role::kNull && survives(other) && other.ties(*rival)) rival = &other;
    }
  }
  if (rival != nullptr)
    return {
        Motion::kUndetermined,
        (fault.empty() ? "" : fault + ", and ") + "the data may as well be " + rival->description,
        "", fault.empty()};
  if (model == nullptr || !fault.empty())
    return {Motion::kUndetermined, model == nullptr ? "no model can be fitted" : fault};
  if (model->exponents.empty())
    return {Motion::kUndetermined,
            "the runs are too short for exponents, and the model has no free run"};
  const double cycles = std::max(3.0, evidence.cycles_in_run);
  const double shear = is_exact ? 0 : kShear * std::log(cycles) / cycles;
  if (model->claims_chaos() && !is_exact && evidence.has_held_out &&
      model->exponents[0] < kLeastErrorsOfChaos * model->errors[0])
    return {Motion::kUndetermined, "the largest exponent is hardly larger than its error"};
  if (is_contested && !is_sharp && outgrows_the_data(*model, evidence.cycles))
    return {Motion::kUndetermined,
            "the model's attractor has more dimensions than so short a recording can show"};
  if (model->claims_chaos() && model->exponents[0] * timescale > std::max(kLeastChaos, shear))
    return {Motion::kChaotic,
            std::string(
                model->is_transient
                    ? "the chaos is transient, since every free run comes to rest; along the data "
                    : "") +
                "the largest exponent is positive, and " +
                (is_exact ? down_to_noise : "no cycle, trend or linear noise explains the data"),
            model->kind};
  if (has_regular_exponents(*model, timescale))
    return {Motion::kRegular, "no exponent is positive, and the model forecasts for several cycles",
            model->kind};
  return {Motion::kUndetermined,
          model->exponents[0] + model->errors[0] < 0
              ? "no exponent is positive, and forecasts soon fail: noise may drive the system"
          : model->claims_chaos()
              ? "the growth is so slow that a regular orbit's shear may explain it"
              : "the largest exponent cannot be told from zero"};
}

/// What the recording itself says against a verdict. A cycle and equations describe a drift.
Verdict heeding_change(const Evidence& evidence, Verdict verdict) {
  const Change& change = evidence.change;
  const bool is_described = std::ranges::any_of(evidence.candidates, [&](const Assessment& own) {
    return own.kind == verdict.basis && own.may_be_result &&
           (own.is_rival() || own.leaves_only_noise);
  });
  // That equations do not explain the data says more than that the data is a transient.
  const Assessment* model = evidence.model();
  const bool is_refuted = model != nullptr && model->kind == "equations" && !model->fault.empty();
  if (model != nullptr && model->drifts && model->kind == verdict.basis &&
      (model->is_noise_driven || !change.is_drift))
    return verdict;
  if (change.words.empty() || is_refuted || (verdict.motion == Motion::kRegular && is_described))
    return verdict;
  if (change.is_drift)
    return {Motion::kUndetermined, change.words + ", so the system is on no attractor" +
                                       (verdict.names_rival ? "; " + verdict.reason : "")};
  verdict.reason += "; but " + change.words;
  verdict.warning = change.words + ". The exponents are a mean over all rows";
  return verdict;
}

}  // namespace

const char* word_for(Motion motion) {
  return std::array{"chaotic", "regular", "undetermined"}[static_cast<int>(motion)];
}

Verdict judge(const Evidence& evidence) {
  const auto spent = std::ranges::find_if(evidence.candidates, &Assessment::is_void);
  Verdict verdict = heeding_change(
      evidence, std::ranges::any_of(evidence.candidates, &Assessment::may_be_result) ||
                        spent == evidence.candidates.end() || evidence.is_white_noise()
                    ? judge_candidates(evidence)
                    : Verdict{Motion::kUndetermined, spent->description});
  if (!evidence.parts) return verdict;
  // One model of runs at different parameter values has no one verdict.
  std::map<Motion, int> counts;
  for (const Motion motion : *evidence.parts) ++counts[motion];
  if (counts.size() == 1 && counts.contains(verdict.motion)) return verdict;
  std::vector<std::string> words;
  words.reserve(counts.size());
  for (const auto& [motion, count] : counts)
    words.push_back(fmt::format("{} {}", count, word_for(motion)));
  return {Motion::kUndetermined,
          words.empty() ? "the runs differ, and are too many to fit apart: use --each or --by"
                        : fmt::format("the runs differ, so each has a verdict of its own: {}",
                                      fmt::join(words, ", ")),
          "", false, verdict.warning};
}

}  // namespace nearflow
