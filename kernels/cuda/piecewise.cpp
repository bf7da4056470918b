// The weak form, and rollouts that go from one sample time to the next.
#include <numeric>

#include "kernels/cuda/device_solver.hpp"
#include "kernels/cuda/launch.hpp"
#include "kernels/cuda/objective.hpp"

namespace nearflow::cuda {
namespace {

Problem problem_of_piece(const LossSpec& spec) {
  Problem problem{{}, 0, 1, spec.dt, spec.tolerances, INFINITY};
  problem.only_evaluates = spec.is_weak() || spec.is_map;
  return problem;
}

class Piecewise : public Objective {
 public:
  Piecewise(Device& device, const NetworkShape& shape, const LossSpec& spec, const Points& data,
            const Team& team)
      : device_(device), spec_(spec), team_(team), solver_(device, shape, problem_of_piece(spec)) {
    device.join(team);
    arguments_.dimension = shape.dimension;
    arguments_.times = spec.horizon;
    arguments_.width = static_cast<int>(spec.bump.size());
    arguments_.kept = static_cast<float>(1 - spec.forcing);
    arguments_.data = device.upload(as_floats(data.values), data_);
    arguments_.bump = device.upload(as_floats(spec.bump), bump_);
    arguments_.bump_slope = device.upload(as_floats(spec.bump_slope), bump_slope_);
    device.wait();
  }

  LossValue value(const Network& network, const Batch& batch) override {
    predict(network, batch, false);
    return {losses(batch)};
  }

  LossGradient gradient(const Network& network, const Batch& batch) override {
    predict(network, batch, true);
    solver_.clear_gradient();
    float* adjoints = spec_.is_weak() ? nullptr : start_adjoints_.at_least(floats());
    arguments_.start_adjoints = adjoints;
    // Each earlier interval is solved again, so that one tape serves them all.
    for (int piece = pieces() - 1; piece >= 0; --piece) {
      if (piece + 1 < pieces()) solve(piece, true);
      run(PieceKernel::kAdjoints);
      solver_.back_propagate(adjoints);
    }
    const std::span<const float> packed = solver_.fetch_gradient(team_);
    std::vector<double> samples = losses(batch);
    return {std::move(samples), solver_.unpack(packed)};
  }

  void replace_data(const Points& data) override {
    device_.begin();
    arguments_.data = device_.upload(as_floats(data.values), data_);
    device_.wait();
  }

 private:
  int pieces() const { return spec_.is_weak() ? 1 : spec_.horizon; }
  /// Those that the solver has at once.
  int states() const { return arguments_.count * (spec_.is_weak() ? spec_.rows() : 1); }
  std::size_t floats() const { return std::size_t(states()) * arguments_.dimension; }
  std::size_t misses_of_sample() const { return std::size_t(spec_.horizon) * arguments_.dimension; }

  void run(PieceKernel kernel) const {
    check(launch(kernel, arguments_, device_.stream()), "starting a piecewise loss");
  }

  void solve(int piece, bool taped) {
    arguments_.time = piece;
    run(PieceKernel::kStarts);
    solver_.solve(states(), taped);
    arguments_.samples = solver_.samples.data();
  }

  void predict(const Network& network, const Batch& batch, bool tapes_last) {
    device_.begin();
    solver_.load(network);
    const Range share = team_.share(batch.size());
    arguments_.count = share.count;
    arguments_.centres = device_.upload(batch.centres, centres_) + share.first;
    arguments_.starts = solver_.starts.at_least(floats());
    arguments_.misses = misses_.at_least(share.count * misses_of_sample());
    for (int piece = 0; piece < pieces(); ++piece) {
      solve(piece, tapes_last && piece + 1 == pieces());
      run(PieceKernel::kMisses);
    }
  }

  /// Waits, and returns those of the whole batch.
  std::vector<double> losses(const Batch& batch) {
    const Range share = team_.share(batch.size());
    const auto misses = device_.download(misses_, share.count * misses_of_sample());
    std::vector<double> all(batch.size());
    for (int i = 0; i < share.count; ++i) {
      const auto own = misses.subspan(i * misses_of_sample(), misses_of_sample());
      const double sum = std::inner_product(own.begin(), own.end(), own.begin(), 0.0);
      all[share.first + i] = std::isnan(sum) ? INFINITY : sum / spec_.horizon;
    }
    team_.sum(all);
    return all;
  }

  Device& device_;
  const LossSpec spec_;
  const Team& team_;
  DeviceSolver solver_;
  PieceArguments arguments_{};
  DeviceArray<float> data_, bump_, bump_slope_, misses_, start_adjoints_;
  DeviceArray<unsigned> centres_;
};

}  // namespace

std::unique_ptr<Objective> make_piecewise_objective(Device& device, const NetworkShape& shape,
                                                    const LossSpec& spec, const Points& data,
                                                    const Team& team) {
  return std::make_unique<Piecewise>(device, shape, spec, data, team);
}

}  // namespace nearflow::cuda
