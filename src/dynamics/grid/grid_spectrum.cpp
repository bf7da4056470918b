// The leading Lyapunov exponents of a system on a grid.
#include "dynamics/grid/grid_spectrum.hpp"

#include "core/statistics.hpp"
#include "dynamics/benettin.hpp"

namespace nearflow {
namespace {

Tangents random_frame(std::span<const double> state, int count, const Grid& grid) {
  Tangents frame(state, count);
  Random random(0, Purpose::kInitialStates);
  for (double& value : std::span(frame.values).subspan(frame.size)) value = random.uniform() - 0.5;
  // A held value is no part of the state.
  for (int i = 0; i < frame.size; ++i) {
    if (grid.is_held(i / grid.components)) std::fill_n(frame.vectors(i), frame.lanes, 0.0);
  }
  return frame;
}

/// How many exponents it takes for their sum to fall below zero. Zero if these do not suffice.
int count_needed(const std::vector<double>& exponents) {
  double sum = 0;
  for (int i = 0; i < std::ssize(exponents); ++i) {
    sum += exponents[i];
    if (sum < 0) return i + 1;
  }
  return 0;
}

/// The grid, and ever smaller ones down to a size that is always cheap.
std::vector<Grid> halvings_of(const Grid& grid) {
  const int small = grid.axes() == 1 ? 128 : 512;
  std::vector<Grid> grids{grid};
  while (grids.back().size() > small) {
    int& longest = *std::ranges::max_element(grids.emplace_back(Grid(grids.back())).shape);
    longest = fourier_size(longest / 2);
  }
  return grids;
}

/// A short run that finds how many exponents are needed.
struct Pilot {
  static constexpr int kFewest = 4, kAligning = 40, kStops = 160;

  Pilot(const GridSystem& system, std::vector<double> start, LeadingSpec first, int most,
        const Executor& executor)
      : spec(first) {
    spec.aligning = kAligning;
    spec.stops = kStops;
    for (most = std::min(most, system.grid.size());; spec.count *= 2) {
      spec.count = std::min(spec.count, most);
      const Spectrum own = leading_exponents(system, start, spec, executor, &work);
      if (own.exponents.empty()) return;
      // Shear parts neighbours in proportion to the time.
      grows = own.exponents[0] * kStops * spec.interval >
              1.5 * std::log(1.0 + 1.0 * kStops / kAligning);
      needed = grows ? count_needed(own.exponents) : 1;
      if (needed == 0 && spec.count == system.grid.size()) needed = spec.count;
      if (needed > 0 || spec.count == most) return;
    }
  }

  LeadingSpec spec;
  bool grows = false;
  int needed = 0;  ///< Zero if the run escaped, or needs more than it may have.
  double work = 0;
};

}  // namespace

Spectrum leading_exponents(const GridSystem& system, std::span<double> start,
                           const LeadingSpec& spec, const Executor& executor, double* work) {
  const auto field = std::make_shared<GridField>(system);
  const bool has_zero = spec.keeps_moving && system.step == 0;
  GridRun run(field, spec.interval, spec.tolerance);
  Tangents frame = random_frame(start, spec.count, system.grid);
  Tangents velocity(start);
  Benettin driver(frame.size, frame.lanes);
  for (int stop = -1; stop < spec.aligning + spec.stops; ++stop) {
    if (stop >= 0 && !run.advance(frame, executor)) return {};
    if (has_zero) {
      field->evaluate(velocity, frame.values.data(), velocity.values.data());
      for (int i = 0; i < frame.size; ++i) *frame.vectors(i) = velocity.values[i];
    }
    driver.orthonormalise(frame.vectors());
    driver.record(stop >= spec.aligning);
  }
  std::ranges::copy(frame.state(), start.begin());
  if (work != nullptr)
    *work =
        run.work() / (spec.aligning + spec.stops) + 2.0 * frame.size * frame.lanes * frame.lanes;
  return mean_rates(driver.rates(spec.count, spec.interval, has_zero));
}

Spectrum largest_along(const GridSystem& system, const Series& states, double dt,
                       const std::vector<bool>& counted) {
  constexpr int kMostStepsInRow = 256;
  const auto stepper = GridStepper::suited(
      std::make_shared<GridField>(system), dt,
      states.points.every(divide_up<std::size_t>(states.points.size(), 4)), 1e-3, kMostStepsInRow);
  if (!stepper) return {};
  Benettin driver(states.points.dimension, Tangents::kLaneUnit);
  for (const Range& run : states.runs) {
    Tangents frame = random_frame(states.points[0], 1, system.grid);
    for (int row = run.first; row + 1 < run.end(); ++row) {
      std::ranges::copy(states.points[row], frame.values.begin());
      stepper->advance(frame);
      for (int i = 0; i < frame.size; ++i) {
        if (!counted[i / system.grid.components]) std::fill_n(frame.vectors(i), frame.lanes, 0.0);
      }
      driver.orthonormalise(frame.vectors());
      driver.record(row - run.first > run.count / 5);
    }
  }
  const Points rates = driver.rates(1, dt);
  return rates.size() < 8 ? Spectrum() : mean_rates(rates);
}

Points tiled(const Points& states, const Grid& from, const Grid& to) {
  Points result(to.size(), {});
  for (std::size_t row = 0; row < states.size(); ++row) {
    for (int site = 0; site < to.sites(); ++site)
      result.push_back(states[row].subspan(
          std::size_t(from.site_at(to.place(site))) * from.components, from.components));
  }
  return result;
}

GridSpectrum::GridSpectrum(const std::vector<GridSystem>& systems, const Points& states,
                           double timescale, const Executor& executor) {
  // In values of all tangent vectors, and in multiply-adds of all runs.
  constexpr int kLargestFrame = 1 << 15, kMostStops = 4000;
  constexpr double kBudget = 8e9, kMostForStop = 1e8;
  const GridSystem& system = systems[0];
  const auto runs = static_cast<int>(systems.size());
  const auto start_of = [&](int run, const Grid& on) {
    const auto row = static_cast<int>((runs - run) * (states.size() - 1) / runs);
    return tiled(states.part({row, 1}), system.grid, on).values;
  };
  LeadingSpec spec{Pilot::kFewest, system.step > 0 ? system.step : timescale / 4};
  const std::vector<Grid> grids = halvings_of(system.grid);
  std::optional<Pilot> pilot;
  for (auto next = grids.rbegin(); next != grids.rend(); ++next) {
    const int most = std::max(Pilot::kFewest, kLargestFrame / next->size());
    if (pilot) spec.count = std::max(Pilot::kFewest, 2 * pilot->needed);
    // Twice the sites need twice the vectors.
    if (pilot &&
        (spec.count > most || next->size() > kLargestFrame || 4 * pilot->work > kMostForStop))
      break;
    const Pilot own(system.on(*next), start_of(0, *next), spec, most, executor);
    if (pilot && pilot->needed > 0 && own.needed == 0) break;
    pilot = own;
    grid = *next;
  }
  if (pilot->work == 0) return;
  spec = pilot->spec;
  spec.count = std::min(grid.size(), round_up(std::max(Pilot::kFewest, pilot->needed * 11 / 10 + 2),
                                              Tangents::kLaneUnit));
  spec.keeps_moving = pilot->grows;
  spec.stops =
      std::clamp(static_cast<int>(kBudget / runs / pilot->work), Pilot::kStops / 2, kMostStops);
  spec.aligning = std::max(Pilot::kAligning, spec.stops / 10);
  duration = spec.stops * spec.interval;
  const int made =
      std::min(runs, std::max(2, static_cast<int>(2 * kBudget / pilot->work / spec.stops)));
  std::vector<Spectrum> all(made);
  executor.for_each(made, [&](int run) {
    std::vector<double> start = start_of(run, grid);
    all[run] = leading_exponents(systems[run].on(grid), start, spec, executor);
  });
  std::erase_if(all, [](const Spectrum& own) { return own.exponents.empty(); });
  if (2 * std::ssize(all) <= made) return;
  const bool are_draws = systems.back().weights != system.weights;
  const double shear =
      pilot->grows ? 0 : std::log(1.0 + 1.0 * spec.stops / spec.aligning) / duration;
  for (int k = 0; k < spec.count; ++k) {
    std::vector<double> values;
    double within = 0;
    for (const Spectrum& own : all) {
      values.push_back(own.exponents[k]);
      within += std::pow(own.standard_errors[k], 2) / static_cast<double>(all.size());
    }
    const double scatter = std::pow(standard_deviation(values), 2);
    spectrum.exponents.push_back(mean(values));
    // So few runs may scatter twice as much as they should by chance.
    spectrum.standard_errors.push_back(
        std::sqrt(std::fmax(within, scatter) / static_cast<double>(all.size()) +
                  (are_draws ? std::fmax(0, scatter - 2 * within) : 0) +
                  (mean(values) > -4 * shear ? shear * shear : 0)));
  }
  spectrum.lost_fraction = 1 - static_cast<double>(all.size()) / made;
  entropy_density = 0;
  for (const double exponent : spectrum.exponents)
    entropy_density += std::max(0.0, exponent) / grid.sites();
  if (spec.count == grid.size()) dimension_density = grid.components;
  if (const int needed = count_needed(spectrum.exponents); needed > 0) {
    dimension_density = kaplan_yorke_dimension(spectrum.exponents) / grid.sites();
    spectrum.exponents.resize(std::min(spec.count, std::max(Pilot::kFewest, needed)));
    spectrum.standard_errors.resize(spectrum.exponents.size());
  }
}

}  // namespace nearflow
