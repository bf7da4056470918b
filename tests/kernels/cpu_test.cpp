#include "core/statistics.hpp"
#include "dynamics/linearise.hpp"
#include "kernels/backend_suite.hpp"
#include "kernels/cpu/instruction_sets.hpp"
#include "kernels/cpu/pairs.hpp"
#include "kernels/cpu/tile.hpp"
#include "kernels/reference/neighborhood_field.hpp"
#include "support/helpers.hpp"

namespace nearflow {
namespace {

std::vector<TestedBackend> each_instruction_set() {
  std::vector<TestedBackend> candidates;
  for (const std::string& name : cpu::instruction_sets()) {
    const auto make = [name](int /*rank*/) {
      cpu::use_instruction_set(name);
      return make_cpu_backend(Executor());
    };
    candidates.push_back({name, make, [] { cpu::use_instruction_set(""); }});
  }
  return candidates;
}

INSTANTIATE_TEST_SUITE_P(Cpu, BackendSuite, testing::ValuesIn(each_instruction_set()),
                         testing::PrintToStringParamName());

class CpuKernels : public BackendSuite {};
INSTANTIATE_TEST_SUITE_P(Cpu, CpuKernels, testing::ValuesIn(each_instruction_set()),
                         testing::PrintToStringParamName());

TEST_P(CpuKernels, RunsTheInstructionSetThatItNames) {
  EXPECT_EQ(backend_->variant(), GetParam().name);
}

TEST_P(CpuKernels, GeluAndItsSlopeAreExactToFloatRounding) {
  const Network gelu{{1, 1, 1}, {1, 0, 1, 0}};
  const cpu::PackedNetwork<float> packed(gelu);
  const auto field = cpu::make_tile_field(packed, {});
  cpu::Buffer<float> memo(std::size_t{4} * cpu::memo_slack(packed.layout));
  cpu::Buffer<float> gradient(packed.layout.size());
  float in[cpu::kWideTile] = {};
  float out[cpu::kWideTile] = {};
  float adjoint[cpu::kWideTile] = {1};
  float slope[cpu::kWideTile] = {};
  for (int i = -3000; i <= 3000; ++i) {
    const double z = in[0] = static_cast<float>(std::sinh(i / 400.0));
    field->forward(in, out, 1, {memo.data(), 1}, true);
    field->backward(in, adjoint, slope, 1, {memo.data(), 1}, gradient.data());
    const double s = 1 / (1 + std::exp(-z * (kGeluLinear + kGeluCubic * z * z)));
    ASSERT_NEAR(out[0], z * s, 2.5e-7 * std::abs(z)) << z;
    ASSERT_NEAR(slope[0], s + z * s * (1 - s) * (kGeluLinear + 3 * kGeluCubic * z * z), 3e-6) << z;
  }
}

TEST_P(CpuKernels, TheKernelsSlopeIsExactToFloatRoundingNearAndFar) {
  const MmdKernel kernel;
  const RationalKernel rational(kernel);
  const int stride = cpu::cloud_stride(1);
  const cpu::Buffer<float> origin(stride);
  for (int i = -600; i <= 400; ++i) {
    const cpu::Buffer<float> point(stride, static_cast<float>(std::exp(i / 80.0)));
    cpu::Buffer<float> pull(stride);
    cpu::pull_across(rational, {point.data(), 1, 1, stride}, {origin.data(), 1, 1, stride},
                     pull.data());
    const double x = point[0];
    double expected = 0;
    for (const double s : kernel.bandwidths) expected -= x * s * s / std::pow(s * s + x * x, 2);
    ASSERT_NEAR(rational.slope_scale * pull[0] / expected, 1, 1e-6) << x;
  }
}

TEST_P(CpuKernels, TheDoubleFieldMatchesTheReference) {
  for (const NetworkShape shape : {NetworkShape{3, 64, 2}, {7, 70, 3}}) {
    const Trial trial(shape, "vanilla", 1);
    const int d = shape.dimension;
    const Points states = trial.data.every(19);
    const Linearisation actual = linearise(*make_network_field(trial.network), states, Executor());
    const reference::NeighborhoodField field(trial.network);
    for (std::size_t i = 0; i < states.size(); ++i) {
      // Opposite perturbations cancel the second-order term.
      Eigen::MatrixXd state(d, 2 * d + 1);
      state << Eigen::VectorXd::Map(states[i].data(), d), Eigen::MatrixXd::Identity(d, d),
          -Eigen::MatrixXd::Identity(d, d);
      const Eigen::MatrixXd slope = field(state);
      const Eigen::MatrixXd jacobian =
          (slope.middleCols(1, d) - slope.rightCols(d)).transpose() / 2;
      EXPECT_LT(relative_error(actual.velocities[i], {slope.data(), std::size_t(d)}), 1e-14);
      EXPECT_LT(relative_error(std::span(actual.jacobians).subspan(i * d * d, jacobian.size()),
                               {jacobian.data(), std::size_t(d * d)}),
                1e-14);
    }
  }
}

TEST_P(CpuKernels, WideTilesAgreeWithTheReference) {
  // Full tiles, and tiles that are no whole number of vectors.
  for (const auto& [method, batch] : {std::pair("vanilla", 768), {"dyslim", 690}}) {
    Trial trial({3, 8, 2}, method, batch);
    trial.spec.horizon = 2;
    EXPECT_LT(
        relative_error(trial.objective(*backend_)->gradient(trial.network, trial.batch).sum,
                       trial.objective(*reference_)->gradient(trial.network, trial.batch).sum),
        3e-5);
    const Points starts = Trial({3}, "vanilla", 1).data;
    const RolloutSpec spec{2, 0.05, trial.spec.tolerances};
    EXPECT_LT(relative_error(backend_->rollout(trial.network, starts, spec).values,
                             reference_->rollout(trial.network, starts, spec).values),
              3e-5);
  }
}

TEST(Cpu, KeptAndRepeatedSolvesGiveTheBitsOfASingleOne) {
  // Tapes are kept for the first batch, too many for the second, and too long for the third.
  for (const auto& [shape, batch] :
       {std::pair(NetworkShape{3, 16, 3}, 100), {{3, 16, 2}, 3300}, {{3, 512, 6}, 16}}) {
    Trial trial(shape, "dyslim", batch);
    trial.spec.horizon = 2;
    if (shape.width > 16) trial.spec.dt *= 15;
    // A coupling too weak to reach a float's last bit.
    trial.spec.lambda_start = 0;
    trial.spec.lambda_step = 1e-25;
    const auto backend = make_cpu_backend(Executor(2));
    const LossGradient coupled = trial.objective(*backend)->gradient(trial.network, trial.batch);
    trial.spec.lambda_step = 0;
    const LossGradient plain = trial.objective(*backend)->gradient(trial.network, trial.batch);
    EXPECT_TRUE(std::isfinite(mean(plain.samples)));
    EXPECT_EQ(coupled.samples, plain.samples);
    EXPECT_EQ(coupled.sum, plain.sum) << batch;
  }
}

TEST(Cpu, ThreadsDoNotChangeABit) {
  for (const std::string method : {"vanilla", "dyslim", "neighborhood"}) {
    const Trial trial({4}, method, method == "neighborhood" ? 70 : 700);
    const auto one = make_cpu_backend(Executor(1));
    const auto three = make_cpu_backend(Executor(3));
    EXPECT_EQ(trial.objective(*one)->gradient(trial.network, trial.batch).sum,
              trial.objective(*three)->gradient(trial.network, trial.batch).sum);
    EXPECT_EQ(trial.objective(*one)->value(trial.network, trial.batch).coupling,
              trial.objective(*three)->value(trial.network, trial.batch).coupling);
  }
}

TEST(Cpu, RefusesAnInstructionSetThatIsNotThere) {
  EXPECT_THROW(cpu::use_instruction_set("mmx"), InputError);
}

}  // namespace
}  // namespace nearflow
