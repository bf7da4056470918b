#include "fit/verdict.hpp"

#include <fmt/format.h>

#include "core/statistics.hpp"

namespace nearflow {
namespace {

/// Per time scale. Less growth than this cannot be told from none.
constexpr double kLeastChaos = 0.02;
/// In time scales.
constexpr double kLeastHorizon = 0.5;
constexpr double kLeastRegularHorizon = 3;

void estimate(const std::vector<const Spectrum*>& spectra, Verdict& verdict) {
  for (std::size_t i = 0; !spectra.empty() && i < spectra[0]->exponents.size(); ++i) {
    std::vector<double> values;
    std::vector<double> averaging;
    for (const Spectrum* spectrum : spectra) {
      values.push_back(spectrum->exponents[i]);
      averaging.push_back(spectrum->standard_errors[i]);
    }
    verdict.exponents.push_back(median(values));
    verdict.errors.push_back(2 * std::hypot(standard_deviation(values), mean(averaging)));
  }
}

}  // namespace

Verdict judge(const std::vector<Member>& members, const Horizon& horizon, bool repeats_itself) {
  const auto is_sound = [](const Member& member) { return member.fault.empty(); };
  const auto sound = std::ranges::count_if(members, is_sound);
  const bool mostly_sound = 2 * sound > std::ssize(members);
  std::vector<const Spectrum*> spectra;
  for (const Member& member : members) {
    const bool measured =
        !member.spectrum.exponents.empty() && std::isfinite(member.spectrum.exponents[0]);
    if (measured && (is_sound(member) || !mostly_sound)) spectra.push_back(&member.spectrum);
  }
  Verdict verdict;
  estimate(spectra, verdict);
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
  if (largest + verdict.errors[0] > 2 * kLeastChaos)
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
