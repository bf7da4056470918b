// The constants that several parts of the estimation share. They were set on `tools/bench terms`,
// `odebench` and `drift`.
#pragma once

namespace nearflow {

/// So many standard errors are no chance.
inline constexpr double kChance = 4;
/// In the deviance.
inline constexpr double kLeastGainOfProcessNoise = kChance * kChance;
/// A fit has converged once a step gains less deviance than this.
inline constexpr double kSettledDeviance = 0.3;
/// An estimate that starts near its optimum needs a few, and any has converged after the second.
inline constexpr int kFewIterations = 12, kMostIterations = 30;
/// By this factor process noise is taken away step by step.
inline constexpr double kAnnealing = 0.3;
/// In standard deviations of the data. Cleaner data counts as having this noise.
inline constexpr double kLeastDataNoise = 1e-4;
/// Of a finite difference, in standard deviations.
inline constexpr double kFiniteStep = 1e-6;
/// So many states are typical of the data, and so many values are enough to choose a model on.
inline constexpr int kTypicalStates = 200, kValuesOfTrial = 5000;
/// Of a curve that is drawn.
inline constexpr int kPointsOfCurve = 101;
/// The parts of a sum that threads share. Their number is fixed, so that its bits are.
inline constexpr int kTasks = 16;

}  // namespace nearflow
