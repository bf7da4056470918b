#include "fit/verdict.hpp"

#include <fmt/format.h>

#include "core/statistics.hpp"

namespace nearflow {
namespace {

/// Per time scale. Less growth than this cannot be told from none.
constexpr double kLeastChaos = 0.02;
/// In time scales. Filtered noise can be predicted for a part of a cycle too.
constexpr double kLeastHorizon = 0.5;
/// Weak chaos can be predicted for a cycle or two.
constexpr double kLeastRegularHorizon = 3;
/// Per time scale. A regular signal's exponent, with its error, stays below this.
constexpr double kMostRegular = 2 * kLeastChaos;
/// What a model must gain over a simpler one in -2 log evidence: once, and for each value, since
/// long noise is never exactly normal.
constexpr double kLeastGain = 4, kLeastGainEach = 0.05;
/// In standard deviations of the data: what a repetition may leave.
constexpr double kMostResidual = 0.6;

constexpr const char* kRepeats = "the signal repeats itself after many cycles";

bool is_sound(const Member& member) { return member.fault.empty(); }

bool are_mostly_sound(const std::vector<Member>& members) {
  return 2 * std::ranges::count_if(members, is_sound) > std::ssize(members);
}

/// Empty if no member has such a spectrum.
std::vector<Estimate> over_members(const std::vector<Member>& members, Spectrum Member::*which,
                                   bool sound_only) {
  std::vector<const Spectrum*> spectra;
  for (const Member& member : members) {
    const Spectrum& spectrum = member.*which;
    if (!spectrum.exponents.empty() && std::isfinite(mean(spectrum.exponents)) &&
        (is_sound(member) || !sound_only))
      spectra.push_back(&spectrum);
  }
  std::vector<Estimate> estimates;
  for (std::size_t i = 0; !spectra.empty() && i < spectra[0]->exponents.size(); ++i) {
    std::vector<double> values;
    std::vector<double> averaging;
    for (const Spectrum* spectrum : spectra) {
      values.push_back(spectrum->exponents[i]);
      averaging.push_back(spectrum->standard_errors[i]);
    }
    estimates.push_back(
        {median(values),
         std::pow(std::hypot(values.size() > 1 ? standard_deviation(values) : 0, mean(averaging)),
                  2)});
  }
  return estimates;
}

/// In time scales. `evidence` completes the reason for chaos.
Verdict by_exponent(double largest, double error, double horizon, const char* evidence) {
  if (largest > kLeastChaos && largest > kOneSided * error)
    return {"chaotic", fmt::format("the largest exponent is positive, and {}", evidence)};
  if (!(largest + error <= kMostRegular))
    return {"undetermined", "the largest exponent cannot be told from zero"};
  if (!(horizon >= kLeastRegularHorizon))
    return {"undetermined", "the model is regular, but does not predict held-out data for long"};
  return {"regular",
          "no exponent is positive, and the model predicts held-out data for several cycles"};
}

/// A free run averages for long, but a slightly wrong model may run on quite another attractor. The
/// data is on the right one, but short. Each counts by its precision among the refits, and their
/// distance is doubt.
Estimate blend(Estimate free, Estimate along) {
  // The flow's own exponent is zero along the data by design, which is no evidence.
  if (along.value == 0 || !(along.variance + free.variance > 0)) return free;
  const double weight = free.variance / (free.variance + along.variance);
  const double apart = along.value - free.value;
  return {free.value + weight * apart, (1 - weight) * free.variance + weight * along.variance +
                                           weight * (1 - weight) * apart * apart};
}

/// One network has no spread of refits to show its own error.
Estimate blend_alone(Estimate free, Estimate along) {
  constexpr double kLeastBias = 0.015;
  if (along.value == 0) return {free.value, free.variance + free.value * free.value};
  return sharpen({along.value, std::pow(kLeastBias * along.value, 2)}, along.variance, free);
}

}  // namespace

Estimate sharpen(Estimate along, double averaging, Estimate free) {
  // The share of an exponent by which even a good model's own attractor may differ from the
  // system's.
  constexpr double kLeastWandering = 0.04;
  const double apart = free.value - along.value;
  const double wandering = free.variance + std::pow(kLeastWandering * along.value, 2) +
                           std::max(0.0, apart * apart - averaging);
  const double weight = averaging / (averaging + wandering + 1e-300);
  // The error still reaches back to the recording's own exponent.
  return {along.value + weight * apart,
          along.variance + weight * wandering + std::pow(weight * apart / 2, 2)};
}

Estimates spectrum_of(const std::vector<Member>& members, bool along_data_alone) {
  const bool sound_only = are_mostly_sound(members);
  std::vector<Estimate> estimates = over_members(members, &Member::spectrum, sound_only);
  const std::vector<Estimate> along =
      over_members(members, &Member::spectrum_along_data, sound_only);
  if (!along.empty() && (along_data_alone || estimates.empty())) {
    estimates = along;
  } else if (!along.empty()) {
    std::ranges::transform(estimates, along, estimates.begin(),
                           members.size() == 1 ? blend_alone : blend);
  }
  std::ranges::sort(estimates, std::greater(), &Estimate::value);
  Estimates spectrum;
  for (const Estimate& estimate : estimates) {
    spectrum.exponents.push_back(estimate.value);
    spectrum.errors.push_back(2 * std::sqrt(estimate.variance));
  }
  return spectrum;
}

Verdict judge_free_runs(const std::vector<Member>& members, const Estimates& spectrum,
                        const Horizon& horizon, bool repeats_itself) {
  if (repeats_itself) return {"regular", kRepeats};
  if (!is_sound(members[0])) return {"undetermined", members[0].fault};
  if (!are_mostly_sound(members)) {
    return {"undetermined",
            fmt::format("in {} of {} refits, {}",
                        std::ssize(members) - std::ranges::count_if(members, is_sound),
                        members.size() - 1, std::ranges::find_if_not(members, is_sound)->fault)};
  }
  if (horizon.time < kLeastHorizon && !horizon.cut_short)
    return {"undetermined",
            "the model cannot predict held-out data for half a cycle, so it may be noise"};
  return by_exponent(spectrum.exponents.at(0), spectrum.errors[0], horizon.time,
                     "the model's free run looks like the data");
}

bool Evidence::is_white_noise() const {
  return !is_nonlinear() && !repeats() &&
         values * (white_noise - linear_noise) < kLeastGain + kLeastGainEach * values;
}

bool Evidence::is_nonlinear() const {
  return std::isfinite(linear_noise) &&
         values * (linear_noise - map) > kLeastGain + kLeastGainEach * values;
}

bool Evidence::repeats() const {
  return repetition.residual < kMostResidual &&
         // An autoregression can hold a clean cycle too, and to more digits.
         repetition.coloured_cost <
             std::min(map + kMostLossOfRepetition,
                      repetition.residual < kRegular ? INFINITY : linear_noise) &&
         (repetition.cost < repetition.coloured_cost + kMostLossOfRepetition ||
          repetition.residual < kRegular);
}

Verdict judge_equations(const Candidate& best, bool repeats_itself, double timescale) {
  if (repeats_itself) return {"regular", kRepeats};
  if (!best.equations->shortfall.empty())
    return {"undetermined", "the equations do not explain the data: " + best.equations->shortfall};
  if (best.exponents.empty() || !std::isfinite(best.errors[0]))
    return {"undetermined",
            "the runs are too short for exponents, and the equations have no free run"};
  Verdict verdict = by_exponent(best.exponents[0] * timescale, best.errors[0] * timescale, INFINITY,
                                "the equations explain the data down to its noise");
  if (verdict.word == "regular")
    verdict.reason =
        "no exponent is positive, and the equations explain the data down to its noise";
  return verdict;
}

Verdict judge(const Candidate& best, const Evidence& evidence, double timescale) {
  if (evidence.repeats()) return {"regular", kRepeats};
  if (!evidence.is_nonlinear())
    return {"undetermined",
            "linear noise, or a static function of it, explains the data as well as a nonlinear "
            "model does"};
  Verdict verdict = by_exponent(best.exponents.at(0) * timescale, best.errors[0] * timescale,
                                best.horizon / timescale, "linear noise does not explain the data");
  if (verdict.word == "regular" && evidence.highest_exponent * timescale > kLeastChaos)
    return {"undetermined",
            "the signal does not repeat itself, and the maps disagree on whether an exponent is "
            "positive"};
  return verdict;
}

}  // namespace nearflow
