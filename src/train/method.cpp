// The table of training methods, and what each must give.
#include "train/method.hpp"

#include <fmt/format.h>

#include "models/local_network.hpp"
#include "models/network.hpp"

namespace nearflow {
namespace {

Batch draw_windows(const std::vector<std::uint32_t>& starts, int count, Random& random) {
  Batch batch;
  batch.centres.resize(count);
  for (std::uint32_t& centre : batch.centres) centre = starts[random.below(starts.size())];
  return batch;
}

MethodInfo vanilla_method() {
  MethodInfo info = describe_method<Method, std::monostate>("vanilla", {}, {}, rollout_cost);
  info.learns_maps = true;
  return info;
}

}  // namespace

const std::vector<MethodInfo>& methods() {
  static const std::vector<MethodInfo> all = {
      vanilla_method(), dyslim_method(), neighborhood_method(),    shadowing_method(),
      terms_method(),   weak_method(),   teacher_forcing_method(),
  };
  return all;
}

const MethodInfo* find_method(const std::string& name) {
  for (const MethodInfo& method : methods()) {
    if (method.name == name) return &method;
  }
  return nullptr;
}

NetworkShape network_shape(const TrainingSettings& settings, int dimension, const Grid& grid) {
  // A grid's systems have a radius for all methods, and another system in their job ignores it.
  const NetworkShape shape{dimension,
                           settings.width,
                           settings.depth,
                           activation_named(settings.activation),
                           grid.shape.empty() ? 0 : settings.radius,
                           grid.components};
  if (settings.method != nullptr && solver_of(settings, grid) != nullptr) return shape;
  if (shape.inputs(0) > std::min(kMaxDimension, shape.dimension))
    throw SettingError(
        "model.radius",
        fmt::format(
            "the network would have {} inputs, and the limit is {} or the ring's size. Give the "
            "sites to each side that it sees, such as 2",
            shape.inputs(0), kMaxDimension));
  return shape;
}

StoredModel trained_model(const Network& network, const TrainingData& data) {
  if (network.shape.radius == 0)
    return {data.is_map ? network_map(network, data.dt) : network_model(network), data.scaling,
            data.dt, data.variables};
  return local_network_model(system_of_ring(data.grid, network, data.scaling), data.scaling,
                             data.dt, data.components());
}

double rollout_cost(const TrainingSettings& settings, int dimension) {
  const double width = settings.width;
  const double weights = width * ((settings.depth - 1) * width + 2 * dimension);
  return 2.2e-10 * weights * settings.batch * settings.horizon;
}

Method::Method(const TrainingSettings& settings, const TrainingData& data)
    : shape_(network_shape(settings, data)),
      data_(data),
      // On a grid, a batch counts sites.
      batch_size_(std::max(1, settings.batch / data.grid.sites())) {
  loss_.horizon = settings.horizon;
  loss_.dt = data.dt;
  loss_.tolerances = settings.tolerances();
  loss_.kernel.bandwidths = settings.bandwidths;
  loss_.is_map = data.is_map;
  if (data.is_map && !settings.method->learns_maps)
    throw SettingError("system.step", fmt::format("this system is a map, and {} learns only flows",
                                                  settings.method->name));
  find_starts("train.horizon");
}

void Method::find_starts(const char* key) {
  train_starts_ = data_.train.window_starts(loss_.rows() - 1);
  validation_starts_ = data_.validation.window_starts(loss_.rows() - 1);
  if (train_starts_.empty() || validation_starts_.empty()) {
    throw SettingError(key, fmt::format("no trajectory is long enough for a {} of {} samples",
                                        loss_.is_weak() ? "stretch" : "rollout", loss_.rows() - 1));
  }
}

double Method::compare_patches() {
  loss_.patch = shape_.inputs(0);
  return 1.0 * shape_.dimension / loss_.patch;
}

Batch Method::training_batch(Random random) const {
  Batch batch = draw_windows(train_starts_, batch_size_, random);
  add_patches(batch, data_.train, random);
  return batch;
}

Batch Method::validation_batch(Random random) const {
  Batch batch = draw_windows(validation_starts_, batch_size_, random);
  add_patches(batch, data_.validation, random);
  return batch;
}

}  // namespace nearflow
