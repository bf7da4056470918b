// Empirical Wiener shrinkage of estimated states, mode by mode.
#include "estimation/grid/spectral_prior.hpp"

#include <algorithm>

#include "core/fourier.hpp"

namespace nearflow {
namespace {

/// Of each mode together with its neighbours, in some of the rows.
std::vector<double> power_of_modes(const Points& states, const Grid& grid) {
  constexpr std::size_t kRows = 32;
  std::vector<double> own(grid.size());
  for (std::size_t row = 0; row < states.size(); row += divide_up(states.size(), kRows)) {
    Modes modes(states[row].begin(), states[row].end());
    to_modes(modes, grid.shape);
    for (int i = 0; i < grid.size(); ++i) own[i] += std::norm(modes[i]);
  }
  const int m = grid.components;
  for (int axis = 0; axis < grid.axes(); ++axis) {
    const std::vector<double> before = own;
    for (int i = 0; i < grid.size(); ++i) {
      for (const int side : {-1, 1})
        own[i] +=
            before[grid.shifted(i / m, {axis == 0 ? side : 0, axis == 0 ? 0 : side}) * m + i % m];
    }
  }
  return own;
}

}  // namespace

void shrink_modes(Points& states, const Points& errors, const Grid& grid,
                  const Executor& executor) {
  std::vector<double> gains = power_of_modes(states, grid);
  const std::vector<double> of_errors = power_of_modes(errors, grid);
  for (int i = 0; i < grid.size(); ++i)
    gains[i] =
        i < grid.components ? 1 : std::fmax(0, 1 - std::pow(1.5 * of_errors[i] / gains[i], 2));
  if (std::ranges::min(gains) > 0.9) return;
  executor.for_each(static_cast<int>(states.size()), [&](int row) {
    Modes modes(states[row].begin(), states[row].end());
    to_modes(modes, grid.shape);
    for (int i = 0; i < grid.size(); ++i) modes[i] *= gains[i];
    from_modes(modes, grid.shape);
    std::ranges::transform(modes, states[row].begin(), [](Complex u) { return u.real(); });
  });
}

}  // namespace nearflow
