#include "dynamics/batch_field.hpp"

#include "core/statistics.hpp"

namespace nearflow {
namespace {

/// In standard deviations. A trial step that lands further out fails without a call, since many
/// functions refuse what is not finite.
constexpr double kFarthestCall = 1e6;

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
  const std::vector<double> rates = rates_at(line);
  std::vector<double> shares{0};
  for (std::size_t i = 0; i < size; ++i) {
    double difference = 0;
    for (int k = 0; k < 5; ++k) difference += kWeights[k] * rates[k * size + i];
    if (difference != 0 && std::isfinite(difference / rates[i]))
      shares.push_back(std::abs(difference / rates[i]) / std::sqrt(70));
  }
  nudge_ = std::clamp(std::cbrt(median(shares)), 1e-5, 3e-2);
}

std::vector<double> BatchField::rates_at(const Points& states) const {
  const int d = states.dimension;
  std::vector<double> rates = field_(scaling_.restore(states));
  for (std::size_t first = 0; first < rates.size(); first += d) {
    if (cycles.ends_in_time) rates[first + d - 1] = 1;
    for (int c = 0; c < d; ++c) rates[first + c] /= scaling_.std[c];
  }
  return rates;
}

std::vector<double> BatchField::linearised(Points states, std::vector<double>& jacobians) const {
  const int d = states.dimension;
  const std::size_t size = states.values.size();
  if (jacobian_) {
    jacobians = jacobian_(scaling_.restore(states));
    for (std::size_t row = 0; row < size; ++row) {
      const auto output = static_cast<int>(row % d);
      for (int j = 0; j < d; ++j)
        jacobians[row * d + j] *=
            output < cycles.own(d) ? scaling_.std[j] / scaling_.std[output] : 0;
    }
    return rates_at(states);
  }
  states.values.resize((1 + 2 * d) * size);
  for (int copy = 1; copy <= 2 * d; ++copy) {
    double* own = &states.values[copy * size];
    std::copy_n(states.values.begin(), size, own);
    for (std::size_t i = (copy - 1) / 2; i < size; i += d)
      own[i] += copy % 2 == 1 ? nudge_ : -nudge_;
  }
  std::vector<double> rates = rates_at(states);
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
  const auto is_near = [&](const BlockCall& call, int lane) {
    bool near = true;
    for (int c = 0; c < d; ++c) near &= std::abs(call.in[c * kBlock + lane]) < kFarthestCall;
    return near;
  };
  Points states(d, {});
  states.values.reserve(calls.size() * kBlock * d);
  for (const BlockCall& call : calls) {
    for (int lane = 0; lane < call.lanes; ++lane) {
      if (!is_near(call, lane)) continue;
      for (int c = 0; c < d; ++c) states.values.push_back(call.in[c * kBlock + lane]);
    }
  }
  std::vector<double> jacobians;
  std::vector<double> rates;
  if (states.size() > 0)
    rates = tangents > 0 ? linearised(std::move(states), jacobians) : rates_at(states);
  std::size_t row = 0;
  for (const BlockCall& call : calls) {
    for (int lane = 0; lane < call.lanes; ++lane) {
      if (!is_near(call, lane)) {
        for (int c = 0; c < (1 + tangents) * d; ++c) call.out[c * kBlock + lane] = NAN;
        continue;
      }
      for (int o = 0; o < d; ++o, ++row) {
        call.out[o * kBlock + lane] = rates[row];
        for (int t = 1; t <= tangents; ++t) {
          double sum = 0;
          for (int j = 0; j < d; ++j)
            sum += jacobians[row * d + j] * call.in[(t * d + j) * kBlock + lane];
          call.out[(t * d + o) * kBlock + lane] = sum;
        }
      }
    }
  }
}

}  // namespace nearflow
