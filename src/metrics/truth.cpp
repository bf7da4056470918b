// A system's true statistics, which the scores compare with.
#include "metrics/truth.hpp"

#include <fmt/format.h>

#include "core/text.hpp"

#include "dynamics/grid/grid_dynamics.hpp"
#include "metrics/grid_scores.hpp"
#include "metrics/long_runs.hpp"
#include "metrics/mmd.hpp"
#include "metrics/spectrum.hpp"

namespace nearflow {
namespace {

/// Without chaos, neighbours part as a power of the time, and a short run takes that for an
/// exponent. So runs grow until their e-folds are too many for a power, or do not grow with them.
void find_spectrum(const System& system, Config config, const Executor& executor, Truth& truth) {
  constexpr double kBeyondAnyPower = 12;
  const Points starts = truth.data.scaling.restore(spectrum_starts(truth.data.test, config));
  for (double least = 1;; config.evaluate.lyapunov_length *= 4) {
    const Spectrum spectrum =
        measure_spectrum(system.field(), starts, config, truth.data.timescale, 1e30, executor);
    if (spectrum.lost_fraction > 0)
      throw std::runtime_error("the system escapes, or is too stiff, on long runs");
    truth.spectrum = spectrum.exponents;
    truth.prepared.put("lyapunov_error", spectrum.standard_errors);
    const double growth =
        spectrum.exponents[0] * truth.data.timescale * config.evaluate.lyapunov_length;
    truth.chaotic = growth > least && !(spectrum.exponents[0] < 3 * spectrum.standard_errors[0]);
    if (!truth.chaotic || growth > kBeyondAnyPower) return;
    least = 2 * growth;
  }
}

}  // namespace

Points Truth::points_of(const Points& states, const Config& config) const {
  const Grid& grid = data.grid;
  return grid.shape.empty() ? comparable(states)
                            : patches_of(states, std::min({config.evaluate.patch, grid.sites(),
                                                           kMaxDimension / grid.components}) *
                                                     grid.components);
}

Truth Truth::compute(const System& system, Dataset data, const Config& config, Backend& backend,
                     const Executor& executor) {
  Truth truth = of_one_grid(system, std::move(data), config, backend, executor);
  prepare_long_runs(system, config, executor, truth);
  if (!truth.data.grid.shape.empty()) prepare_large_grid(config, backend, executor, truth);
  return truth;
}

Truth Truth::of_one_grid(const System& system, Dataset data, const Config& config, Backend& backend,
                         const Executor& executor) {
  Truth truth;
  truth.variables = system.variables();
  truth.data = std::move(data);
  find_spectrum(system, config, executor, truth);
  truth.time_unit = truth.chaotic ? 1 / truth.spectrum[0] : truth.data.timescale;
  prepare_mmd(system, config, backend, executor, truth);
  return truth;
}

Record Truth::to_record() const {
  Record record = prepared;
  for (const auto& [name, array] : data.to_record().arrays) {
    record.arrays[name == "train" || name == "validation" ? "work/" + name : name] = array;
  }
  record.texts["variables"] = fmt::format("{}", fmt::join(variables, "\n"));
  record.put("lyapunov", spectrum);
  record.put("time_unit", time_unit);
  record.put("chaotic", chaotic ? 1 : 0);
  return record;
}

Truth Truth::from_record(const Record& record) {
  Record prepared = record;
  for (const std::string name : {"train", "validation"}) {
    prepared.arrays[name] = record.array("work/" + name);
    prepared.arrays.erase("work/" + name);
  }
  Truth truth{Dataset::from_record(prepared),
              record.values("lyapunov"),
              record.number("time_unit"),
              record.number("chaotic") != 0,
              {},
              split_lines(record.text("variables"))};
  for (const char* name : {"train", "validation", "test"}) prepared.arrays.erase(name);
  truth.prepared = std::move(prepared);
  return truth;
}

}  // namespace nearflow
