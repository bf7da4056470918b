// The laws that compete on a grid, and the rows that they are fitted to.
#pragma once

#include "discovery/grid/find_law.hpp"
#include "fit/family.hpp"

namespace nearflow {

struct GridLaws {
  /// Throws InputError or SettingError.
  GridLaws(const Recording& rows, Movie whole, const FitPlan& plan, const Executor& executor,
           const FitProgress& progress);

  Grid working;  ///< The whole grid, or a coarser one where that holds a field's signal.
  Movie sample;  ///< The part of the rows that the laws are fitted to, on that grid.
  std::vector<std::pair<std::string, FoundLaw>> found;  ///< By their kinds, the best first.
  double signal_share = 0;  ///< Of the variance, as far as it stands above white noise.

 private:
  void fit(const Recording& rows, const Movie& whole, const FitPlan& plan, const Executor& executor,
           const FitProgress& progress);
};

}  // namespace nearflow
