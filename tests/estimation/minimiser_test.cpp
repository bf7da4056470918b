#include "estimation/minimiser.hpp"
#include "support/helpers.hpp"

namespace nearflow {
namespace {

/// Rosenbrock's valley, whose least is at (1, 1).
struct Valley {
  static Eigen::VectorXd residuals(const Eigen::VectorXd& at) {
    return Eigen::Vector2d(10 * (at(1) - at(0) * at(0)), 1 - at(0));
  }

  Stop descend(int iterations, bool is_line_search) {
    const auto expand = [&]() -> std::optional<NormalEquations> {
      if (!place.allFinite()) return {};
      const Eigen::MatrixXd jacobian{{-20 * place(0), 10}, {-1, 0}};
      return NormalEquations{jacobian.transpose() * jacobian,
                             -jacobian.transpose() * residuals(place),
                             Eigen::VectorXd::Ones(is_line_search ? 0 : 2)};
    };
    const auto try_step = [&](const Eigen::VectorXd& step, const Cholesky& /*damped*/) {
      const bool is_lower = residuals(place + step).norm() < residuals(place).norm();
      if (is_lower) place += step;
      return is_lower;
    };
    return minimise(
        {expand, try_step, [&](bool /*has_stepped*/) { return residuals(place).norm() < 1e-10; }},
        iterations, Executor(), {.attempts = 8, .least = 0.1, .fall = 3});
  }

  Eigen::VectorXd place = Eigen::Vector2d(-1.2, 1);
};

TEST(Minimiser, FollowsACurvedValleyWithEitherKindOfDamping) {
  for (const bool is_line_search : {false, true}) {
    Valley valley;
    EXPECT_EQ(valley.descend(100, is_line_search), Stop::kConverged);
    EXPECT_LT((valley.place - Eigen::Vector2d(1, 1)).norm(), 1e-9);
  }
}

TEST(Minimiser, SaysWhyItHasStopped) {
  Valley valley;
  EXPECT_EQ(valley.descend(2, false), Stop::kOutOfIterations);
  valley.place(0) = NAN;
  EXPECT_EQ(valley.descend(2, false), Stop::kBrokeDown);
}

TEST(DenseKernels, AgreeWithPlainLoopsOnEveryInstructionSet) {
  constexpr int kRows = 70, kColumns = 88, kBandwidth = 3;
  Random random(0, Purpose::kWeights);
  const auto draw = [&](int rows, int columns) {
    return RowMatrix::NullaryExpr(rows, columns, [&] { return random.normal(); }).eval();
  };
  const RowMatrix given = draw(kBandwidth + kRows, kColumns);
  const RowMatrix band = 0.4 * draw(kRows, kBandwidth + 1);
  RowMatrix solved = given;
  for (int i = 0; i < kRows; ++i)
    solved.row(kBandwidth + i) =
        band(i, kBandwidth) * (given.row(kBandwidth + i) -
                               band.row(i).head(kBandwidth) * solved.middleRows(i, kBandwidth));
  const Eigen::MatrixXd gram = given.transpose().lazyProduct(given);
  std::vector<const DenseKernels*> sets{&kDenseBaseline, &dense_kernels()};
#ifdef __x86_64__
  if (sets[1] == &kDenseAvx512) sets.push_back(&kDenseAvx2);
#endif
  for (const DenseKernels* own : sets) {
    RowMatrix rows = given;
    own->substitute(band.data(), kBandwidth, kRows, kColumns, &rows(kBandwidth, 0));
    EXPECT_LT((rows - solved).norm(), 1e-11);
    RowMatrix sums = RowMatrix::Zero(kColumns, kColumns);
    own->add_gram(given.data(), kBandwidth + kRows, kColumns, sums.data());
    EXPECT_LT(Eigen::MatrixXd((sums - gram).triangularView<Eigen::Lower>()).norm(), 1e-10);
  }
  const Eigen::MatrixXd upper = triangular_factor(given.transpose());
  EXPECT_LT(
      (product(upper, upper, Transposed::kLeft) - given.lazyProduct(given.transpose())).norm(),
      1e-9);
  EXPECT_TRUE(product(upper, inverse_of_upper(upper)).isIdentity(1e-11));
}

}  // namespace
}  // namespace nearflow
