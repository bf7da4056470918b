// A loss and its gradient on the GPU.
#include "kernels/cuda/objective.hpp"

#include <algorithm>
#include <limits>
#include <numeric>

#include "kernels/cuda/device_solver.hpp"
#include "kernels/cuda/launch.hpp"

namespace nearflow::cuda {
namespace {

constexpr float kInfinity = std::numeric_limits<float>::infinity();

/// PatchArguments::patches, and then its by_sample.
std::vector<unsigned> table_of_patches(const Batch& batch) {
  const std::size_t count = batch.patches.size();
  std::vector<unsigned> table(3 * count + batch.size() + 1);
  unsigned* by_sample = &table[2 * count];
  by_sample[0] = batch.size() + 1;
  for (const Patch& patch : batch.patches) ++by_sample[patch.sample];
  std::partial_sum(by_sample, by_sample + batch.size() + 1, by_sample);
  // A counting sort, which moves each sample's end to its beginning.
  for (std::size_t i = count; i-- > 0;) {
    table[2 * i] = batch.patches[i].sample;
    table[2 * i + 1] = batch.patches[i].first;
    by_sample[--by_sample[batch.patches[i].sample]] = static_cast<unsigned>(i);
  }
  return table;
}

class CudaObjective : public Objective {
 public:
  CudaObjective(Device& device, const NetworkShape& shape, const LossSpec& spec, const Points& data,
                const Team& team)
      : device_(device),
        spec_(spec),
        dimension_(shape.dimension),
        team_(team),
        slope_scale_(RationalKernel(spec.kernel).slope_scale),
        blank_pairs_(pair_arguments(spec.kernel, spec.patch > 0 ? spec.patch : dimension_)),
        solver_(device, shape,
                {{},
                 spec.neighbors,
                 spec.horizon,
                 spec.dt,
                 spec.tolerances,
                 spec.neighbors > 0 ? static_cast<float>(spec.guard) : kInfinity}) {
    device.join(team);
    device.upload(as_floats(data.values), data_);
    device.wait();
  }

  LossValue value(const Network& network, const Batch& batch) override {
    predict(network, batch, false);
    LossValue loss{trajectory_losses(), 0};
    if (!has_pair_terms(loss.samples)) return loss;
    if (spec_.patch > 0) return {loss.samples, compare_patches(batch, true)};
    device_.zeros(cloud_points(), pair_values_);
    add_pair_terms(true);
    const std::span<const double> values = device_.download(pair_values_, cloud_points());
    if (spec_.neighbors == 0) {
      loss.coupling = std::accumulate(values.begin(), values.end(), 0.0);
      team_.sum({&loss.coupling, 1});
      loss.coupling += (spec_.lambda_start + spec_.lambda_step) * mmd_weights().constant;
      return loss;
    }
    std::vector<double> terms(batch.size());
    const std::ptrdiff_t per_sample = std::ptrdiff_t{spec_.horizon} * spec_.neighbors;
    for (int i = 0; i < arguments_.count; ++i) {
      if (lengths_[i] < 0) continue;
      terms[arguments_.first + i] =
          std::accumulate(values.begin() + i * per_sample, values.begin() + (i + 1) * per_sample,
                          spec_.lambda_neighborhood * mmd_weights().constant);
    }
    team_.sum(terms);
    std::transform(terms.begin(), terms.end(), loss.samples.begin(), loss.samples.begin(),
                   std::plus());
    return loss;
  }

  LossGradient gradient(const Network& network, const Batch& batch) override {
    // So as to wait only once, it counts on DySLIM's solves to succeed, and starts anew if one
    // fails.
    const bool hopes_for_pairs = has_pair_terms({});
    LossGradient result = gradient(network, batch, hopes_for_pairs);
    return has_pair_terms(result.samples) == hopes_for_pairs ? result
                                                             : gradient(network, batch, false);
  }

  void replace_data(const Points& data) override {
    device_.begin();
    device_.upload(as_floats(data.values), data_);
    device_.wait();
  }

 private:
  LossGradient gradient(const Network& network, const Batch& batch, bool with_pairs) {
    predict(network, batch, true);
    if (with_pairs) {
      arguments_.pulls = device_.zeros(cloud_points() * dimension_, pulls_);
      spec_.patch > 0 ? void(compare_patches(batch, false)) : add_pair_terms(false);
    }
    run(BatchKernel::kWriteAdjoints);
    solver_.clear_gradient();
    solver_.back_propagate();
    const std::span<const float> packed = solver_.fetch_gradient(team_);
    std::vector<double> losses = trajectory_losses();
    return {std::move(losses), solver_.unpack(packed)};
  }

  void run(BatchKernel kernel) const {
    check(launch(kernel, arguments_, device_.stream()), "starting a batch kernel");
  }

  int cloud_size() const { return spec_.neighbors > 0 ? spec_.neighbors : arguments_.batch; }
  int cloud_sets() const { return spec_.horizon * (spec_.neighbors > 0 ? arguments_.count : 1); }
  std::size_t cloud_points() const { return std::size_t(cloud_sets()) * cloud_size(); }
  MmdWeights mmd_weights() const {
    return {spec_.kernel, spec_.neighbors > 0 ? spec_.estimator : Estimator::kBiased,
            1.0 * cloud_size()};
  }

  bool has_pair_terms(const std::vector<double>& losses) const {
    return spec_.neighbors > 0 ||
           (spec_.couples_samples() && std::all_of(losses.begin(), losses.end(),
                                                   [](double loss) { return loss < kInfinity; }));
  }

  /// Starts to solve this rank's share.
  void predict(const Network& network, const Batch& batch, bool taped) {
    device_.begin();
    solver_.load(network);
    const Range share = team_.share(batch.size());
    const std::size_t times = std::size_t(share.count) * spec_.horizon;
    arguments_ = {
        dimension_,
        spec_.neighbors,
        spec_.horizon,
        batch.size(),
        share.first,
        share.count,
        data_.data(),
        device_.upload(batch.centres, centres_),
        device_.upload(batch.neighbors, neighbors_),
        batch.starts.empty() ? nullptr : device_.upload(as_floats(batch.starts), given_starts_),
        solver_.starts.at_least(std::size_t(share.count) * (spec_.neighbors + 1) * dimension_),
        nullptr,
        misses_.at_least(times),
        nullptr,
        nullptr,
        nullptr};
    run(BatchKernel::kGatherStarts);
    solver_.solve(share.count, taped);
    arguments_.samples = solver_.samples.data();
    if (spec_.neighbors > 0 || spec_.couples_samples()) {
      arguments_.moved = device_.zeros(cloud_points() * dimension_, moved_);
      arguments_.targets = targets_.at_least((cloud_points() + cloud_size()) * dimension_);
    }
    run(BatchKernel::kCompareWithData);
  }

  /// Waits, and returns those of the whole batch.
  std::vector<double> trajectory_losses() {
    const Range share{arguments_.first, arguments_.count};
    lengths_ = solver_.fetch_lengths();
    const std::span<const float> misses =
        device_.download(misses_, std::size_t(share.count) * spec_.horizon);
    std::vector<double> losses(arguments_.batch);
    for (std::ptrdiff_t i = 0; i < share.count; ++i) {
      const double sum = std::accumulate(misses.begin() + i * spec_.horizon,
                                         misses.begin() + (i + 1) * spec_.horizon, 0.0);
      losses[share.first + i] = lengths_[i] < 0 ? kInfinity : sum / spec_.horizon;
    }
    team_.sum(losses);
    return losses;
  }

  /// Adds the MMD terms' values to `pair_values_`, or their gradients to `pulls_`.
  void add_pair_terms(bool values) {
    const bool whole_batch = spec_.neighbors == 0;
    const long set_floats = long{cloud_size()} * dimension_;
    float* moved = moved_.data();
    const float* targets = targets_.data();
    if (whole_batch) {
      run(BatchKernel::kGatherTargets);
      // Each rank has zeros outside its share, so the sum is exact.
      device_.add_over_team(moved, cloud_points() * dimension_, team_, true);
    }
    // DySLIM's gradient is that of the batch size times its terms.
    const double scale =
        (values ? 1 : 2 * slope_scale_ * (whole_batch ? arguments_.batch : 1.0)) / spec_.horizon;
    const auto add = [&](const float* x, const float* y, int sets, int y_sets, double weight) {
      PairArguments pairs = blank_pairs_;
      pairs.sets = sets;
      pairs.first_row = whole_batch ? arguments_.first : 0;
      pairs.rows = whole_batch ? arguments_.count : cloud_size();
      pairs.x_count = pairs.y_count = cloud_size();
      pairs.y_sets = y_sets;
      pairs.diagonal = x == y ? 0 : 1;
      pairs.x = x;
      pairs.y = y;
      pairs.weight = scale * weight;
      pairs.values = values ? pair_values_.data() : nullptr;
      pairs.pulls = pulls_.data();
      if (weight != 0) check(launch(pairs, device_.stream()), "starting the pair sums");
    };
    const MmdWeights weights = mmd_weights();
    const double by_step = whole_batch ? spec_.lambda_step : spec_.lambda_neighborhood;
    const double by_start = whole_batch ? spec_.lambda_start : 0;
    const float* later = whole_batch ? targets + set_floats : targets;
    add(moved, moved, cloud_sets(), cloud_sets(),
        (values ? 1 : 2) * (by_step + by_start) * weights.within);
    add(moved, later, cloud_sets(), cloud_sets(), -2 * by_step * weights.across);
    add(moved, targets, cloud_sets(), 1, -2 * by_start * weights.across);
    if (!values) return;
    add(later, later, cloud_sets(), cloud_sets(), by_step * weights.within);
    add(targets, targets, 1, 1, spec_.horizon * by_start * weights.within);
  }

  /// The terms' value, or else their gradients into `pulls_`. Every rank works out all of them.
  double compare_patches(const Batch& batch, bool values) {
    run(BatchKernel::kGatherTargets);
    device_.add_over_team(moved_.data(), cloud_points() * dimension_, team_, true);
    const auto count = static_cast<int>(batch.patches.size());
    const int points = spec_.patches_in_set(count);
    const std::size_t floats = std::size_t(count) * spec_.patch;
    const unsigned* table = device_.upload(table_of_patches(batch), patches_);
    PatchArguments patches{dimension_, arguments_.batch,   0,       count,  spec_.patch,
                           table,      table + 2L * count, nullptr, nullptr};
    const auto move = [&](PatchKernel kernel, float* states, int times, float* cut) {
      std::tie(patches.states, patches.times, patches.points) = std::tie(states, times, cut);
      check(launch(kernel, patches, device_.stream()), "starting a patch kernel");
      return cut;
    };
    const int times = spec_.horizon;
    float* moved =
        move(PatchKernel::kCut, moved_.data(), times, moved_patches_.at_least(times * floats));
    float* first = move(PatchKernel::kCut, targets_.data(), times + 1,
                        target_patches_.at_least((times + 1) * floats));
    PairArguments pairs = blank_pairs_;
    pairs.rows = pairs.x_count = pairs.y_count = points;
    double* sums = values ? device_.zeros(std::size_t(times) * count, pair_values_) : nullptr;
    float* pulls = device_.zeros(times * floats, patch_pulls_);
    const double scale =
        (values ? 1 : 2 * slope_scale_ * arguments_.batch) * points / count / times;
    const MmdWeights weights = spec_.weights_of_set(points);
    const auto add = [&](const float* x, int x_times, const float* y, int y_times, double weight) {
      pairs.sets = x_times * count / points;
      pairs.y_sets = y_times * count / points;
      pairs.x = x;
      pairs.y = y;
      pairs.weight = scale * weight;
      pairs.diagonal = x == y ? 0 : static_cast<float>(1 + weights.paired / weights.across);
      pairs.values = sums;
      pairs.pulls = pulls;
      if (weight != 0) check(launch(pairs, device_.stream()), "starting the pair sums");
    };
    const double lambda = spec_.lambda_start + spec_.lambda_step;
    const float* later = first + floats;
    add(moved, times, moved, times, (values ? 1 : 2) * lambda * weights.within);
    add(moved, times, later, times, -2 * spec_.lambda_step * weights.across);
    add(moved, times, first, 1, -2 * spec_.lambda_start * weights.across);
    if (!values) {
      move(PatchKernel::kAddBack, pulls_.data(), times, pulls);
      return 0;
    }
    add(later, times, later, times, spec_.lambda_step * weights.within);
    add(first, 1, first, 1, times * spec_.lambda_start * weights.within);
    const std::span<const double> all = device_.download(pair_values_, std::size_t(times) * count);
    return std::accumulate(all.begin(), all.end(), lambda * weights.constant);
  }

  Device& device_;
  const LossSpec spec_;
  const int dimension_;
  const Team& team_;
  const double slope_scale_;
  const PairArguments blank_pairs_;
  DeviceSolver solver_;
  BatchArguments arguments_{};
  std::span<const int> lengths_;

  DeviceArray<float> data_;
  DeviceArray<unsigned> centres_;
  DeviceArray<unsigned> neighbors_;
  DeviceArray<float> given_starts_;
  DeviceArray<float> misses_;
  DeviceArray<float> moved_;
  DeviceArray<float> targets_;
  DeviceArray<float> pulls_;
  DeviceArray<unsigned> patches_;
  DeviceArray<float> moved_patches_, target_patches_, patch_pulls_;
  DeviceArray<double> pair_values_;
};

}  // namespace

PairArguments pair_arguments(const MmdKernel& kernel, int dimension) {
  const RationalKernel rational(kernel);
  PairArguments pairs{};
  pairs.dimension = dimension;
  std::ranges::copy(rational.denominator, pairs.denominator);
  std::ranges::copy(rational.value, pairs.value);
  std::ranges::copy(rational.slope, pairs.slope);
  return pairs;
}

std::unique_ptr<Objective> make_objective(Device& device, const NetworkShape& shape,
                                          const LossSpec& spec, const Points& data,
                                          const Team& team) {
  device.begin();
  if (spec.is_piecewise()) return make_piecewise_objective(device, shape, spec, data, team);
  return std::make_unique<CudaObjective>(device, shape, spec, data, team);
}

}  // namespace nearflow::cuda
