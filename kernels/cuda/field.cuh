// The neighbourhood ODE and its adjoint. The first warp takes the centre through the network, and
// then all warps share out the perturbations. A lane owns the hidden units lane, lane + 32, ...
#pragma once

#include "kernels/cuda/crew.cuh"

namespace nearflow::cuda {

struct Matrix {
  const float* data;
  int rows;
  int columns;
  int row_stride;
  int column_stride;
};

/// out = matrix * in, by one warp, plus the bias in the column after the last if `biased`.
__device__ inline void multiply(const Matrix& matrix, const float* in, bool biased, float* out) {
  // Few rows would leave most lanes idle, so then the lanes share each row.
  const bool share_rows = 8 * matrix.rows <= matrix.columns;
  __syncwarp();
  for (int row = share_rows ? 0 : lane(); row < matrix.rows; row += share_rows ? 1 : kWarp) {
    const float* entries = matrix.data + row * matrix.row_stride;
    float sum = 0;
    for (int i = share_rows ? lane() : 0; i < matrix.columns; i += share_rows ? kWarp : 1)
      sum += entries[i * matrix.column_stride] * in[i];
    if (share_rows) sum = warp_sum(sum);
    if (row % kWarp == lane())
      out[row] = sum + (biased ? entries[matrix.columns * matrix.column_stride] : 0.0F);
  }
  __syncwarp();
}

/// GELU and three derivatives, `stride` apart, from s = sigmoid(v(z)).
__device__ inline void write_gelu(float z, float* out, int stride) {
  constexpr float kLinear = 1.5957691216057308F;
  constexpr float kCubic = 0.044715F * kLinear;
  const float s = 1 / (1 + expf(-z * (kLinear + kCubic * z * z)));
  const float v1 = kLinear + 3 * kCubic * z * z;
  const float v2 = 6 * kCubic * z;
  const float bell = s * (1 - s);
  const float skew = (1 - 2 * s) * v1;
  const float s2 = bell * (skew * v1 + v2);
  const float s3 = bell * ((1 - 6 * bell) * v1 * v1 * v1 + 3 * skew * v2 + 6 * kCubic);
  out[0] = z * s;
  out[stride] = s + z * bell * v1;
  out[2 * stride] = 2 * bell * v1 + z * s2;
  out[3 * stride] = 3 * s2 + z * s3;
}

class Field {
 public:
  __device__ Field(const Problem& problem, Crew& crew)
      : crew_(crew),
        net_(crew.net),
        neighbors_(problem.neighbors),
        warp_work_(problem.warp_work()),
        centre_(crew.take(problem.centre_work())),
        own_(crew.take(crew.warps * warp_work_) + crew.warp() * warp_work_) {}

  /// Both functions begin and end with a barrier for the crew.
  __device__ void operator()(const float* state, float* slope) const {
    const int d = net_.dimension;
    run_centre(state, slope, nullptr);
    for (int k = crew_.warp(); k < neighbors_; k += crew_.warps) {
      push(state + (k + 1) * d, nullptr);
      for (int i = lane(); i < net_.width; i += kWarp) vector(0)[i] += vector(1)[i];
      multiply(forward(net_.depth), vector(0), false, slope + (k + 1) * d);
    }
    crew_.sync();
  }

  /// Replaces the slope's adjoint by the state's, and writes the rows from which cuBLAS forms the
  /// parameters' gradient.
  __device__ void pull_back(const float* state, float* adjoint, float* rows) const {
    const int d = net_.dimension;
    run_centre(state, vector(0), rows);
    for (int layer = 0; layer < net_.depth && neighbors_ > 0; ++layer) {
      for (int i = lane(); i < net_.width; i += kWarp) injected(layer)[i] = 0;
    }
    for (int k = crew_.warp(); k < neighbors_; k += crew_.warps) {
      float* own_rows = rows + static_cast<long>(1 + 2 * k) * net_.row_size();
      push(state + (k + 1) * d, own_rows);
      pull_back_perturbation(adjoint + (k + 1) * d, own_rows);
    }
    crew_.sync();
    if (crew_.warp() == 0) pull_back_centre(adjoint, rows);
    crew_.sync();
  }

 private:
  __device__ Matrix forward(int index) const {
    const Layer layer = net_.layer(index);
    if (net_.transposed != nullptr)
      return {net_.transposed + layer.offset, layer.outputs, layer.inputs, 1, layer.outputs};
    return {net_.weights + layer.offset, layer.outputs, layer.inputs, layer.stride, 1};
  }
  __device__ Matrix backward(int index) const {
    const Layer layer = net_.layer(index);
    return {net_.weights + layer.offset, layer.inputs, layer.outputs, 1, layer.stride};
  }

  /// Derivative `order` of the centre's activations.
  __device__ float* gelu(int layer, int order) const {
    return centre_ + (4 * layer + order) * net_.width;
  }
  // A warp's own: four vectors; a perturbation's pre-activations, to first (0) and second (1)
  // order; and what its perturbations add to the adjoint of the centre's pre-activations.
  __device__ float* vector(int index) const { return own_ + index * net_.span(); }
  __device__ float* change(int layer, int order) const {
    return vector(4) + (3 * layer + order) * net_.width;
  }
  __device__ float* injected(int layer) const { return change(layer, 2); }

  /// Null `values` are zeros.
  __device__ void record_inputs(float* row, int index, const float* values, float bias) const {
    const Layer layer = net_.layer(index);
    for (int i = lane(); i <= layer.inputs; i += kWarp) {
      row[layer.row_offset + i] = i == layer.inputs ? bias : (values != nullptr ? values[i] : 0.0F);
    }
  }
  __device__ void record_adjoints(float* row, int index, const float* values) const {
    const Layer layer = net_.layer(index);
    for (int i = lane(); i < layer.outputs; i += kWarp)
      row[layer.row_offset + layer.inputs + 1 + i] = values[i];
  }

  __device__ void run_centre(const float* state, float* slope, float* row) const {
    crew_.sync();
    for (int layer = 0; layer <= net_.depth && crew_.warp() == 0; ++layer) {
      const float* in = layer == 0 ? state : gelu(layer - 1, 0);
      if (row != nullptr) record_inputs(row, layer, in, 1);
      multiply(forward(layer), in, true, layer == net_.depth ? slope : vector(0));
      for (int i = lane(); i < net_.width && layer < net_.depth; i += kWarp)
        write_gelu(vector(0)[i], gelu(layer, 0) + i, net_.width);
    }
    crew_.sync();
  }

  /// Leaves the two orders of the last hidden layer's change in vector(0) and vector(1).
  __device__ void push(const float* perturbation, float* rows) const {
    for (int layer = 0; layer <= net_.depth; ++layer) {
      for (int order = 0; order < 2; ++order) {
        const float* in = layer > 0 ? vector(order) : (order == 0 ? perturbation : nullptr);
        if (rows != nullptr) record_inputs(rows + order * net_.row_size(), layer, in, 0);
        if (in != nullptr && layer < net_.depth)
          multiply(forward(layer), in, false, change(layer, order));
      }
      for (int i = lane(); i < net_.width && layer < net_.depth; i += kWarp) {
        if (layer == 0) change(0, 1)[i] = 0;
        const float first = change(layer, 0)[i];
        vector(0)[i] = gelu(layer, 1)[i] * first;
        vector(1)[i] =
            gelu(layer, 1)[i] * change(layer, 1)[i] + 0.5F * gelu(layer, 2)[i] * first * first;
      }
    }
  }

  __device__ void pull_back_perturbation(float* adjoint, float* rows) const {
    for (int layer = net_.depth; layer >= 0; --layer) {
      for (int order = 0; order < 2; ++order) {
        const float* above = layer == net_.depth ? adjoint : vector(order);
        record_adjoints(rows + order * net_.row_size(), layer, above);
        if (layer > 0 || order == 0)
          multiply(backward(layer), above, false, layer > 0 ? vector(2 + order) : adjoint);
      }
      for (int i = lane(), below = layer - 1; i < net_.width && layer > 0; i += kWarp) {
        const float first = change(below, 0)[i];
        const float linear = vector(2)[i];
        const float quadratic = vector(3)[i];
        vector(0)[i] = gelu(below, 1)[i] * linear + gelu(below, 2)[i] * first * quadratic;
        vector(1)[i] = gelu(below, 1)[i] * quadratic;
        injected(below)[i] +=
            gelu(below, 2)[i] * (first * linear + change(below, 1)[i] * quadratic) +
            0.5F * gelu(below, 3)[i] * first * first * quadratic;
      }
    }
  }

  __device__ void pull_back_centre(float* adjoint, float* row) const {
    for (int layer = net_.depth; layer >= 0; --layer) {
      const float* above = layer == net_.depth ? adjoint : vector(0);
      record_adjoints(row, layer, above);
      multiply(backward(layer), above, false, layer > 0 ? vector(1) : adjoint);
      for (int i = lane(); i < net_.width && layer > 0; i += kWarp) {
        float sum = gelu(layer - 1, 1)[i] * vector(1)[i];
        for (int w = 0; w < crew_.warps && neighbors_ > 0; ++w)
          sum += injected(layer - 1)[w * warp_work_ + i];
        vector(0)[i] = sum;
      }
    }
  }

  const Crew& crew_;
  const Net& net_;
  const int neighbors_;
  const int warp_work_;
  float* const centre_;
  float* const own_;
};

}  // namespace nearflow::cuda
