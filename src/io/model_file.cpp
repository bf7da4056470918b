#include "io/model_file.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <sstream>

#include "dynamics/flow.hpp"
#include "io/record_file.hpp"

namespace nearflow {
namespace {

std::string layer_path(int layer, const char* part) {
  return fmt::format("layers/{}/{}", layer, part);
}

const std::vector<double>& values_shaped(const Record& record, const std::string& name,
                                         const std::vector<std::size_t>& shape) {
  const Array& array = record.array(name);
  if (array.shape != shape) {
    throw StorageError(fmt::format("'{}' is {}, and should be {}", name,
                                   fmt::join(array.shape, " x "), fmt::join(shape, " x ")));
  }
  if (!std::all_of(array.values.begin(), array.values.end(),
                   [](double x) { return std::isfinite(x); })) {
    throw StorageError(fmt::format("'{}' holds a value that is not finite", name));
  }
  return array.values;
}

}  // namespace

Record StoredModel::to_record() const {
  const NetworkShape& shape = network.shape;
  Record record;
  for (int layer = 0; layer < shape.layers(); ++layer) {
    const auto weights = network.parameters.begin() + shape.weight_offset(layer);
    const auto bias = network.parameters.begin() + shape.bias_offset(layer);
    record.put(layer_path(layer, "weight"), extents(shape.outputs(layer), shape.inputs(layer)),
               {weights, bias});
    record.put(layer_path(layer, "bias"), std::vector(bias, bias + shape.outputs(layer)));
  }
  record.put("mean", scaling.mean);
  record.put("std", scaling.std);
  record.put("dt", dt);
  record.texts["activation"] = "gelu_tanh";
  record.texts["variables"] = fmt::format("{}", fmt::join(variables, "\n"));
  return record;
}

StoredModel StoredModel::from_record(const Record& record) {
  StoredModel model;
  NetworkShape& shape = model.network.shape;
  shape = {static_cast<int>(record.values("mean").size()),
           static_cast<int>(record.values(layer_path(0, "bias")).size()), 0};
  while (record.arrays.contains(layer_path(shape.depth + 1, "weight"))) ++shape.depth;
  if (shape.dimension < 1 || shape.dimension > kMaxDimension || shape.width < 1 ||
      shape.depth < 1 || shape.depth > kMaxDepth) {
    throw StorageError(fmt::format("a model has 1 to {} variables and 1 to {} hidden layers",
                                   kMaxDimension, kMaxDepth));
  }
  for (int layer = 0; layer < shape.layers(); ++layer) {
    for (const auto& values :
         {values_shaped(record, layer_path(layer, "weight"),
                        extents(shape.outputs(layer), shape.inputs(layer))),
          values_shaped(record, layer_path(layer, "bias"), extents(shape.outputs(layer)))}) {
      model.network.parameters.insert(model.network.parameters.end(), values.begin(), values.end());
    }
  }
  model.scaling = {values_shaped(record, "mean", extents(shape.dimension)),
                   values_shaped(record, "std", extents(shape.dimension))};
  if (*std::min_element(model.scaling.std.begin(), model.scaling.std.end()) <= 0)
    throw StorageError("'std' must be positive");
  if (record.arrays.contains("dt")) model.dt = values_shaped(record, "dt", {})[0];
  std::istringstream names(record.texts.contains("variables") ? record.text("variables") : "");
  for (int c = 0; c < shape.dimension; ++c) {
    std::string name;
    model.variables.push_back(std::getline(names, name) ? name : fmt::format("x{}", c));
  }
  return model;
}

StoredModel StoredModel::read(const Path& path) {
  try {
    return from_record(read_foreign_record(path, kModelFormat));
  } catch (const StorageError& error) {
    throw InputError(
        fmt::format("{} is not a model that can be read: {}", path.string(), error.what()));
  }
}

Points StoredModel::one_point(const std::vector<double>& state) const {
  if (state.size() != variables.size() ||
      !std::ranges::all_of(state, [](double x) { return std::isfinite(x); })) {
    throw InputError(fmt::format("a state of this model is {} finite numbers: {}", variables.size(),
                                 fmt::join(variables, ", ")));
  }
  return {network.shape.dimension, state};
}

Linearisation StoredModel::linearised(const Points& states, const Executor& executor) const {
  const int d = states.dimension;
  Linearisation local =
      linearise(*make_network_field(network), scaling.standardise(states), executor);
  for (std::size_t i = 0; i < states.values.size(); ++i) {
    local.velocities.values[i] *= scaling.std[i % d];
    for (int j = 0; j < d; ++j) local.jacobians[i * d + j] *= scaling.std[i % d] / scaling.std[j];
  }
  return local;
}

Points StoredModel::forecast(const std::vector<double>& from, int steps, double interval) const {
  constexpr int kMostSteps = 10'000'000;
  if (steps < 0 || steps > kMostSteps)
    throw InputError(fmt::format("a forecast has 0 to {} steps", kMostSteps));
  const Points states =
      sample_flow(*make_network_field(network), scaling.standardise(one_point(from)),
                  {steps, interval, {1e-8, 1e-10, 10 * kMostSteps}}, Executor());
  int count = 1;
  while (count <= steps && !std::isnan(states[count][0])) ++count;
  return scaling.restore(states.part({0, count}));
}

Network sped_up(Network network, double factor) {
  for (double& parameter :
       std::span(network.parameters).subspan(network.shape.weight_offset(network.shape.depth)))
    parameter *= factor;
  return network;
}

}  // namespace nearflow
