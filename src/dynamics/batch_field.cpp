// Someone else's function as a flow.
#include "dynamics/batch_field.hpp"

#include "core/statistics.hpp"

namespace nearflow {
namespace {

/// In standard deviations. A trial step that lands further out fails without a call, since many
/// functions refuse what is not finite.
constexpr double kFarthestCall = 1e6;

/// The lanes of a block that the function is called for.
struct NearLanes {
  NearLanes(const BlockCall& call, int dimension) {
    double sizes[kBlock] = {};
    for (int c = 0; c < dimension; ++c) {
      for (int lane = 0; lane < kBlock; ++lane) sizes[lane] += std::abs(call.in[c * kBlock + lane]);
    }
    for (int lane = 0; lane < call.lanes; ++lane) {
      lanes[count] = lane;
      count += sizes[lane] < kFarthestCall ? 1 : 0;
    }
  }
  int lanes[kBlock] = {};
  int count = 0;
};

}  // namespace

BatchField::BatchField(BatchFunction field, BatchFunction jacobian, Scaling scaling,
                       const Cycles& own, const Points& typical)
    : field_(std::move(field)), jacobian_(std::move(jacobian)), scaling_(std::move(scaling)) {
  cycles = own.in_units(scaling_.std);
  if (jacobian_) return;
  // A fourth difference over so short a line holds nothing but rounding, sqrt(70) times over.
  constexpr double kSpacing = 1e-4, kWeights[] = {1, -4, 6, -4, 1};
  const std::size_t size = typical.values.size();
  Points line(typical.dimension, {});
  for (int k = 0; k < 5; ++k) {
    for (const double value : typical.values) line.values.push_back(value + k * kSpacing);
  }
  const std::vector<double> rates = field_(scaling_.restore(line));
  std::vector<double> shares{0};
  for (std::size_t i = 0; i < size; ++i) {
    double difference = 0;
    for (int k = 0; k < 5; ++k) difference += kWeights[k] * rates[k * size + i];
    const bool is_own = static_cast<int>(i % line.dimension) < cycles.own(line.dimension);
    if (is_own && difference != 0 && std::isfinite(difference / rates[i]))
      shares.push_back(std::abs(difference / rates[i]) / std::sqrt(70));
  }
  nudge_ = std::clamp(std::cbrt(median(shares)), 1e-5, 3e-2);
}

std::vector<double> BatchField::linearised(Points states, std::vector<double>& jacobians) const {
  const int d = states.dimension;
  const std::size_t size = states.values.size();
  if (jacobian_) {
    jacobians = jacobian_(states);
    for (std::size_t row = 0; row < size; ++row) {
      for (int j = 0; j < d; ++j) jacobians[row * d + j] *= scaling_.std[j];
    }
    return field_(states);
  }
  states.values.resize((1 + 2 * d) * size);
  for (int copy = 1; copy <= 2 * d; ++copy) {
    const int j = (copy - 1) / 2;
    double* own = &states.values[copy * size];
    std::copy_n(states.values.begin(), size, own);
    for (std::size_t i = j; i < size; i += d)
      own[i] += (copy % 2 == 1 ? nudge_ : -nudge_) * scaling_.std[j];
  }
  std::vector<double> rates = field_(states);
  jacobians.resize(size * d);
  for (int j = 0; j < d; ++j) {
    for (std::size_t row = 0; row < size; ++row)
      jacobians[row * d + j] =
          (rates[(2 * j + 1) * size + row] - rates[(2 * j + 2) * size + row]) / (2 * nudge_);
  }
  return rates;
}

void BatchField::evaluate_together(std::span<const BlockCall> calls, int tangents) const {
  const int d = dimension();
  std::vector<NearLanes> blocks;
  blocks.reserve(calls.size());
  std::size_t rows = 0;
  for (const BlockCall& call : calls) rows += blocks.emplace_back(call, d).count;

  Points states(d, std::vector<double>(rows * d));
  for (std::size_t i = 0, first = 0; i < calls.size(); first += blocks[i++].count) {
    for (int c = 0; c < d; ++c) {
      const double* in = calls[i].in + c * kBlock;
      const double mean = scaling_.mean[c], deviation = scaling_.std[c];
      for (int k = 0; k < blocks[i].count; ++k)
        states.values[(first + k) * d + c] = in[blocks[i].lanes[k]] * deviation + mean;
    }
  }
  std::vector<double> jacobians;
  std::vector<double> rates;
  if (rows > 0) rates = tangents > 0 ? linearised(std::move(states), jacobians) : field_(states);

  for (std::size_t i = 0, first = 0; i < calls.size(); first += blocks[i++].count) {
    const BlockCall& call = calls[i];
    const auto& [lanes, count] = blocks[i];
    if (count < call.lanes) std::fill_n(call.out, (1 + tangents) * d * kBlock, NAN);
    for (int o = 0; o < d; ++o) {
      // The time runs on, whatever the function says of it.
      const bool is_own = o < cycles.own(d);
      const double scale = 1 / scaling_.std[o];
      for (int k = 0; k < count; ++k)
        call.out[o * kBlock + lanes[k]] = is_own ? rates[(first + k) * d + o] * scale : scale;
      for (int t = 1; t <= tangents; ++t) {
        for (int k = 0; k < count; ++k) {
          const double* derivatives = &jacobians[((first + k) * d + o) * d];
          double sum = 0;
          for (int j = 0; j < d; ++j)
            sum += derivatives[j] * call.in[(t * d + j) * kBlock + lanes[k]];
          call.out[(t * d + o) * kBlock + lanes[k]] = is_own ? sum * scale : 0;
        }
      }
    }
  }
}

}  // namespace nearflow
