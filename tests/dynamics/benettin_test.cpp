#include "dynamics/benettin.hpp"
#include "core/matrix.hpp"
#include "kernels/vector_field.hpp"
#include "support/helpers.hpp"

namespace nearflow {
namespace {

TEST(Benettin, GivesTheEigenvaluesOfAShearInBothLayouts) {
  // It is far from normal, so the vectors' lengths alone would all grow at the largest rate.
  const Eigen::Matrix3d step{{0.5, 0, 0}, {7, 2, 0}, {-3, 5, 0.9}};
  constexpr int kAligning = 60, kSteps = 50, kLane = 3;
  Benettin one(3, 3);
  Benettin block(3, 3, true);
  RowMatrix frame = Eigen::Matrix3d::Identity();
  Eigen::MatrixXd frames = frame.reshaped().transpose().replicate(kBlock, 1);
  for (int t = 0; t < kAligning + kSteps; ++t) {
    frame = step * frame;
    for (int k = 0; k < 9; k += 3) frames.middleCols(k, 3) *= step.transpose();
    one.orthonormalise(frame.data());
    block.orthonormalise(frames.data());
    one.record(t >= kAligning);
    block.record(t >= kAligning, kLane);
  }
  const auto rates = testing::Pointwise(testing::DoubleNear(1e-9),
                                        {std::log(2) / 2, std::log(0.9) / 2, std::log(0.5) / 2});
  EXPECT_THAT(block.exponents(2 * kSteps, kLane), rates);
  EXPECT_EQ(one.rates(3, 2).size(), kSteps);
  EXPECT_THAT(one.rates(3, 2).part({7, 1}).values, rates);
  EXPECT_EQ(one.rates(3, 2, true)[7][0], 0);
}

}  // namespace
}  // namespace nearflow
