#include "experiment/study_limits.hpp"

#include <fmt/format.h>

#include "config/limits.hpp"

namespace nearflow {
namespace {

constexpr double kMostCells = 100'000;
constexpr double kLongestId = 200;

}  // namespace

void check_system_size(const Settings& settings) {
  limit_product(settings, {"data.trajectories", "data.length", "system.dimension"}, kMostNumbers);
  limit_product(settings, {"evaluate.mmd_points", "evaluate.mmd_times", "system.dimension"},
                kMostNumbers);
  limit_bandwidths(settings, "evaluate.bandwidths");
}

void check_study_size(const Plan& plan, const Study& study, const std::vector<double>& noise) {
  double candidates = 1;
  for (const auto& axis : study.searched) candidates *= static_cast<double>(axis.second.size());
  const double cells = plan.cells() + (candidates + static_cast<double>(study.seeds.size()) - 1) *
                                          static_cast<double>(noise.size());
  if (cells > kMostCells) {
    const bool searching = candidates > static_cast<double>(study.seeds.size());
    throw SettingError(
        searching ? study.searched.begin()->first : "seeds",
        fmt::format("too large: the job has at least {:.0f} cells, and the limit is {:.0f}", cells,
                    kMostCells));
  }
  for (int candidate = 0; candidate < study.candidates(); ++candidate) {
    const Settings settings = plan.cell_settings(study, candidate);
    check_training_size(settings);
    if (settings.has("method.list_cap"))
      limit_product(settings, {"method.list_cap", "data.trajectories", "data.length"}, 1e9);
    if (static_cast<double>(study.cell_id(candidate, 0).size()) > kLongestId) {
      throw SettingError(
          study.searched.begin()->first,
          "so many keys are searched that a cell's name would be too long for a folder");
    }
  }
}

}  // namespace nearflow
