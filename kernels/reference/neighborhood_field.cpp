// The field of a centre and its neighbours' offsets, in plain loops.
#include "kernels/reference/neighborhood_field.hpp"

#include <cmath>
#include <numbers>
#include <tuple>

namespace nearflow::reference {
namespace {

using Eigen::ArrayXd;
using RowMajor = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

/// An activation and three derivatives, from t = tanh(c z + b z^3). GELU and SiLU are z (1 + t)
/// / 2.
struct Activated {
  Activated(const ArrayXd& z, Activation kind) {
    const bool is_gelu = kind == Activation::kGelu;
    const double c =
        is_gelu ? std::sqrt(2 / std::numbers::pi) : (kind == Activation::kSilu ? 0.5 : 1);
    const double b = is_gelu ? 0.044715 * c : 0;
    const ArrayXd u1 = c + 3 * b * z.square();
    const ArrayXd u2 = 6 * b * z;
    const ArrayXd t = (c * z + b * z.cube()).tanh();
    const ArrayXd sech2 = 1 - t.square();
    const ArrayXd t1 = sech2 * u1;
    const ArrayXd t2 = sech2 * (u2 - 2 * t * u1.square());
    const ArrayXd t3 = sech2 * (6 * b - 6 * t * u1 * u2 + (6 * t.square() - 2) * u1.cube());
    if (kind == Activation::kTanh) {
      std::tie(value, d1, d2, d3) = std::tie(t, t1, t2, t3);
      return;
    }
    value = z * (1 + t) / 2;
    d1 = (1 + t + z * t1) / 2;
    d2 = t1 + z * t2 / 2;
    d3 = (3 * t2 + z * t3) / 2;
  }
  Eigen::VectorXd value, d1, d2, d3;
};

Eigen::Map<const RowMajor> weights(const Network& network, int layer) {
  const NetworkShape& shape = network.shape;
  return {&network.parameters[shape.weight_offset(layer)], shape.outputs(layer),
          shape.inputs(layer)};
}

}  // namespace

std::vector<NeighborhoodField::Series> NeighborhoodField::trace(const Matrix& state) const {
  const NetworkShape& shape = network_.shape;
  const Eigen::Index count = state.cols() - 1;
  std::vector<Series> series{
      {state.col(0), state.rightCols(count), Matrix::Zero(state.rows(), count)}};
  for (int layer = 0; layer < shape.layers(); ++layer) {
    const Series& in = series.back();
    const Matrix w = weights(network_, layer);
    const Eigen::Map<const Eigen::VectorXd> bias(&network_.parameters[shape.bias_offset(layer)],
                                                 shape.outputs(layer));
    const Series z{w * in.value + bias, w * in.first, w * in.second};
    series.push_back(z);
    if (layer == shape.depth) break;
    const Activated g(z.value, network_.shape.activation);
    series.push_back({g.value, g.d1.asDiagonal() * z.first,
                      g.d1.asDiagonal() * z.second + g.d2.asDiagonal() * z.first.cwiseAbs2() / 2});
  }
  return series;
}

std::vector<int> NeighborhoodField::window(int site) const {
  std::vector<int> rows(network_.shape.inputs(0));
  for (int k = 0; k < std::ssize(rows); ++k) rows[k] = network_.shape.source(site, k);
  return rows;
}

NeighborhoodField::Matrix NeighborhoodField::operator()(const Matrix& state) const {
  Matrix slope(state.rows(), state.cols());
  for (int site = 0; site < network_.shape.sites(); ++site) {
    const Series out = trace(state(window(site), Eigen::all)).back();
    slope.middleRows(site * out.value.size(), out.value.size()) << out.value,
        out.first + out.second;
  }
  return slope;
}

NeighborhoodField::Matrix NeighborhoodField::pull_back(const Matrix& state,
                                                       const Matrix& slope_adjoint,
                                                       std::vector<double>& gradient) const {
  const int outputs = network_.shape.outputs(network_.shape.depth);
  Matrix adjoint = Matrix::Zero(state.rows(), state.cols());
  for (int site = 0; site < network_.shape.sites(); ++site)
    adjoint(window(site), Eigen::all) +=
        pull_back_site(state(window(site), Eigen::all),
                       slope_adjoint.middleRows(site * outputs, outputs), gradient);
  return adjoint;
}

NeighborhoodField::Matrix NeighborhoodField::pull_back_site(const Matrix& state,
                                                            const Matrix& slope_adjoint,
                                                            std::vector<double>& gradient) const {
  const NetworkShape& shape = network_.shape;
  const Eigen::Index count = state.cols() - 1;
  const std::vector<Series> series = trace(state);
  Series bar{slope_adjoint.col(0), slope_adjoint.rightCols(count), slope_adjoint.rightCols(count)};
  for (int layer = shape.depth; layer >= 0; --layer) {
    const Series& in = series[2 * layer];
    const Matrix weight_gradient = bar.value * in.value.transpose() +
                                   bar.first * in.first.transpose() +
                                   bar.second * in.second.transpose();
    Eigen::Map<RowMajor>(&gradient[shape.weight_offset(layer)], shape.outputs(layer),
                         shape.inputs(layer)) += weight_gradient;
    Eigen::Map<Eigen::VectorXd>(&gradient[shape.bias_offset(layer)], shape.outputs(layer)) +=
        bar.value;
    const Matrix back = weights(network_, layer).transpose();
    bar = {back * bar.value, back * bar.first, back * bar.second};
    if (layer == 0) break;

    const Series& z = series[2 * layer - 1];
    const Activated g(z.value, network_.shape.activation);
    const Matrix through_d1 = bar.first.cwiseProduct(z.first) + bar.second.cwiseProduct(z.second);
    const Matrix through_d2 = bar.second.cwiseProduct(z.first.cwiseAbs2()) / 2;
    bar = {g.d1.cwiseProduct(bar.value) + g.d2.cwiseProduct(through_d1.rowwise().sum()) +
               g.d3.cwiseProduct(through_d2.rowwise().sum()),
           g.d1.asDiagonal() * bar.first + g.d2.asDiagonal() * bar.second.cwiseProduct(z.first),
           g.d1.asDiagonal() * bar.second};
  }
  Matrix state_adjoint(state.rows(), state.cols());
  state_adjoint.col(0) = bar.value;
  state_adjoint.rightCols(count) = bar.first;
  return state_adjoint;
}

}  // namespace nearflow::reference
