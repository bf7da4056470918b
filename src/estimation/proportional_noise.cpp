// The part of ParametricFit that makes the measurement's noise proportional to the signal.
#include <array>
#include "estimation/parametric_fit.hpp"

namespace nearflow {

constexpr std::array kShares{0.0, 0.5, 0.9, 0.99, 0.999, 1 - 1e-5};

void ParametricFit::set_proportion(std::vector<double> proportion) {
  now.noise.proportion = std::move(proportion);
  now.noise.zero.clear();
  for (int c = 0; c < std::ssize(now.noise.proportion); ++c)
    now.noise.zero.push_back(-grid_->scaling.mean[c] / grid_->scaling.std[c]);
}

double ParametricFit::penalty_of_proportion() const { return std::log(values_) + 2; }

bool ParametricFit::guess_proportion() {
  if (now.noise.is_known) return false;
  const double penalty = penalty_of_proportion();
  const int outputs = now.noise.outputs();
  std::vector<double> before = now.noise.proportion;
  before.resize(outputs);
  Noise tried{std::vector(outputs, 1.0), {}};
  std::vector<double> best = tried.proportion = before;
  std::vector<double> sizes = now.noise.measurement;
  for (int c = 0; c < outputs; ++c) {
    tried.zero.push_back(-grid_->scaling.mean[c] / grid_->scaling.std[c]);
    // What is left of clean data is the rule's own error.
    if (is_hidden_[c] || now.noise.measurement[c] < 2 * now.noise.least[c]) continue;
    // -2 log of the residuals' likelihood, and their size.
    const auto cost = [&](double share) {
      tried.proportion[c] = share;
      double squares = 0;
      double logs = 0;
      double count = 0;
      for (std::size_t i = 0; i < now.states.points.size(); ++i) {
        const double state = now.states.points[i][c];
        if (std::isnan(grid_->series.points[i][c])) continue;
        squares += std::pow((grid_->series.points[i][c] - state) / tried.deviation(c, state), 2);
        logs += 2 * std::log(tried.deviation(c, state));
        ++count;
      }
      return std::pair(count * std::log(squares) + logs + (share > 0 ? penalty : 0),
                       std::sqrt(squares));
    };
    const auto present = cost(before[c]);
    double least = present.first - 2;
    for (const double share : kShares) {
      const auto own = cost(share);
      if (!(own.first < least)) continue;
      std::tie(least, best[c]) = std::pair(own.first, share);
      sizes[c] = now.noise.measurement[c] * own.second / present.second;
    }
  }
  if (best == before) return false;
  set_proportion(best);
  now.noise.measurement = sizes;
  return true;
}

bool ParametricFit::take_process_noise_for_proportion() {
  Noise& noise = now.noise;
  std::vector<double> shares = noise.proportion;
  shares.resize(noise.outputs());
  bool has_changed = false;
  for (int c = 0; c < noise.outputs() && !noise.is_known && !noise.is_deterministic(); ++c) {
    const double zero = -grid_->scaling.mean[c] / grid_->scaling.std[c];
    if (is_hidden_[c] || noise.process[c] < noise.measurement[c] ||
        std::ranges::any_of(grid_->series.points.coordinate(c), [&](double y) { return y < zero; }))
      continue;
    shares[c] = kShares.back();
    noise.measurement[c] = noise.process[c] / 2;
    noise.process[c] /= 4;
    has_changed = true;
  }
  if (has_changed) set_proportion(shares);
  return has_changed;
}

bool ParametricFit::choose_proportion(const Law& field, double step_bound) {
  const auto cost = [&](const ParametricFit& own) {
    const auto count =
        std::ranges::count_if(own.now.noise.proportion, [](double share) { return share > 0; });
    return own.now.deviance + static_cast<double>(count) * penalty_of_proportion();
  };
  ParametricFit trial = *this;
  if (!trial.guess_proportion() && !trial.take_process_noise_for_proportion()) return false;
  trial.converge(field, 8, kSettledDeviance, step_bound);
  if (!(cost(trial) < cost(*this) - kSettledDeviance)) return false;
  *this = std::move(trial);
  return true;
}

}  // namespace nearflow
