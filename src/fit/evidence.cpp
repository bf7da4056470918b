// Skill is compared by batch means, since neighbouring forecasts share their errors.
#include "fit/evidence.hpp"

#include <algorithm>

#include "core/statistics.hpp"
#include "fit/calibration.hpp"

namespace nearflow {

double Score::skill(int first) const {
  double sum = 0;
  for (int lead = first; lead < gains.dimension && gains.size() > 0; ++lead)
    sum += mean(gains.coordinate(lead));
  return sum;
}

bool Score::reaches(const Score& other, double share, double errors) const {
  if (gains.size() == 0 || other.gains.size() == 0) return other.gains.size() == 0;
  // Neighbouring forecasts share their errors, so the standard error is that of batches.
  const auto count =
      static_cast<int>(std::min<std::size_t>({12, gains.size(), other.gains.size()}));
  std::vector<double> batches(count);
  for (int i = 0; i < count; ++i) {
    const auto skill_of = [&](const Points& all) {
      return Score{all.part(Range{0, static_cast<int>(all.size())}.part(i, count))}.skill();
    };
    batches[i] = skill_of(gains) - share * skill_of(other.gains);
  }
  return !(mean(batches) < -errors * standard_deviation(batches) / std::sqrt(batches.size()));
}

bool Assessment::ties(const Assessment& other) const {
  return score.reaches(other.score, 1 - calibrated::kTie);
}

bool Assessment::withstands(const Assessment& other) const {
  return score.reaches(other.score, calibrated::kSurvivingShareIfSharp);
}

const Assessment* Evidence::best(const std::function<bool(const Assessment&)>& counts) const {
  const Assessment* top = nullptr;
  for (const Assessment& own : candidates) {
    if (!counts(own)) continue;
    if (own.explains()) return &own;
    if (top == nullptr || own.score.skill() > top->score.skill()) top = &own;
  }
  const auto first = std::ranges::find_if(
      candidates, [&](const Assessment& own) { return counts(own) && own.ties(*top); });
  if (first == candidates.end()) return top;

  top = &*first;
  for (const Assessment& own : candidates) {
    if (counts(own) && own.score.of_free_runs >
                           std::fmax(0, top->score.of_free_runs) + calibrated::kGainOfFreeRuns)
      top = &own;
  }
  return top;
}

bool Evidence::is_white_noise() const {
  return std::ranges::any_of(candidates,
                             [](const Assessment& own) { return own.score.gains.size() > 0; }) &&
         std::ranges::all_of(candidates, [](const Assessment& own) {
           return Score{Points::zeros(own.score.gains.size(), 1)}.reaches(own.score, 1);
         });
}

}  // namespace nearflow
