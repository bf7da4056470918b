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

bool is_sound(const Member& member) { return member.fault.empty(); }

struct Estimate {
  double value;
  double variance;  ///< Of refitting and of averaging.
};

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
        {median(values), std::pow(std::hypot(standard_deviation(values), mean(averaging)), 2)});
  }
  return estimates;
}

/// A free run averages for long, but a slightly wrong model may run on quite another attractor. The
/// data is on the right one, but short. Each counts by its precision, and their distance is doubt.
Estimate blend(Estimate free, Estimate along) {
  // The flow's own exponent is zero along the data by design, which is no evidence.
  if (along.value == 0 || !(along.variance + free.variance > 0)) return free;
  const double weight = free.variance / (free.variance + along.variance);
  const double apart = along.value - free.value;
  return {free.value + weight * apart, (1 - weight) * free.variance + weight * along.variance +
                                           weight * (1 - weight) * apart * apart};
}

}  // namespace

Verdict judge(const std::vector<Member>& members, const Horizon& horizon, bool repeats_itself) {
  const auto sound = std::ranges::count_if(members, is_sound);
  const bool mostly_sound = 2 * sound > std::ssize(members);
  std::vector<Estimate> estimates = over_members(members, &Member::spectrum, mostly_sound);
  const std::vector<Estimate> along =
      over_members(members, &Member::spectrum_along_data, mostly_sound);
  // A regular signal shows nothing of what lies beside its orbit, so a free run may drift off it.
  if (!along.empty() && (repeats_itself || estimates.empty())) {
    estimates = along;
  } else if (!along.empty()) {
    std::ranges::transform(estimates, along, estimates.begin(), blend);
  }
  std::ranges::sort(estimates, std::greater(), &Estimate::value);
  Verdict verdict;
  for (const Estimate& estimate : estimates) {
    verdict.exponents.push_back(estimate.value);
    verdict.errors.push_back(2 * std::sqrt(estimate.variance));
  }
  const auto say = [&](const char* word, std::string reason) {
    verdict.word = word;
    verdict.reason = std::move(reason);
    return verdict;
  };
  if (repeats_itself) {
    // Such a signal has no positive exponent, so one of the model's shows how wrong that can be.
    for (std::size_t i = 0; i < verdict.errors.size(); ++i)
      verdict.errors[i] = std::max(verdict.errors[i], verdict.exponents[i]);
    return say("regular", "the signal repeats itself after many cycles");
  }
  if (!is_sound(members[0])) return say("undetermined", members[0].fault);
  if (!mostly_sound) {
    return say("undetermined",
               fmt::format("in {} of {} refits, {}", std::ssize(members) - sound,
                           members.size() - 1, std::ranges::find_if_not(members, is_sound)->fault));
  }
  if (horizon.time < kLeastHorizon && !horizon.cut_short)
    return say("undetermined",
               "the model cannot predict held-out data for half a cycle, so it may be noise");
  const double largest = verdict.exponents[0];
  if (largest > kLeastChaos && largest > verdict.errors[0])
    return say("chaotic",
               "the largest exponent is positive, and the model's free run looks like the data");
  if (largest + verdict.errors[0] > kMostRegular)
    return say("undetermined", "the largest exponent cannot be told from zero");
  if (horizon.time < kLeastRegularHorizon)
    return say("undetermined", "the model is regular, but does not predict held-out data for long");
  return say("regular",
             "no exponent is positive, and the model predicts held-out data for several cycles");
}

double kaplan_yorke_dimension(const std::vector<double>& exponents) {
  double sum = 0;
  for (std::size_t i = 0; i < exponents.size(); sum += exponents[i++]) {
    if (sum + exponents[i] < 0) return static_cast<double>(i) - sum / exponents[i];
  }
  return std::nan("");
}

}  // namespace nearflow
