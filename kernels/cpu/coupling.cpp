// The losses that couple the rollouts of a batch, with their adjoints.
#include "kernels/cpu/coupling.hpp"

#include <algorithm>
#include <numeric>

#include "kernels/cpu/flush_denormals.hpp"

namespace nearflow::cpu {

Coupling::Coupling(const LossSpec& spec, int dimension, const Team& team, const Executor& executor)
    : spec_(spec), kernel_(spec.kernel), dimension_(dimension), team_(team), executor_(executor) {}

void Coupling::begin(const Batch& batch, const std::vector<float>& data) {
  count_ = batch.size();
  stride_ = cloud_stride(count_);
  patches_.clear();
  for (const Patch& patch : batch.patches) {
    for (int k = 0; k < spec_.patch; ++k)
      patches_.push_back(
          static_cast<int>(row(0, static_cast<int>(patch.first + k) % dimension_) + patch.sample));
  }
  share_ = team_.share(count_);
  predictions_.assign(row(spec_.horizon, 0), 0.0F);
  if (batch.centres == centres_) return;
  centres_ = batch.centres;
  data_sums_.clear();
  data_.resize(row(spec_.horizon + 1, 0));
  const int rows = (spec_.horizon + 1) * dimension_;
  for (int i = 0; i < count_; ++i) {
    const float* window = &data[std::size_t{centres_[i]} * dimension_];
    for (int r = 0; r < rows; ++r) data_[std::size_t(r) * stride_ + i] = window[r];
  }
}

double Coupling::weight(int term) const {
  if (term == kWithin) return (spec_.lambda_start + spec_.lambda_step) / spec_.horizon;
  return -2 * (term == kStart ? spec_.lambda_start : spec_.lambda_step) / spec_.horizon;
}

template <class Visit>
void Coupling::for_each_term(const Visit& visit) {
  team_.merge(predictions_);
  executor_.for_each(kTerms * spec_.horizon, [&](int task) {
    const FlushDenormals flush;
    executor_.check_interrupt();
    if (weight(task / spec_.horizon) != 0) visit(task / spec_.horizon, task % spec_.horizon);
  });
}

double Coupling::shared_sum_within(Cloud all) const {
  const Cloud mine = all.part(share_);
  return sum_within(kernel_, mine) + sum_across(kernel_, mine, all.part({0, share_.first})) +
         sum_across(kernel_, mine, all.part({share_.end(), count_ - share_.end()}));
}

double Coupling::value() {
  if (spec_.patch > 0) return value_of_patches();
  if (data_sums_.empty()) {
    std::vector<double> sums(spec_.horizon + 1);
    executor_.for_each(spec_.horizon + 1,
                       [&](int step) { sums[step] = shared_sum_within(cloud(data_, step)); });
    data_sums_ = sums;
  }
  std::vector<double> sums(std::size_t{kTerms} * spec_.horizon);
  for_each_term([&](int term, int time) {
    const Cloud all = cloud(predictions_, time);
    const int step = term == kStart ? 0 : time + 1;
    sums[term * spec_.horizon + time] =
        weight(term) *
        (term == kWithin
             ? shared_sum_within(all)
             : sum_across(kernel_, all.part(share_), cloud(data_, step)) - data_sums_[step] / 2);
  });
  double total = std::accumulate(sums.begin(), sums.end(), 0.0);
  team_.sum({&total, 1});
  const MmdWeights weights(spec_.kernel, Estimator::kBiased, count_);
  return total * weights.across + (spec_.lambda_start + spec_.lambda_step) * weights.constant;
}

void Coupling::differentiate() {
  if (spec_.patch > 0) return differentiate_patches();
  const std::size_t term_size = row(spec_.horizon, 0);
  pulls_.resize(kTerms * term_size);
  for_each_term([&](int term, int time) {
    const Cloud all = cloud(predictions_, time);
    const Cloud mine = all.part(share_);
    float* rows = &pulls_[term * term_size + row(time, 0)];
    std::fill_n(rows, row(1, 0), 0.0F);
    float* pull = rows + share_.first;
    if (term != kWithin) {
      return pull_across(kernel_, mine, cloud(data_, term == kStart ? 0 : time + 1), pull);
    }
    pull_within(kernel_, mine, pull);
    pull_across(kernel_, mine, all.part({0, share_.first}), pull);
    pull_across(kernel_, mine, all.part({share_.end(), count_ - share_.end()}), pull);
  });
  // A prediction is in two ordered pairs with each other one, and in one with each data point.
  const double scale = 2 * kernel_.slope_scale / count_;
  const auto start = static_cast<float>(scale * weight(kStart));
  const auto step = static_cast<float>(scale * weight(kStep));
  const auto within = static_cast<float>(2 * scale * weight(kWithin));
  executor_.for_each(spec_.horizon, [&](int time) {
    for (std::size_t i = row(time, 0); i < row(time + 1, 0); ++i) {
      pulls_[i] = start * pulls_[i] + step * pulls_[kStep * term_size + i] +
                  within * pulls_[kWithin * term_size + i];
    }
  });
}

}  // namespace nearflow::cpu
