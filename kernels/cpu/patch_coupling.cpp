// The distribution losses over sets of patches: those of a ring, or blocks of a batch.
#include <numeric>

#include "kernels/cpu/coupling.hpp"
#include "kernels/cpu/flush_denormals.hpp"

namespace nearflow::cpu {
namespace {

float squared_distance(Cloud x, Cloud y, int i) {
  float sum = 0;
  for (int at = i; at < x.dimension * x.stride; at += x.stride)
    sum += (x.data[at] - y.data[at]) * (x.data[at] - y.data[at]);
  return sum;
}

// As sum_across and pull_across, over the pairs x_i, y_i alone.
double sum_paired(const RationalKernel& kernel, Cloud x, Cloud y) {
  double sum = 0;
  for (int i = 0; i < x.count; ++i) sum += kernel.at(squared_distance(x, y, i));
  return sum;
}

void pull_paired(const RationalKernel& kernel, Cloud x, Cloud y, float share, float* pull) {
  for (int i = 0; i < x.count; ++i) {
    const float weight = share * kernel.slope_at(squared_distance(x, y, i));
    for (int at = i; at < x.dimension * x.stride; at += x.stride)
      pull[at] += weight * (x.data[at] - y.data[at]);
  }
}

}  // namespace

double Coupling::compare_patches(int time, float* pulls) const {
  const FlushDenormals flush;
  executor_.check_interrupt();
  const int size = spec_.patch;
  const int points = spec_.patches_in_set(patches_.size() / size);
  const int sets = static_cast<int>(patches_.size()) / size / points;
  const int stride = cloud_stride(points);
  const MmdWeights weights = spec_.weights_of_set(points);
  const double lambda = spec_.lambda_start + spec_.lambda_step;
  Buffer<float> room(std::size_t{3} * size * stride);
  float* pull = &room[std::size_t{2} * size * stride];
  double sum = 0;
  for (int set = 0; set < sets; ++set) {
    const auto for_each = [&](int step, const auto& visit) {
      const int* place = &patches_[std::size_t(set) * points * size];
      const std::size_t first = row(step, 0);
      for (int i = 0; i < points; ++i) {
        for (int k = 0; k < size; ++k) visit(k * stride + i, first + *place++);
      }
    };
    const auto cloud_of = [&](const Buffer<float>& rows, int step, float* own) {
      for_each(step, [&](int at, std::size_t from) { own[at] = rows[from]; });
      return Cloud{own, size, points, stride};
    };
    const auto add_pull = [&](double weight) {
      const auto scale =
          static_cast<float>(2 * kernel_.slope_scale * weight * count_ / sets / spec_.horizon);
      for_each(time, [&](int at, std::size_t to) { pulls[to] += scale * pull[at]; });
      std::fill_n(pull, size * stride, 0.0F);
    };
    const Cloud moved = cloud_of(predictions_, time, room.data());
    if (pulls == nullptr) {
      sum += lambda * weights.combine(sum_within(kernel_, moved), 0);
    } else {
      pull_within(kernel_, moved, pull);
      add_pull(2 * lambda * weights.within);
    }
    for (const auto& [step, own] :
         {std::pair(0, spec_.lambda_start), {time + 1, spec_.lambda_step}}) {
      if (own == 0) continue;
      const Cloud target = cloud_of(data_, step, &room[std::size_t(size) * stride]);
      if (pulls == nullptr) {
        sum += own * (weights.within * sum_within(kernel_, target) -
                      2 * weights.across * sum_across(kernel_, moved, target) -
                      2 * weights.paired * sum_paired(kernel_, moved, target));
      } else {
        pull_across(kernel_, moved, target, pull);
        if (weights.paired != 0)
          pull_paired(kernel_, moved, target, static_cast<float>(weights.paired / weights.across),
                      pull);
        add_pull(-2 * own * weights.across);
      }
    }
  }
  return sum / sets / spec_.horizon;
}

double Coupling::value_of_patches() {
  team_.merge(predictions_);
  std::vector<double> sums(spec_.horizon);
  const Range times = team_.share(spec_.horizon);
  executor_.for_each(times.count, [&](int k) {
    sums[times.first + k] = compare_patches(times.first + k, nullptr);
  });
  team_.sum(sums);
  return std::accumulate(sums.begin(), sums.end(), 0.0);
}

void Coupling::differentiate_patches() {
  team_.merge(predictions_);
  pulls_.assign(row(spec_.horizon, 0), 0.0F);
  const Range times = team_.share(spec_.horizon);
  executor_.for_each(times.count, [&](int k) { compare_patches(times.first + k, pulls_.data()); });
  team_.merge(pulls_);
}

}  // namespace nearflow::cpu
