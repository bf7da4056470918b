#include "discovery/selector.hpp"
#include "support/helpers.hpp"

namespace nearflow {
namespace {

/// Ten correlated columns, of which 1, 4 and 7 make the target. Column 9 nearly stands in for two.
QuadraticModel regression(int seed) {
  Random random(seed, Purpose::kWeights);
  Eigen::MatrixXd design = Eigen::MatrixXd::NullaryExpr(40, 10, [&] { return random.normal(); });
  design.colwise() += design.col(0).eval();
  design.col(9) = design.col(1) + design.col(4) + 0.2 * design.col(9);
  const Eigen::VectorXd noise = Eigen::VectorXd::NullaryExpr(40, [&] { return random.normal(); });
  return {design, 5 * (design.col(1) + design.col(4) - design.col(7)) + noise};
}

TEST(Selector, FindsTheSubsetThatTryingAllOfThemDoes) {
  constexpr double kPenalty = 6;
  for (int seed = 0; seed < 5; ++seed) {
    const QuadraticModel near = regression(seed);
    Subset best{{}, {}, INFINITY};
    for (unsigned bits = 1; bits < 1024; ++bits) {
      std::vector<int> columns = Range{0, 10}.indices();
      std::erase_if(columns, [&](unsigned j) { return (bits >> j & 1U) == 0; });
      const Eigen::MatrixXd own = near.design(Eigen::all, columns);
      const Eigen::VectorXd weights = least_squares(own, near.target);
      const double cost = (own * weights - near.target).squaredNorm() +
                          kPenalty * static_cast<double>(columns.size());
      if (cost < best.cost) best = {columns, weights, cost};
    }
    const Subset found =
        Selector(near, Eigen::VectorXd::Constant(10, kPenalty)).optima({9}, true)[0];
    ASSERT_EQ(found.columns, best.columns);
    EXPECT_NEAR(found.cost, best.cost, 1e-8);
    EXPECT_LT((found.weights - best.weights).norm(), 1e-9);
  }
}

TEST(Selector, KeepsWhatItMustAndRanksWhatItMayAdd) {
  Eigen::VectorXd penalties = Eigen::VectorXd::Constant(10, 15);
  penalties(2) = kAlwaysKept;
  const Selector selector(regression(0), penalties);
  EXPECT_THAT(selector.optima({2}, true)[0].columns, testing::ElementsAre(1, 2, 4, 7));
  EXPECT_THAT(selector.most_promising({1, 4}, 1), testing::ElementsAre(7));
}

TEST(Selector, OffersOnlyCheaperSubsetsUntilOneIsTaken) {
  const std::vector<Subset> options{{{1}, {}, 1}, {{2}, {}, 2}};
  std::vector<int> offered;
  const auto refit = [&](const Subset& own) { return offered.emplace_back(own.columns[0]) == 2; };
  EXPECT_TRUE(take_cheaper(options, {{3}, {}, 5}, refit));
  EXPECT_FALSE(take_cheaper(options, {{3}, {}, 1.5}, refit));
  EXPECT_THAT(offered, testing::ElementsAre(1, 2, 1));
}

}  // namespace
}  // namespace nearflow
