// SOAP (Vyas et al., 2024): the optimiser works on each layer in the eigenbases of its gradients'
// row and column covariances.
#include "train/soap.hpp"

#include "core/linear_algebra.hpp"

namespace nearflow {
namespace {

using Matrix = Eigen::MatrixXd;
using View = Eigen::Map<Matrix>;

constexpr double kMemory = 0.95;
constexpr int kObserveEvery = 4;
constexpr int kTurnEvery = 40;

/// Calls visit(a layer's parameters as (inputs + 1) x outputs, offset of its square matrices).
template <class Visit>
void for_each_layer(const NetworkShape& shape, std::vector<double>& flat, const Visit& visit) {
  std::size_t offset = 0;
  for (int layer = 0; layer < shape.layers(); ++layer) {
    const int inputs = shape.inputs(layer);
    const int outputs = shape.outputs(layer);
    View weights(&flat[shape.weight_offset(layer)], inputs, outputs);
    View bias(&flat[shape.bias_offset(layer)], 1, outputs);
    Matrix joined(inputs + 1, outputs);
    joined << weights, bias;
    visit(joined, offset);
    weights = joined.topRows(inputs);
    bias = joined.bottomRows(1);
    offset += (inputs + 1) * (inputs + 1) + outputs * outputs;
  }
}

std::pair<View, View> sides(std::vector<double>& squares, const Matrix& layer, std::size_t offset) {
  const Eigen::Index rows = layer.rows();
  const Eigen::Index columns = layer.cols();
  squares.resize(std::max<std::size_t>(squares.size(), offset + rows * rows + columns * columns));
  return {View(&squares[offset], rows, rows),
          View(&squares[offset + rows * rows], columns, columns)};
}

}  // namespace

std::vector<double> Soap::direction(const NetworkShape& shape, std::vector<double> gradient,
                                    AdaBelief& optimiser, const AdaBelief::Constants& constants) {
  const auto into_basis = [&](Matrix& layer, std::size_t offset) {
    const auto [left, right] = sides(vectors, layer, offset);
    layer = left.transpose() * layer * right;
  };
  const auto out_of_basis = [&](Matrix& layer, std::size_t offset) {
    const auto [left, right] = sides(vectors, layer, offset);
    layer = left * layer * right.transpose();
  };
  if (optimiser.updates % kObserveEvery == 0) {
    for_each_layer(shape, gradient, [&](const Matrix& layer, std::size_t offset) {
      auto [left, right] = sides(covariances, layer, offset);
      left = kMemory * left + layer * layer.transpose();
      right = kMemory * right + layer.transpose() * layer;
    });
  }
  if (optimiser.updates % kTurnEvery == 0) {
    for_each_layer(shape, optimiser.mean, [&](Matrix& mean, std::size_t offset) {
      out_of_basis(mean, offset);
      const auto [rows, columns] = sides(covariances, mean, offset);
      auto [left, right] = sides(vectors, mean, offset);
      left = Eigensystem(rows).vectors;
      right = Eigensystem(columns).vectors;
      into_basis(mean, offset);
    });
  }
  for_each_layer(shape, gradient, into_basis);
  std::vector<double> step = optimiser.direction(std::move(gradient), constants);
  for_each_layer(shape, step, out_of_basis);
  return step;
}

}  // namespace nearflow
