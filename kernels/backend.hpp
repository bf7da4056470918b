// The boundary to the hardware. It is crossed by a whole loss, gradient or rollout, never a layer.
#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "core/executor.hpp"
#include "core/points.hpp"
#include "kernels/mmd_kernel.hpp"
#include "kernels/network.hpp"
#include "kernels/team.hpp"
#include "kernels/tsit5.hpp"

namespace nearflow {

/// The trajectory loss, alone or with one of: DySLIM's terms, the neighbourhood term, or teacher
/// forcing. Or else the weak form.
struct LossSpec {
  int horizon = 10;  ///< Sample times of a rollout.
  double dt = 0;     ///< Time between them.
  Tolerances tolerances;
  MmdKernel kernel;

  double lambda_start = 0;  ///< DySLIM: weight of MMD^2(predictions at step s, data at step 0).
  double lambda_step = 0;   ///< DySLIM: weight of MMD^2(predictions at step s, data at step s).

  int neighbors = 0;  ///< Perturbations that follow each centre.
  double lambda_neighborhood = 0;
  Estimator estimator = Estimator::kPrinted;
  double guard = 10;  ///< A sample is dropped when the norm of a perturbation passes this.

  /// If it is positive, DySLIM's terms compare the batch's patches of so many values, and not whole
  /// states. They are then means over sets of `set_size` patches, or of all, by `estimator`.
  int patch = 0, set_size = 0;
  /// If it is positive, the sets are random blocks of so many patches. See MmdWeights::of_block.
  int whole = 0;

  /// Teacher forcing: at each sample time the state moves this share of its way to the data.
  double forcing = 0;
  /// The network gives the next sample, and not a velocity.
  bool is_map = false;
  /// The weak form, if they are not empty. A sample has `horizon` windows, each a row after the
  /// last, and a window's miss is the sum over its rows j of bump[j] f(x_j) + bump_slope[j] x_j.
  std::vector<double> bump = {}, bump_slope = {};

  bool is_weak() const { return !bump.empty(); }
  /// Whether a sample is made of many evaluations or short solves, and not of one solve.
  bool is_piecewise() const { return is_weak() || is_map || forcing > 0; }
  /// The rows of data that a sample spans.
  int rows() const { return horizon + (is_weak() ? static_cast<int>(bump.size()) - 1 : 1); }
  int patches_in_set(std::size_t all) const {
    return set_size > 0 ? set_size : static_cast<int>(all);
  }
  MmdWeights weights_of_set(int points) const {
    return whole > 0 ? MmdWeights::of_block(kernel, points, whole)
                     : MmdWeights(kernel, estimator, points);
  }
  bool couples_samples() const { return lambda_start != 0 || lambda_step != 0; }
};

/// Consecutive values of a ring, in the rollout of one of a batch's samples.
struct Patch {
  std::uint32_t sample, first;
};

/// Indices into an objective's data. Point i + s is the target of point i at step s.
struct Batch {
  std::vector<std::uint32_t> centres;
  std::vector<std::uint32_t> neighbors;  ///< centres x LossSpec::neighbors
  std::vector<double> starts;            ///< If not empty, rollouts start here, not at the centres.
  std::vector<Patch> patches = {};       ///< Set after set.

  int size() const { return static_cast<int>(centres.size()); }
};

/// A batch's loss is the mean of `samples` plus `coupling`.
struct LossValue {
  std::vector<double> samples;  ///< Infinite where the solve was given up.
  double coupling = 0;          ///< DySLIM's terms. Meaningless if a sample is infinite.
};

struct LossGradient {
  /// Each sample's trajectory loss alone, since kernel values play no part in a gradient.
  /// Infinite where the solve was given up.
  std::vector<double> samples;
  /// The gradient of (the sum of the finite samples' losses + batch size * coupling), through the
  /// accepted steps with their sizes held constant.
  std::vector<double> sum;
};

/// A loss over some data. In a team, each member works on its share of the batch and every member
/// gets the result for the whole.
class Objective {
 public:
  virtual ~Objective() = default;
  virtual LossValue value(const Network& network, const Batch& batch) = 0;
  virtual LossGradient gradient(const Network& network, const Batch& batch) = 0;
  /// Puts as many other points in the place of the data.
  virtual void replace_data(const Points& data) = 0;
};

struct RolloutSpec {
  int samples = 1;  ///< States are returned at interval, 2 interval, ...
  double interval = 0;
  Tolerances tolerances;
  double escape_radius = 100;
};

class Backend {
 public:
  virtual ~Backend() = default;

  virtual std::string name() const = 0;
  /// What decides rounding: the instruction set or the GPU.
  virtual std::string variant() const = 0;

  /// The versions of those that it has loaded, if any.
  virtual std::string libraries() const { return ""; }
  /// Connects to the back ends of a team and tests that, before any work needs it. Every member
  /// calls it. Throws DeviceError.
  virtual void join(const Team& /*team*/) {}

  /// `team` and the back end must outlive the objective.
  virtual std::unique_ptr<Objective> objective(const NetworkShape& shape, const LossSpec& spec,
                                               const Points& data, const Team& team) = 0;

  /// Point i * samples + s is start i at time (s + 1) interval. A trajectory is NaN from the step
  /// in which it passes the escape radius or runs out of solver steps.
  virtual Points rollout(const Network& network, const Points& starts, const RolloutSpec& spec) = 0;

  /// The sum of the kernel over all pairs from x and y.
  virtual double kernel_sum(const MmdKernel& kernel, const Points& x, const Points& y) = 0;
  /// The sum of the kernel over ordered pairs of distinct points of x.
  virtual double kernel_sum(const MmdKernel& kernel, const Points& x) = 0;
};

/// Plain Eigen in double. It judges the others.
std::unique_ptr<Backend> make_reference_backend(const Executor& executor);
/// Float32 SIMD, in the best instruction set of this machine.
std::unique_ptr<Backend> make_cpu_backend(const Executor& executor);

}  // namespace nearflow
