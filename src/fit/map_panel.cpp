#include "fit/map_panel.hpp"

#include <fmt/format.h>

#include "core/statistics.hpp"

namespace nearflow {
namespace {

using Members = std::vector<const PanelMember*>;

/// A member's weight falls with this power of its forecasts' error.
constexpr double kPowerOfSkill = 3;
/// What a map of a long series misses shows as process noise, and biases its growth in each step by
/// about the square of that over this, up to a limit.
constexpr double kProcessNoiseScale = 0.25, kMostBiasInStep = 0.04;
/// A map of one lag that forecasts this nearly as well as the best sees the whole state.
constexpr double kNearlyAsGood = 1.4;

/// The variance of a member's first exponent that is its own: that of its weights, and of what it
/// misses.
double own_variance(const PanelMember& member) {
  const double bias =
      std::min(kMostBiasInStep,
               std::pow(mean(member.fit->estimate.process_noise) / kProcessNoiseScale, 2)) /
      member.candidate.forecaster.stored.dt;
  return std::max(0.0, std::pow(member.candidate.errors[0], 2) -
                           std::pow(member.averaging_error, 2) + bias * bias) /
         4;
}

std::vector<double> weights_of(const Members& members, const Evidence& evidence) {
  std::vector<double> weights;
  for (const PanelMember* member : members) {
    // The error of averaging is the same for all, so it only keeps one lucky member from ruling.
    weights.push_back(
        std::isnan(member->forecast_error)
            ? std::exp(evidence.values * (members[0]->cost() - member->cost()) / 4)
            : std::pow(members[0]->forecast_error / member->forecast_error, kPowerOfSkill) /
                  (own_variance(*member) + std::pow(member->averaging_error / 4, 2) + 1e-300));
  }
  const double sum = std::reduce(weights.begin(), weights.end());
  for (double& weight : weights) weight /= sum;
  return weights;
}

/// The weighted mean of some members' values. Its variance holds their spread, and their own
/// errors, which are taken to be half shared.
Estimate pooled(const Members& members, const std::vector<double>& weights,
                const std::function<Estimate(const PanelMember&)>& estimate_of) {
  double total = 0;
  double squares = 0;
  double shared = 0;
  Estimate all{0, 0};
  for (std::size_t i = 0; i < members.size(); ++i) {
    const Estimate own = estimate_of(*members[i]);
    if (std::isnan(own.value)) continue;
    total += weights[i];
    all.value += weights[i] * own.value;
    squares += weights[i] * own.value * own.value;
    shared += weights[i] * std::sqrt(own.variance);
    all.variance += weights[i] * weights[i] * own.variance;
  }
  // Members that have little weight cannot speak for the panel.
  if (total < 0.5) return {NAN, NAN};
  all.value /= total;
  all.variance = (all.variance + shared * shared) / (2 * total * total) +
                 std::max(0.0, squares / total - all.value * all.value);
  return all;
}

Estimate exponent_of(const PanelMember& member, std::size_t index) {
  const Candidate& own = member.candidate;
  return index < own.exponents.size()
             ? Estimate{own.exponents[index], std::pow(own.errors[index] / 2, 2)}
             : Estimate{NAN, NAN};
}

/// Sharpened by the members' free runs, where those stay on the data.
Estimate largest_exponent(const Members& members, const std::vector<double>& weights) {
  const auto over_members = [&](const auto& estimate_of) {
    return pooled(members, weights, estimate_of);
  };
  if (std::isnan(members[0]->forecast_error))
    return over_members([](const PanelMember& member) { return exponent_of(member, 0); });
  const Estimate along = over_members([](const PanelMember& member) {
    return Estimate{member.candidate.exponents[0], own_variance(member)};
  });
  const Estimate free = over_members([](const PanelMember& member) {
    return Estimate{member.free_exponent, 0};
  });
  const double averaging = std::pow(over_members([](const PanelMember& member) {
                                      return Estimate{member.averaging_error / 2, 0};
                                    }).value,
                                    2);
  return std::isnan(free.value) ? Estimate{along.value, along.variance + averaging}
                                : sharpen(along, averaging, free);
}

}  // namespace

void PanelMember::complete(const Problem& problem, const Executor& executor) {
  const bool is_long = !fit;
  if (is_long) {
    fit = std::make_shared<MapFit>(problem, view, design, executor);
    if (std::isfinite(cost()) && view->factor == 1 && design.lags * view->outputs <= 4 &&
        mean(fit->estimate.process_noise) > mean(fit->estimate.noise) / 2) {
      const auto tight = fit->tightened(executor);
      if (tight->cost() < fit->cost() + kMostLossOfRepetition) fit = tight;
    }
  }
  if (!std::isfinite(cost())) return;
  candidate = fit->whole_candidate(averaging_error, executor);
  if (!is_long) return;
  const HeldOut score = score_everywhere(problem, candidate, executor);
  forecast_error = std::fmin(score.error, 10);
  first_error = std::fmin(early_error(problem, candidate, score), 10);
  free_exponent = fit->free_exponent(executor);
}

std::optional<MapResult> pool_members(const Problem& problem,
                                      const std::vector<PanelMember>& members) {
  Members sound;
  for (const PanelMember& member : members) {
    if (!member.candidate.exponents.empty() && std::isfinite(mean(member.candidate.errors)))
      sound.push_back(&member);
  }
  if (sound.empty()) return {};
  std::ranges::stable_sort(sound, {}, [](const PanelMember* member) {
    return std::isnan(member->forecast_error) ? member->cost() : member->forecast_error;
  });
  MapResult result{std::ranges::min(sound, {}, &PanelMember::first_error)->candidate,
                   sound[0]->fit->evidence(),
                   {}};
  const std::vector<double> weights = weights_of(sound, result.evidence);
  for (const PanelMember* member : sound)
    result.largest_by_fit.push_back(member->candidate.exponents[0]);
  result.evidence.highest_exponent = std::ranges::max(result.largest_by_fit);

  // Longer windows add spurious exponents, which would take the place of a whole state's last ones.
  const auto whole = std::ranges::find_if(sound, [&](const PanelMember* member) {
    return member->design.lags == 1 &&
           member->forecast_error < kNearlyAsGood * sound[0]->forecast_error;
  });
  Candidate& map = result.candidate;
  map.sees_whole_state = whole != sound.end() || sound[0]->design.lags == 1;
  const std::size_t count = (whole != sound.end() ? *whole : sound[0])->candidate.exponents.size();
  map.exponents.clear();
  map.errors.clear();
  for (std::size_t i = 0; i < count; ++i) {
    const Estimate estimate =
        i == 0 ? largest_exponent(sound, weights)
               : (whole != sound.end() ? exponent_of(**whole, i)
                                       : pooled(sound, weights, [&](const PanelMember& member) {
                                           return exponent_of(member, i);
                                         }));
    if (std::isnan(estimate.value)) break;
    map.exponents.push_back(i == 0 ? estimate.value
                                   : std::min(estimate.value, map.exponents.back()));
    map.errors.push_back(2 * std::sqrt(estimate.variance));
  }
  if (sound.size() > 1)
    map.description += fmt::format(", with {} more for the exponents", sound.size() - 1);
  allow_for_thin_attractor(map, problem.rows.timescale);
  return result;
}

}  // namespace nearflow
