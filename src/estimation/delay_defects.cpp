// The defects of a delay map, which is a nonlinear autoregression.
#include "estimation/delay_defects.hpp"

#include "core/vectorised.hpp"

namespace nearflow {
namespace {

/// Writes -a b', in rows that are `stride` apart.
NEARFLOW_VECTORISED void write_product(const double* __restrict a, int rows,
                                       const double* __restrict b, int columns, int stride,
                                       double* __restrict out) {
  for (int i = 0; i < rows; ++i) {
    for (int k = 0; k < columns; ++k) out[i * stride + k] = -a[i] * b[k];
  }
}

RowMatrix windows_at(const std::vector<int>& firsts, const DelayShape& shape,
                     const Series& states) {
  RowMatrix windows = RowMatrix::Ones(std::ssize(firsts), shape.window());
  for (int t = 0; t < windows.rows(); ++t)
    std::copy_n(&states.points.values[firsts[t]], shape.window() - 1, &windows(t, 0));
  return windows;
}

/// The sample after each window, less its forecast.
Eigen::VectorXd next_less(const RowMatrix& forecasts, const std::vector<int>& firsts,
                          const DelayShape& shape, const Series& states) {
  Eigen::VectorXd values(forecasts.size());
  for (int t = 0, i = 0; t < forecasts.rows(); ++t) {
    for (int c = 0; c < shape.outputs; ++c)
      values(i++) = states.points.values[firsts[t] + shape.window() - 1 + c] - forecasts(t, c);
  }
  return values;
}

/// a' b, for matrices with a row for each window.
Eigen::MatrixXd summed_products(const Eigen::Ref<const RowMatrix>& a,
                                const Eigen::Ref<const RowMatrix>& b) {
  return product(a.transpose(), b.transpose(), Transposed::kRight);
}

class LinearisedDelays : public Linearised {
 public:
  /// `firsts` has the place of each window's first number.
  LinearisedDelays(const DelayShape& shape, Eigen::VectorXd weights, const std::vector<int>& firsts,
                   const Series& states)
      : shape_(shape),
        weights_(std::move(weights)),
        windows_(windows_at(firsts, shape, states)),
        pass_(shape, weights_, windows_) {
    const int d = shape.outputs;
    const int past = shape.window() - 1;
    defects.values = next_less(pass_.values, firsts, shape, states);
    for (const int first : firsts) defects.first.insert(defects.first.end(), d, first);
    defects.jacobian.setZero(defects.values.size(), past + d);
    for (int c = 0; c < d; ++c) {
      own_rows(defects.jacobian, c).leftCols(past) = -pass_.jacobians[c].leftCols(past);
      own_rows(defects.jacobian, c).col(past + c).setOnes();
    }
  }

  void weight_jacobian(Range rows, double* out, int columns) const override {
    const int d = shape_.outputs;
    const int window = shape_.window();
    const int first = shape_.first_units;
    for (int i = rows.first; i < rows.end(); ++i, out += columns) {
      const auto activity = pass_.activity.row(i / d);
      const double* by_unit = pass_.by_unit[i % d].row(i / d).data();
      Eigen::RowVectorXd::Map(out + i % d * window, window) = -windows_.row(i / d);
      Eigen::RowVectorXd::Map(out + d * window + i % d * shape_.units(), shape_.units()) =
          -activity;
      write_product(by_unit, first, &windows_(i / d, 0), window, window,
                    out + shape_.first_offset());
      write_product(by_unit + first, shape_.second_units, activity.data(), first, first + 1,
                    out + shape_.second_offset());
      for (int unit = 0; unit < shape_.second_units; ++unit)
        out[shape_.second_offset() + unit * (first + 1) + first] = -by_unit[first + unit];
    }
  }

  Eigen::VectorXd value_gradient(const Eigen::VectorXd& factors) const override {
    const auto by_output = RowMatrix::Map(factors.data(), windows_.rows(), shape_.outputs);
    Eigen::VectorXd gradient = Eigen::VectorXd::Zero(weights_.size());
    shape_.linear(gradient) = summed_products(by_output, windows_);
    shape_.outer(gradient) = summed_products(by_output, pass_.activity);
    RowMatrix by_sum = RowMatrix::Zero(windows_.rows(), shape_.units());
    for (int c = 0; c < shape_.outputs; ++c)
      by_sum += by_output.col(c).asDiagonal() * pass_.by_unit[c];
    add_layers(by_sum, gradient);
    return -gradient;
  }

  /// The factors are tangents that are pushed through the network, and that push is differentiated
  /// in reverse.
  Eigen::VectorXd jacobian_gradient(const RowMatrix& factors) const override {
    const int past = shape_.window() - 1;
    const int first = shape_.first_units;
    const int second = shape_.second_units;
    const auto between = shape_.second(weights_).leftCols(first);
    const RowMatrix slope = 1 - pass_.activity.array().square();
    Eigen::VectorXd gradient = Eigen::VectorXd::Zero(weights_.size());
    RowMatrix by_sum = RowMatrix::Zero(slope.rows(), slope.cols());
    RowMatrix sums(slope.rows(), slope.cols());
    for (int c = 0; c < shape_.outputs; ++c) {
      const RowMatrix tangents = own_rows(factors, c).leftCols(past);
      sums.leftCols(first) =
          tall_product(tangents, shape_.first(weights_).leftCols(past).transpose());
      const RowMatrix pushed = slope.leftCols(first).cwiseProduct(sums.leftCols(first));
      sums.rightCols(second) = tall_product(pushed, between.transpose());
      shape_.linear(gradient).row(c).head(past) = tangents.colwise().sum();
      shape_.outer(gradient).row(c) = slope.cwiseProduct(sums).colwise().sum();
      shape_.first(gradient).leftCols(past) +=
          summed_products(pass_.by_unit[c].leftCols(first), tangents);
      shape_.second(gradient).leftCols(first) +=
          summed_products(pass_.by_unit[c].rightCols(second), pushed);
      by_sum.array() -= 2 * pass_.activity.array() * pass_.by_unit[c].array() * sums.array();
    }
    by_sum.leftCols(first) +=
        slope.leftCols(first).cwiseProduct(tall_product(by_sum.rightCols(second), between));
    add_layers(by_sum, gradient);
    return -gradient;
  }

 private:
  /// From the derivatives in the units' sums to those in their weights.
  void add_layers(const RowMatrix& by_sum, Eigen::VectorXd& gradient) const {
    const int first = shape_.first_units;
    const auto by_second = by_sum.rightCols(shape_.second_units);
    shape_.first(gradient) += summed_products(by_sum.leftCols(first), windows_);
    shape_.second(gradient).leftCols(first) +=
        summed_products(by_second, pass_.activity.leftCols(first));
    shape_.second(gradient).col(first) = by_second.colwise().sum();
  }
  template <class Matrix>
  Eigen::Map<Matrix, 0, Eigen::OuterStride<>> own_rows(Matrix& all, int channel) const {
    return {all.data() + channel * all.cols(), windows_.rows(), all.cols(),
            Eigen::OuterStride<>(shape_.outputs * all.cols())};
  }

  DelayShape shape_;
  Eigen::VectorXd weights_;
  RowMatrix windows_;
  DelayPass pass_;
};

}  // namespace

DelayDefects::DelayDefects(DelayShape shape, int skipped)
    : shape_(shape), skipped_(std::max(skipped, shape.lags)) {
  // The linear part, the outer weights, and each layer's.
  for (int group = 0; const int end : {shape.outputs * shape.window(), shape.first_offset(),
                                       shape.second_offset(), shape.size()})
    weight_groups.resize(end, group++);
}

std::vector<int> DelayDefects::firsts_of(const Series& states) const {
  std::vector<int> firsts;
  for (const std::uint32_t start : states.window_starts(skipped_))
    firsts.push_back((static_cast<int>(start) + skipped_ - shape_.lags) * shape_.channels);
  return firsts;
}

Eigen::VectorXd DelayDefects::values(const Eigen::VectorXd& weights, const Series& states) const {
  const std::vector<int> firsts = firsts_of(states);
  return next_less(DelayPass(shape_, weights, windows_at(firsts, shape_, states), false).values,
                   firsts, shape_, states);
}

std::unique_ptr<Linearised> DelayDefects::linearise(const Eigen::VectorXd& weights,
                                                    const Series& states) const {
  return std::make_unique<LinearisedDelays>(shape_, weights, firsts_of(states), states);
}

}  // namespace nearflow
