// A multilayer perceptron as the vector field of a flow, or as a map.
#include "models/network.hpp"

#include <fmt/format.h>

#include <Eigen/Core>
#include <numbers>
#include <ranges>

#include "core/error.hpp"

namespace nearflow {
namespace {

/// Gives the value and the slope.
using Curve = std::pair<double, double> (*)(double);

double sigmoid(double z) { return 1 / (1 + std::exp(-z)); }
double normal_below(double z) { return std::erfc(-z / std::numbers::sqrt2) / 2; }
double normal_density(double z) { return std::exp(-z * z / 2) / std::sqrt(2 * std::numbers::pi); }

/// Those that other people's models may have, and that the back ends lack.
const std::map<std::string, Curve> kHostActivations = {
    {"gelu",
     [](double z) {
       return std::pair(z * normal_below(z), normal_below(z) + z * normal_density(z));
     }},
    {"softplus",
     [](double z) {
       return std::pair(std::max(z, 0.0) + std::log1p(std::exp(-std::abs(z))), sigmoid(z));
     }},
    {"relu", [](double z) { return std::pair(std::max(z, 0.0), z > 0 ? 1.0 : 0.0); }},
};

class NetworkModel : public LearntModel {
 public:
  NetworkModel(Network network, const std::string& activation)
      : network_(std::move(network)),
        name_(activation),
        activation_(kHostActivations.contains(name_) ? kHostActivations.at(name_) : nullptr) {
    if (activation_ != nullptr) return;
    network_.shape.activation = activation_named(name_);
    fast_ = make_network_field(network_);
  }

  int dimension() const override { return network_.shape.dimension; }

  void evaluate(const double* in, double* out, int tangents, int lanes) const override {
    if (fast_) return fast_->evaluate(in, out, tangents, lanes);
    using Eigen::MatrixXd;
    const NetworkShape& shape = network_.shape;
    // A row for each lane. The tangents' columns follow the state's.
    MatrixXd values = MatrixXd::Map(in, kBlock, (1 + tangents) * dimension());
    for (int layer = 0; layer < shape.layers(); ++layer) {
      const int inputs = shape.inputs(layer);
      const int outputs = shape.outputs(layer);
      const auto weights =
          MatrixXd::Map(&network_.parameters[shape.weight_offset(layer)], inputs, outputs);
      MatrixXd next(kBlock, (1 + tangents) * outputs);
      for (int t = 0; t <= tangents; ++t)
        next.middleCols(t * outputs, outputs) = values.middleCols(t * inputs, inputs) * weights;
      for (int i = 0; i < kBlock * outputs; ++i) {
        next(i) += network_.parameters[shape.bias_offset(layer) + i / kBlock];
        if (layer == shape.depth) continue;
        const auto [value, slope] = activation_(next(i));
        next(i) = value;
        for (int t = 1; t <= tangents; ++t) next(i + t * kBlock * outputs) *= slope;
      }
      values = std::move(next);
    }
    std::copy_n(values.data(), values.size(), out);
  }

  Points rollout(const Points& starts, const RolloutSpec& spec, Backend& backend,
                 const Executor& executor) const override {
    return fast_ ? backend.rollout(network_, starts, spec)
                 : LearntModel::rollout(starts, spec, backend, executor);
  }

  Record to_record() const override {
    const NetworkShape& shape = network_.shape;
    Record record{{}, {{"kind", "network"}, {"activation", name_}}};
    for (int layer = 0; layer < shape.layers(); ++layer) {
      const auto weights = network_.parameters.begin() + shape.weight_offset(layer);
      const auto bias = network_.parameters.begin() + shape.bias_offset(layer);
      record.put(layer_path(layer, "weight"), extents(shape.outputs(layer), shape.inputs(layer)),
                 {weights, bias});
      record.put(layer_path(layer, "bias"), std::vector(bias, bias + shape.outputs(layer)));
    }
    return record;
  }

  std::shared_ptr<const LearntModel> sped_up(double factor) const override {
    Network faster = network_;
    for (double& last :
         std::span(faster.parameters).subspan(faster.shape.weight_offset(faster.shape.depth)))
      last *= factor;
    return network_model(faster, name_);
  }

 private:
  Network network_;
  std::string name_;
  Curve activation_;
  std::unique_ptr<VectorField> fast_;
};

class NetworkMap : public LearntModel {
 public:
  NetworkMap(std::shared_ptr<const LearntModel> layers, double interval)
      : layers_(std::move(layers)), interval_(interval) {}

  int dimension() const override { return layers_->dimension(); }
  double map_interval() const override { return interval_; }
  void evaluate(const double* in, double* out, int tangents, int lanes) const override {
    layers_->evaluate(in, out, tangents, lanes);
  }
  Record to_record() const override {
    Record record = layers_->to_record();
    record.texts["kind"] = "network_map";
    record.put("interval", interval_);
    return record;
  }
  std::shared_ptr<const LearntModel> sped_up(double factor) const override {
    return std::make_shared<NetworkMap>(layers_, interval_ / factor);
  }

 private:
  std::shared_ptr<const LearntModel> layers_;
  double interval_;
};

}  // namespace

std::string layer_path(int layer, const char* part) {
  return fmt::format("layers/{}/{}", layer, part);
}

Activation activation_named(const std::string& name) {
  const auto* found = std::ranges::find(kActivationNames, name);
  if (found != std::end(kActivationNames))
    return static_cast<Activation>(found - std::begin(kActivationNames));
  throw StorageError(fmt::format("its activation, '{}', is none of {}, {}", name,
                                 fmt::join(kActivationNames, ", "),
                                 fmt::join(std::views::keys(kHostActivations), ", ")));
}

std::shared_ptr<const LearntModel> network_model(Network network) {
  const char* name = kActivationNames[static_cast<int>(network.shape.activation)];
  return network_model(std::move(network), name);
}

std::shared_ptr<const LearntModel> network_model(Network network, const std::string& activation) {
  return std::make_shared<NetworkModel>(std::move(network), activation);
}

std::shared_ptr<const LearntModel> network_map(Network network, double interval) {
  return std::make_shared<NetworkMap>(network_model(std::move(network)), interval);
}

std::shared_ptr<const LearntModel> read_network_map(const Record& record) {
  const double interval = record.finite("interval", {})[0];
  if (interval <= 0) throw StorageError("'interval' must be positive");
  return std::make_shared<NetworkMap>(read_network_model(record), interval);
}

Network read_network(const Record& record) {
  NetworkShape shape{static_cast<int>(record.values("mean").size()),
                     static_cast<int>(record.values(layer_path(0, "bias")).size()), 0};
  while (record.arrays.contains(layer_path(shape.depth + 1, "weight"))) ++shape.depth;
  if (shape.dimension < 1 || shape.dimension > kMaxDimension || shape.width < 1 ||
      shape.depth < 1 || shape.depth > kMaxDepth) {
    throw StorageError(fmt::format("a model has 1 to {} variables and 1 to {} hidden layers",
                                   kMaxDimension, kMaxDepth));
  }
  Network network{shape, {}};
  for (int layer = 0; layer < shape.layers(); ++layer) {
    for (const auto& values :
         {record.finite(layer_path(layer, "weight"),
                        extents(shape.outputs(layer), shape.inputs(layer))),
          record.finite(layer_path(layer, "bias"), extents(shape.outputs(layer)))})
      network.parameters.insert(network.parameters.end(), values.begin(), values.end());
  }
  if (std::ssize(record.part("layers/").arrays) != 2L * shape.layers())
    throw StorageError(fmt::format(
        "'layers' holds more than the weights and biases of layers 0 to {}", shape.depth));
  return network;
}

std::shared_ptr<const LearntModel> read_network_model(const Record& record) {
  return network_model(read_network(record), record.text_or("activation", "gelu_tanh"));
}

}  // namespace nearflow
