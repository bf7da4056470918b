// The thresholds that a verdict and its errors rest on. They were set on the tuning halves of
// `tools/bench fit-false-alarms` and `fit-accuracy`; docs/fit-accuracy.md reports the other halves.
#pragma once

namespace nearflow::calibrated {

/// Of more columns, a map or a library that one could afford is too small to describe them.
inline constexpr int kFewColumns = 10;
/// The forecasts of a score, and the draws of the weights for a band and for the exponents.
/// In nats: errors that are smaller by a fifth.
inline constexpr double kGainOfFreeRuns = 0.2;
inline constexpr int kOrigins = 160, kDraws = 50, kDrawsForExponents = 8;

// Comparing candidates by their skill.

/// No model is exact, so a difference of this share counts as none, however many rows show it.
inline constexpr double kTie = 0.04;
/// A flexible model always finds a little more than a rival does, also in what noise has driven.
/// Chaos is found only if every rival has less than this share of its skill.
inline constexpr double kSurvivingShare = 0.75;
/// The same for equations that leave only noise, and for an exponent of so many errors. Weak chaos
/// is nearly a cycle.
inline constexpr double kSurvivingShareIfSharp = 0.88, kSharp = 2;
/// The standard errors by which a rival must fall short of that share.
inline constexpr double kDoubtOfRival = 1;
/// If equations left only noise, nothing could forecast far better. They need this share.
inline constexpr double kLeastShareOfExact = 0.6;
/// A brief fit that has less than this share of the best skill does not catch up when it goes on.
inline constexpr double kPromisingShare = 0.6;

// Exponents, in e-folds for each time scale.

/// Regular orbits part as a power of time, which over n cycles looks like a growth of log(n) / n.
/// Chaos grows faster than so many times that, and than the second number.
inline constexpr double kShear = 1.5, kLeastChaos = 0.02;
/// A map that cannot resolve its data errs upwards, and a long series would have shown chaos more
/// surely. There, the exponent must be so many of its errors.
inline constexpr double kLeastErrorsOfChaos = 1.25;
/// A regular signal's exponent, with its error, stays below this.
inline constexpr double kMostRegular = 0.04;
/// Data hardly leaves its attractor. An exponent that is this negative may be off by its own size.
inline constexpr double kUnseenShrinking = 100;

// Errors.

/// The share of an exponent by which even a good model's own attractor may differ from the
/// system's.
inline constexpr double kWandering = 0.04;
/// The share that a network's exponent is off by, beside what its refits show.
inline constexpr double kBiasOfNetwork = 0.015;
/// A map's error shows as process noise. That biases its growth in each step by up to this
/// multiple of the noise, and by no more than the second number.
inline constexpr double kBiasOfProcessNoise = 1.5, kMostBiasInStep = 0.15;
/// Noise that drives a stable system makes a map stretch along the data, but not on its own. A map
/// of chaos keeps this share of its exponent without noise.
inline constexpr double kLeastShareWithoutNoise = 0.4;
/// An exponent is determined if its error is under this share of itself or of the largest.
inline constexpr double kMostRelativeError = 0.3;
/// Shrinking is harder to see than growth. A map whose positive exponent has more than this
/// relative error has not resolved the attractor's thickness, and its negative ones are far too
/// near zero.
inline constexpr double kMostErrorForWholeSpectrum = 0.15;

// What makes a noisy cycle regular, and not noise through a narrow filter.

/// The scatter of its period, and of the logarithm of its size, which is 0.64 for such noise.
inline constexpr double kMostJitter = 0.2, kMostSizeScatter = 0.25;
/// What it leaves of its swing, and the skill that it needs: in all, and beside linear noise or a
/// model that claims chaos.
inline constexpr double kMostLeft = 0.5, kLeastSkillOfRegular = 2.5, kShareOfRegular = 0.85;
/// A recording that spans fewer cycles or time scales may be a drift or a random walk.
inline constexpr double kLeastCycles = 4;

// Grids. These were set on the cases of `tools/bench fields`, with its first seed.

/// Of the variance: the least that stands above white noise in a signal, and the most that linear
/// forecasts miss of a regular pattern.
inline constexpr double kLeastSignal = 0.02, kMostMissedOfPattern = 0.03;

/// A law that misses more of the change from row to row says little of the system's exponents.
inline constexpr double kMostMissedOfChange = 0.15;
/// The e-folds by which neighbours must part within the recording.
inline constexpr double kLeastGrowthSeen = 3;

}  // namespace nearflow::calibrated
