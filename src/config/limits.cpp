// Refuses settings whose arrays would be too large.
#include "config/limits.hpp"

#include <fmt/format.h>

#include "core/points.hpp"
#include "kernels/mmd_kernel.hpp"

namespace nearflow {

void check_sizes(const Settings& settings) {
  static const std::vector<std::pair<std::vector<std::string>, double>> limits = {
      {{"data.trajectories", "data.length", "system.dimension"}, kMostValues},
      {{"data.test_trajectories", "data.test_length", "system.dimension"}, kMostValues},
      {{"evaluate.mmd_points", "evaluate.mmd_times", "system.dimension"}, kMostValues},
      {{"train.batch", "train.horizon", "system.dimension"}, kMostValues},
      {{"method.neighbors", "model.width", "model.depth"}, 65536},
      {{"method.list_cap", "data.trajectories", "data.length"}, 1e9}};
  for (const auto& [keys, most] : limits) {
    double product = 1;
    // A user's trainer gives its own meanings to its keys.
    for (const std::string& key : keys)
      product *=
          settings.has(key) && !(key.starts_with("method.") && settings.has("method.command"))
              ? std::get<double>(settings.at(key))
              : 0;
    // On a grid the dimension is a site's, and a batch counts sites.
    for (const double extent : settings.has("system.grid") && keys.back() == "system.dimension" &&
                                       keys[0] != "train.batch"
                                   ? std::get<std::vector<double>>(settings.at("system.grid"))
                                   : std::vector<double>())
      product *= extent;
    if (product <= most) continue;
    throw SettingError(keys[0], fmt::format("too large: {} is {:.0f}, and the limit is {:.0f}",
                                            fmt::join(keys, " x "), product, most));
  }
  for (const char* key : {"train.bandwidths", "evaluate.bandwidths"}) {
    if (std::get<std::vector<double>>(settings.at(key)).size() > MmdKernel::kMaxBandwidths)
      throw SettingError(key, "the limit is four bandwidths");
  }
}

}  // namespace nearflow
