#include "sweep/limits.hpp"

#include <fmt/format.h>

#include "kernels/mmd_kernel.hpp"

namespace nearflow {
namespace {

constexpr double kMostCells = 100'000;
constexpr double kMostNumbers = 25e6;
constexpr double kLongestId = 200;

/// Refuses a product of settings, and blames the first.
void limit_product(const Settings& settings, const std::vector<std::string>& keys, double most) {
  double product = 1;
  for (const std::string& key : keys) product *= settings.number(key);
  if (product <= most) return;
  throw SettingError(keys[0], fmt::format("too large: {} is {:.0f}, and the limit is {:.0f}",
                                          fmt::join(keys, " x "), product, most));
}

void limit_bandwidths(const Settings& settings, const std::string& key) {
  if (settings.numbers(key).size() > MmdKernel::kMaxBandwidths)
    throw SettingError(key, "the limit is four bandwidths");
}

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
    limit_product(settings, {"train.batch", "train.horizon", "system.dimension"}, kMostNumbers);
    limit_bandwidths(settings, "train.bandwidths");
    if (settings.has("method.neighbors")) {
      limit_product(settings, {"method.neighbors", "model.width", "model.depth"}, 65536);
      limit_product(settings, {"method.list_cap", "data.trajectories", "data.length"}, 1e9);
    }
    if (static_cast<double>(study.cell_id(candidate, 0).size()) > kLongestId) {
      throw SettingError(
          study.searched.begin()->first,
          "so many keys are searched that a cell's name would be too long for a folder");
    }
  }
}

}  // namespace nearflow
