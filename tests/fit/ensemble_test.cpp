#include "core/statistics.hpp"
#include "fit/free_run.hpp"
#include "support/helpers.hpp"
#include "support/known_dynamics.hpp"

namespace nearflow {
namespace {

/// A member whose model is known equations in the plane.
Member run_on_the_unit_circle(const std::string& radial_rate) {
  struct Planar : LearntModel {
    explicit Planar(const std::string& rate)
        : equations({"x", "y"}, {"6*y + x*" + rate, "-6*x + y*" + rate}) {}
    int dimension() const override { return 2; }
    void evaluate(const double* in, double* out, int tangents, int lanes) const override {
      equations.evaluate(in, out, tangents, lanes);
    }
    Record to_record() const override { return {}; }
    std::shared_ptr<const LearntModel> sped_up(double /*factor*/) const override { return {}; }
    KnownDynamics equations;
  };
  const Points circle = KnownDynamics({"x", "y"}, {"6*y", "-6*x"}).orbit({1, 0}, 2000, 0.01).points;
  std::vector<Member> members(1);
  members[0].model = std::make_shared<Planar>(radial_rate);
  run_freely(members[0], circle, shipped_settings("lorenz63", {"evaluate.lyapunov_starts=8"}), 0.01,
             Executor());
  compare_free_runs(members, circle, Executor());
  return members[0];
}

TEST(FreeRun, OfALimitCycleHasItsFloquetExponent) {
  const Member member = run_on_the_unit_circle("(1 - x^2 - y^2)");
  EXPECT_EQ(member.fault, "");
  EXPECT_THAT(member.spectrum.exponents,
              testing::Pointwise(testing::DoubleNear(1e-5), {0.0, -2.0}));
  EXPECT_NEAR(std::hypot(member.free_run[7][0], member.free_run[7][1]), 1, 1e-3);
}

TEST(FreeRun, NamesHowItDiffersFromTheData) {
  EXPECT_THAT(run_on_the_unit_circle("1").fault, HasSubstr("escapes from 100%"));
  EXPECT_THAT(run_on_the_unit_circle("(-1)").fault, HasSubstr("comes to rest"));
  EXPECT_THAT(run_on_the_unit_circle("(4 - x^2 - y^2)").fault, HasSubstr("leaves the data"));
}

TEST(Ensemble, EachMemberLearnsAnOscillatorFromItsOwnSeed) {
  const Config config = shipped_settings(
      "lorenz63",
      {"train={steps=300, batch=64}", "model.width=16", "methods.shadowing.rounds=4",
       "evaluate={lyapunov_starts=2, lyapunov_length=4}"},
      "shadowing");
  const KnownDynamics oscillator({"x", "y"}, {"6*y", "-6*x"});
  TrainingData data;
  data.validation = oscillator.orbit({1.4, 0}, 1000, 0.02);
  data.train = data.validation.with_noise(0.02, {0, Purpose::kNoise});
  data.dt = 0.02;
  data.timescale = 1;
  const auto train = [&](int index) {
    return train_member(config, data, index, 0, Executor(), [] {});
  };
  const std::vector<Member> members{train(0), train(1), train(2)};
  for (const Member& member : members) {
    EXPECT_LT(relative_error(velocities(*member.model, data.validation.points).values,
                             velocities(oscillator, data.validation.points).values),
              0.02);
  }
  EXPECT_NE(members[1].model->to_record(), members[2].model->to_record());
  EXPECT_EQ(train(2).model->to_record(), members[2].model->to_record());
}

}  // namespace
}  // namespace nearflow
