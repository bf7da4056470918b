// Unwraps the columns that are angles.
#include <fmt/format.h>

#include <numbers>

#include "core/error.hpp"
#include "io/reading/wild_values.hpp"

namespace nearflow {

void unwrap(Table& table, int column) {
  // A step near half a turn could have gone either way. Only the joints of runs may be such.
  constexpr double kTurn = 2 * std::numbers::pi, kSafeStep = 0.4 * kTurn, kMostUnsafe = 0.03;
  double unsafe = 0;
  int wraps_in_degrees = 0;
  double count = 0;
  double last = NAN;
  double turns = 0;
  for (std::size_t row = 0; row < table.rows.size(); ++row) {
    double& angle = table.rows[row][column];
    if (std::isnan(angle)) continue;
    const double step = std::isnan(last) ? 0 : angle - last;
    const double shortest = std::remainder(step, kTurn);
    unsafe += std::abs(shortest) > kSafeStep || std::abs(step) > kTurn + kSafeStep ? 1 : 0;
    wraps_in_degrees += std::abs(std::abs(step) - 360) < 10 * kSafeStep ? 1 : 0;
    ++count;
    turns += std::round((shortest - step) / kTurn);
    last = std::exchange(angle, angle + turns * kTurn);
  }
  if (wraps_in_degrees > 1)
    throw InputError(fmt::format("--angles: {} of {} wraps at 360, but angles are in radians",
                                 table.label(column), table.source));
  if (unsafe > kMostUnsafe * count)
    throw InputError(fmt::format(
        "--angles: {} of {} moves by nearly half a turn or more in {:.0f}% of its steps, so its "
        "turns "
        "cannot be counted. Angles are in radians, and need at least three rows to a turn",
        table.label(column), table.source, 100 * unsafe / count));
}

}  // namespace nearflow
