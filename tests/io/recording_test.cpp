#include "signal/recording.hpp"

#include <fmt/format.h>

#include <numbers>

#include "support/helpers.hpp"

namespace nearflow {
namespace {

using testing::Contains;
using testing::ElementsAre;

constexpr double kLorenzDt = 0.01;

Points lorenz_points(int rows, double dt, double noise) {
  const System system(shipped_settings("lorenz63").system);
  const Points start = system.sample_attractor(1, {0, Purpose::kInitialStates}, Executor());
  return Series{system.trajectories(start, rows - 1, dt, Executor()), {}}
      .with_noise(noise, {0, Purpose::kNoise})
      .points;
}

/// `line` gets a row's number and its three values as text.
template <class Line>
Table lorenz_table(const std::string& header, const Line& line, int rows = 3000) {
  const Points points = lorenz_points(rows, kLorenzDt, 0.2);
  std::string text = header + "\n";
  for (int i = 0; i < rows; ++i)
    text += line(i, fmt::format("{:.4f}", fmt::join(points[i], ","))) + "\n";
  return read_text_table(text, "a.csv", {});
}

Recording recording_of(const Table& table) {
  return make_recording(gather_channels({table}, {}), {}, Executor());
}

std::vector<int> run_lengths(const Recording& recording) {
  std::vector<int> lengths(recording.series().runs.size());
  std::ranges::transform(recording.series().runs, lengths.begin(), &Range::count);
  return lengths;
}

TEST(Recording, LeavesOutWhatIsNoStateVariable) {
  Random random(1, Purpose::kNoise);
  const Recording recording = recording_of(
      lorenz_table("n,clock,x,y,z,bias,spare,rig", [&](int i, const std::string& state) {
        return fmt::format("{},{:.2f},{},2.5,{:.3f},A", i + 1, 7 + i * kLorenzDt, state,
                           random.normal());
      }));
  EXPECT_THAT(recording.variables, ElementsAre("x", "y", "z"));
  EXPECT_NEAR(recording.dt, kLorenzDt, 1e-12);
  EXPECT_THAT(recording.notes, Contains(HasSubstr("column 6 ('bias') is constant")));
  EXPECT_THAT(recording.notes, Contains(HasSubstr("column 7 ('spare') looks like pure noise")));
  for (const double noise : recording.noise) EXPECT_NEAR(noise, 0.2, 0.015);
  EXPECT_NEAR(recording.timescale, 0.9, 0.2);
}

TEST(Recording, RowNumbersGiveNoUnitButShowGaps) {
  const Recording recording =
      recording_of(lorenz_table(",x,y,z", [](int i, const std::string& state) {
        return fmt::format("{},{}", i < 1000 ? i : i + 5, state);
      }));
  EXPECT_FALSE(recording.has_dt);
  EXPECT_THAT(run_lengths(recording), ElementsAre(1000, 2000));
}

TEST(Recording, SplitsAtEveryKindOfGap) {
  const Recording recording =
      recording_of(lorenz_table("t,x,y,z,run", [](int i, const std::string& state) {
        const double time = kLorenzDt * (i < 1500 ? i : (i < 2500 ? i + 1 : i - 2500));
        return fmt::format("{:.2f},{},{}", time,
                           i == 500 ? "1,,2" : (i == 1000 ? "NaN,1,2" : state),
                           i < 2500 ? "a" : "b");
      }));
  EXPECT_THAT(run_lengths(recording), ElementsAre(500, 499, 499, 1000, 500));
}

TEST(Recording, ABlankLineIsAGapOnlyWhereTheValuesJump) {
  const auto with_blank = [](int lost, const std::string& blank) {
    return run_lengths(recording_of(lorenz_table("x,y,z", [&](int i, const std::string& state) {
      return i >= 1000 && i < 1000 + lost ? blank : (i == 1000 ? blank + "\n" + state : state);
    })));
  };
  for (const char* blank : {"", ",,"}) {
    EXPECT_THAT(with_blank(0, blank), ElementsAre(3000));
    EXPECT_THAT(with_blank(30, blank), ElementsAre(1000, 1970));
  }
}

TEST(Recording, NeverJoinsFilesAndMatchesTheirColumnsByName) {
  const Points points = lorenz_points(3000, kLorenzDt, 0.2);
  std::vector<Table> tables;
  for (int first = 0; first < 3000; first += 30) {
    Points part = points.part({first, 30});
    const bool swapped = first % 60 != 0;
    for (std::size_t i = 0; i < part.size() && swapped; ++i) std::swap(part[i][0], part[i][2]);
    tables.push_back(table_of_array({30, 3}, part.values, "a.npy"));
    tables.back().columns = {{swapped ? "z" : "x"}, {"y"}, {swapped ? "x" : "z"}};
  }
  const Recording recording = make_recording(gather_channels(tables, {}), {}, Executor());
  EXPECT_EQ(run_lengths(recording), std::vector(100, 30));
  EXPECT_EQ(recording.series().points.values, points.values);
}

TEST(Recording, ResamplesUnevenTimesOntoTheSignal) {
  Random random(0, Purpose::kNoise);
  Points rows(3, {});
  for (double time = 0; rows.size() < 2000; time += 0.01 + 0.02 * random.uniform())
    rows.push_back(std::array{time, std::sin(5 * time), std::cos(5 * time)});
  const Recording recording = recording_of(table_of_array({2000, 3}, rows.values, "a.npy"));
  EXPECT_THAT(recording.notes, Contains(HasSubstr("the sampling is uneven")));
  for (std::size_t i = 0; i < recording.series().points.size(); ++i)
    ASSERT_NEAR(recording.series().points[i][0],
                std::sin(5 * recording.dt * static_cast<double>(i)), 2e-3);
}

TEST(Recording, ARoundedClockIsStillEven) {
  const Recording recording =
      recording_of(lorenz_table("t,x,y,z", [](int i, const std::string& state) {
        return fmt::format("{:.2f},{}", 0.0076 * i, state);
      }));
  EXPECT_THAT(run_lengths(recording), ElementsAre(3000));
  EXPECT_NEAR(recording.dt, 0.0076, 2e-6);
}

TEST(Recording, RefusesTimeThatGoesBackwardsAndTooFewRows) {
  const auto line = [](int i, const std::string& state) {
    return fmt::format("{},{}", i == 700 ? 0.5 : i * kLorenzDt, state);
  };
  EXPECT_THAT(message_of<InputError>([&] { recording_of(lorenz_table("t,x,y,z", line)); }),
              HasSubstr("line 702, column 1 ('t'): time goes backwards"));
  EXPECT_THAT(message_of<InputError>([&] { recording_of(lorenz_table("t,x,y,z", line, 100)); }),
              HasSubstr("100 rows lie in runs of more than 7, and at least 500 are needed"));
}

TEST(Recording, ThinsOversampledDataAndEmbedsOneColumn) {
  const Points points = lorenz_points(40000, 0.001, 0.2);
  const Recording recording = recording_of(table_of_array({40000}, points.coordinate(0), "a.npy"));
  EXPECT_NEAR(recording.samples_per_timescale(), 75, 6);
  EXPECT_EQ(recording.dimension(), 3);
  const Points& states = recording.series().points;
  EXPECT_EQ(states[5][2], states[5 + 2 * recording.delay][0]);
  EXPECT_EQ(recording.samples.rows.size(), states.size());
  EXPECT_EQ(recording.samples.rows[1], recording.thin + (recording.thin - 1) / 2.0);
  EXPECT_THAT(recording.notes, Contains(HasSubstr("may be spurious")));
}

TEST(Recording, TellsSignalsThatRepeatFromChaos) {
  const auto irregularity_of = [](const auto& signal, double noise) {
    Random random(0, Purpose::kNoise);
    std::vector<double> values(20000);
    for (int i = 0; i < 20000; ++i) values[i] = signal(i) + noise * random.normal();
    return recording_of(table_of_array({20000}, values, "a.npy")).irregularity;
  };
  const double turn = 2 * std::numbers::pi / 50;
  const Points chaos = lorenz_points(20000, kLorenzDt, 0);
  for (const double noise : {0.0, 0.1}) {
    EXPECT_LT(irregularity_of([&](int i) { return std::sin(turn * i); }, noise), kMostIrregularity);
    EXPECT_LT(
        irregularity_of(
            [&](int i) { return std::sin(turn * i) + std::sin(turn * std::numbers::phi * i); },
            noise),
        kMostIrregularity);
    EXPECT_GT(irregularity_of([&](int i) { return chaos[i][2] / 9; }, noise),
              5 * kMostIrregularity);
  }
}

TEST(Recording, CountsTheStepOfWholeNumbersAsNoise) {
  Points points = lorenz_points(20000, 0.0005, 0);
  for (double& value : points.values) value = std::round(value);
  const Recording recording = recording_of(table_of_array({20000, 3}, points.values, "a.npy"));
  for (const double noise : recording.noise) EXPECT_NEAR(noise, 1 / std::sqrt(12), 0.01);
}

}  // namespace
}  // namespace nearflow
