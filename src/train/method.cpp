#include "train/method.hpp"

#include <fmt/format.h>

namespace nearflow {
namespace {

Batch draw_windows(const std::vector<std::uint32_t>& starts, int count, Random& random) {
  Batch batch;
  batch.centres.resize(count);
  for (std::uint32_t& centre : batch.centres) centre = starts[random.below(starts.size())];
  return batch;
}

}  // namespace

const std::vector<MethodInfo>& methods() {
  static const std::vector<MethodInfo> all = {
      describe_method<Method, std::monostate>("vanilla", {}, {}, rollout_cost),
      dyslim_method(),
      neighborhood_method(),
      shadowing_method(),
      terms_method(),
  };
  return all;
}

const MethodInfo* find_method(const std::string& name) {
  for (const MethodInfo& method : methods()) {
    if (method.name == name) return &method;
  }
  return nullptr;
}

double rollout_cost(const TrainingSettings& settings, int dimension) {
  const double width = settings.width;
  const double weights = width * ((settings.depth - 1) * width + 2 * dimension);
  return 2.2e-10 * weights * settings.batch * settings.horizon;
}

Method::Method(const TrainingSettings& settings, const TrainingData& data)
    : data_(data), batch_size_(settings.batch) {
  loss_.horizon = settings.horizon;
  loss_.dt = data.dt;
  loss_.tolerances = settings.tolerances();
  loss_.kernel.bandwidths = settings.bandwidths;
  train_starts_ = data.train.window_starts(loss_.horizon);
  validation_starts_ = data.validation.window_starts(loss_.horizon);
  if (train_starts_.empty() || validation_starts_.empty()) {
    throw SettingError(
        "train.horizon",
        fmt::format("no trajectory is long enough for a rollout of {} samples", loss_.horizon));
  }
}

Batch Method::training_batch(Random random) const {
  return draw_windows(train_starts_, batch_size_, random);
}

Batch Method::validation_batch(Random random) const {
  return draw_windows(validation_starts_, batch_size_, random);
}

}  // namespace nearflow
