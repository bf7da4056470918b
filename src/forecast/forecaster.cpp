// Bands from ensembles, and the loader of every kind of forecaster.
#include "forecast/forecaster.hpp"

#include <algorithm>
#include <cmath>

#include "core/error.hpp"
#include "dynamics/grid/grid_dynamics.hpp"
#include "forecast/equations_forecaster.hpp"
#include "forecast/graph_forecaster.hpp"
#include "forecast/grid_forecaster.hpp"
#include "forecast/map_forecaster.hpp"
#include "forecast/network_forecaster.hpp"
#include "forecast/shooting_forecaster.hpp"
#include "forecast/structural_forecaster.hpp"
#include "models/equations_model.hpp"

namespace nearflow {

Band Forecaster::band(const AnalysisState& from, const Points& inputs, int count,
                      const Executor& executor) const {
  Band band;
  const auto visit = [&](const Points& members) {
    band.centre.dimension = band.low.dimension = band.high.dimension = members.dimension;
    for (int c = 0; c < members.dimension; ++c) {
      std::vector<double> values = members.coordinate(c);
      std::erase_if(values, [](double value) { return std::isnan(value); });
      std::ranges::sort(values);
      // A further draw falls below the k-th of n with a chance of k / (n + 1).
      const auto quantile = [&](double share) -> double {
        // The system itself does not escape, so the runs that stay speak for it while they are
        // most.
        if (2 * values.size() <= members.size()) return NAN;
        const auto last = static_cast<double>(values.size() - 1);
        const double place = std::clamp(share * (last + 2) - 1, 0.0, last);
        const double below = values[static_cast<int>(place)];
        const double above = values[static_cast<int>(std::ceil(place))];
        return std::isinf(below)   ? below
               : std::isinf(above) ? above
                                   : std::lerp(below, above, place - std::floor(place));
      };
      // Runs that have left may be anywhere beyond the place where the band last ended.
      const auto extend = [&](std::vector<double>& side, double share, double far) {
        const double own = quantile(share);
        side.push_back(own != far ? own
                       : std::ssize(side) < members.dimension
                           ? -far
                           : side[side.size() - members.dimension]);
      };
      band.centre.values.push_back(quantile(0.5));
      extend(band.low.values, (1 - kCoverage) / 2, INFINITY);
      extend(band.high.values, (1 + kCoverage) / 2, -INFINITY);
    }
  };
  sample(from, inputs, count, visit, executor);
  return band;
}

template <class Kind>
static std::pair<std::shared_ptr<const Forecaster>, AnalysisState> load_as(
    const Record& record, const StoredModel& stored) {
  const auto own = std::make_shared<Kind>();
  own->stored = stored;
  own->inflation = record.number("inflation");
  return {own, own->load(record)};
}

std::pair<std::shared_ptr<const Forecaster>, AnalysisState> load_forecaster(
    const std::string& kind, const Record& record, const StoredModel& stored) {
  if (record.arrays.contains("working_grid")) return load_as<GridForecaster>(record, stored);
  if (record.arrays.contains("measured")) return load_as<ShootingForecaster>(record, stored);
  if (record.arrays.contains("errors_at_end")) return load_as<GraphForecaster>(record, stored);
  if (equations_of(stored) != nullptr) return load_as<EquationsForecaster>(record, stored);
  if (kind == "map") return load_as<MapForecaster>(record, stored);
  if (kind == "network") return load_as<NetworkForecaster>(record, stored);
  if (kind == "lines") return load_as<LinesForecaster>(record, stored);
  if (kind == "cycle" || kind == "trend") return load_as<CycleForecaster>(record, stored);
  throw StorageError("this release knows no model of the kind '" + kind + "'");
}

}  // namespace nearflow
