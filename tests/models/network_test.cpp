#include "models/network.hpp"

#include "support/helpers.hpp"

namespace nearflow {
namespace {

TEST(StoredNetwork, EveryActivationHasItsValueItsJacobianAndItsRollout) {
  // du/dt = activation(u), at u = -0.5 and 2.
  for (const auto& [name, values] :
       std::map<std::string, std::vector<double>>{{"gelu_tanh", {-0.154285990, 1.954597694}},
                                                  {"gelu", {-0.154268769, 1.954499736}},
                                                  {"tanh", {-0.462117157, 0.964027580}},
                                                  {"silu", {-0.188770334, 1.761594156}},
                                                  {"softplus", {0.474076984, 2.126928011}},
                                                  {"relu", {0, 2}}}) {
    SCOPED_TRACE(name);
    EXPECT_THAT(velocities(*network_model({{1, 1, 1}, {1, 0, 1, 0}}, name), {1, {-0.5, 2}}).values,
                testing::Pointwise(testing::DoubleNear(1e-8), values));

    const auto model = network_model(random_network({2, 7, 3}, 1), name);
    const std::vector<double> jacobian = linearise(*model, {2, {0.3, -0.8}}, Executor()).jacobians;
    const Points near = velocities(*model, {2, {0.3, -0.8 + 1e-5, 0.3, -0.8 - 1e-5, 0.3, -0.8}});
    for (int o = 0; o < 2; ++o)
      EXPECT_NEAR(jacobian[2 * o + 1], (near[0][o] - near[1][o]) / 2e-5, 1e-8);
    const Points moved =
        model->rollout({2, {0.3, -0.8}}, {1, 0.01, {}}, *make_cpu_backend(Executor()), Executor());
    EXPECT_NEAR((moved[0][0] - 0.3) / 0.01, near[2][0], 1e-3);
  }
}

}  // namespace
}  // namespace nearflow
