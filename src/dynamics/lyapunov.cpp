// Lyapunov spectra of free runs, their errors, and the Kaplan-Yorke dimension.
#include "dynamics/lyapunov.hpp"

#include <numbers>

#include "core/statistics.hpp"
#include "dynamics/benettin.hpp"
#include "dynamics/linearise.hpp"

namespace nearflow {

Spectrum Spectrum::of(std::vector<std::pair<double, double>> estimates) {
  if (std::ranges::none_of(estimates, [](auto estimate) { return std::isnan(estimate.first); }))
    std::ranges::sort(estimates, [](auto a, auto b) { return a.first > b.first; });
  Spectrum spectrum;
  for (const auto& [exponent, error] : estimates) {
    spectrum.exponents.push_back(exponent);
    spectrum.standard_errors.push_back(error);
  }
  return spectrum;
}

Spectrum Spectrum::over_starts(std::vector<std::vector<double>> by_start, int count) {
  const auto starts = static_cast<double>(by_start.size());
  std::erase_if(by_start, [](const auto& exponents) { return exponents.empty(); });
  std::vector<std::pair<double, double>> estimates;
  for (int i = 0; i < count; ++i) {
    std::vector<double> values;
    values.reserve(by_start.size());
    for (const auto& exponents : by_start) values.push_back(exponents[i]);
    estimates.emplace_back(mean(values), standard_deviation(values) / std::sqrt(values.size()));
  }
  Spectrum spectrum = of(estimates);
  spectrum.lost_fraction = 1 - static_cast<double>(by_start.size()) / starts;
  return spectrum;
}

double kaplan_yorke_dimension(const std::vector<double>& exponents) {
  double sum = 0;
  for (std::size_t i = 0; i < exponents.size(); sum += exponents[i++]) {
    if (sum + exponents[i] < 0) return static_cast<double>(i) - sum / exponents[i];
  }
  return std::nan("");
}

Spectrum mean_rates(const Points& rates) {
  const auto size = static_cast<int>(rates.size());
  const int parts = std::clamp(size / 14, 4, 19);
  // Each part overlaps half of the next.
  const int length = std::max(1, 2 * size / (parts + 1));
  std::vector<double> taper(length);
  for (int i = 0; i < length; ++i)
    taper[i] = std::pow(std::sin(std::numbers::pi * (i + 0.5) / length), 2);
  const double energy = std::inner_product(taper.begin(), taper.end(), taper.begin(), 0.0);
  std::vector<std::pair<double, double>> estimates;
  for (int c = 0; c < rates.dimension; ++c) {
    const std::vector<double> own = rates.coordinate(c);
    std::vector<double> sums(parts);
    for (long i = 0; i < parts; ++i)
      sums[i] = std::inner_product(taper.begin(), taper.end(),
                                   own.begin() + i * (size - length) / (parts - 1), 0.0);
    // The whole mean has two untapered ends of its own.
    const double ends = standard_deviation(own) * std::sqrt(2) / size;
    estimates.emplace_back(mean(own),
                           std::hypot(standard_deviation(sums) / std::sqrt(energy * size), ends));
  }
  return Spectrum::of(estimates);
}

Spectrum lyapunov_spectrum(const Dynamics& field, const Points& starts, const FlowSpec& spec,
                           int aligning_stops, const Executor& executor) {
  const int d = field.dimension();
  const int size = d * kBlock;
  const double time = field.is_map()
                          ? spec.time_of(spec.stops, field) - spec.time_of(aligning_stops, field)
                          : (spec.stops - aligning_stops) * spec.interval;
  std::vector<std::vector<double>> by_start(starts.size());

  run_blocks(field, starts, d, spec, executor, [&](BlockFlow& flow, Range lanes) {
    set_unit_tangents(d, flow.state());
    const auto driver = std::make_shared<Benettin>(d, d, true);
    const auto at_stop = [&, driver, lanes](int lane, int stop) {
      driver->record(stop > aligning_stops, lane);
      if (stop == spec.stops) by_start[lanes.first + lane] = driver->exponents(time, lane);
    };
    // After every step, not at fixed times: however stiff a model is, no direction is lost.
    flow.observe(at_stop,
                 [&, driver] { driver->orthonormalise(flow.state() + size, flow.slope() + size); });
  });

  // The frame's earlier vectors never point along the time of a drive, so the last has its
  // exponent.
  return Spectrum::over_starts(std::move(by_start), field.cycles.own(d));
}

}  // namespace nearflow
