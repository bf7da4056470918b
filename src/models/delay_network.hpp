// The next sample as a function of the last few: a linear part, plus two layers of tanh units that
// both reach the output.
#pragma once

#include "core/matrix.hpp"

namespace nearflow {

/// A window is `lags` samples of `channels` numbers, oldest first, and then a one. The first
/// `outputs` channels are predicted, and the rest are inputs. The weights are flat: four row-major
/// matrices in the order below.
struct DelayShape {
  int outputs = 1;
  int channels = 1;
  int lags = 1;
  int first_units = 0;
  int second_units = 0;

  int window() const { return lags * channels + 1; }
  int units() const { return first_units + second_units; }
  int first_offset() const { return outputs * (window() + units()); }
  int second_offset() const { return first_offset() + first_units * window(); }
  int size() const { return second_offset() + second_units * (first_units + 1); }

  auto linear(auto& weights) const { return RowMatrix::Map(weights.data(), outputs, window()); }
  auto outer(auto& weights) const {
    return RowMatrix::Map(weights.data() + outputs * window(), outputs, units());
  }
  auto first(auto& weights) const {
    return RowMatrix::Map(weights.data() + first_offset(), first_units, window());
  }
  /// Its last column is the bias.
  auto second(auto& weights) const {
    return RowMatrix::Map(weights.data() + second_offset(), second_units, first_units + 1);
  }
};

/// Eigen's product is slow for such shapes, and uses no wide vectors in a portable build.
RowMatrix tall_product(const Eigen::Ref<const RowMatrix>& tall, const RowMatrix& small);

/// One pass over many windows, with a row for each in every matrix.
struct DelayPass {
  DelayPass(const DelayShape& shape, const Eigen::VectorXd& weights, const RowMatrix& windows,
            bool with_jacobians = true);

  RowMatrix activity;  ///< Of both layers' units.
  RowMatrix values;
  /// For each output: its derivatives in the units' sums, and in the window's numbers.
  std::vector<RowMatrix> by_unit, jacobians;
};

}  // namespace nearflow
