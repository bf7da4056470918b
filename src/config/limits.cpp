#include "config/limits.hpp"

#include <fmt/format.h>

#include "kernels/mmd_kernel.hpp"

namespace nearflow {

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

void check_training_size(const Settings& settings) {
  limit_product(settings, {"train.batch", "train.horizon", "system.dimension"}, kMostNumbers);
  limit_bandwidths(settings, "train.bandwidths");
  if (settings.has("method.neighbors"))
    limit_product(settings, {"method.neighbors", "model.width", "model.depth"}, 65536);
}

}  // namespace nearflow
