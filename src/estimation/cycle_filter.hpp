// A noisy cycle: each channel is level + red noise + exp(size) shape(phase) + noise. The pace, the
// size and the level drift, and wander about their drifts. Without harmonics it is a trend. An
// extended Kalman filter gives its likelihood, with Student's t for glitches.
#pragma once

#include <array>

#include "core/executor.hpp"
#include "core/matrix.hpp"
#include "core/record.hpp"
#include "core/series.hpp"

namespace nearflow {

class CycleFilter {
 public:
  /// The state's entries. Each channel has the last three.
  enum Entry {
    kPhase,
    kPace,
    kPaceRate,
    kPaceWander,
    kSize,
    kSizeRate,
    kSizeWander,
    kLevel,
    kSlope,
    kRed
  };
  static constexpr int kMostChannels = 3, kEntriesOfChannel = 3;

  /// `data` is standardised, and NaN where it is missing. `guess` has a phase and a size for each
  /// sample, or is empty for a trend. `period` is in samples, and `slip` is a first guess of
  /// the radians by which the phase strays in each.
  CycleFilter(Series data, const Points& guess, double period, double slip = 0.03);
  /// Follows other data with the shape and the noises of a filter that was fitted. Throws
  /// StorageError.
  CycleFilter(Series data, const Record& fitted);

  /// Once it has tracked all of its data.
  Record to_record() const;
  /// Why its data is not like that of the fitted filter. Empty if it is.
  std::string misfit(const Record& fitted) const;

  /// Takes turns between the states, the shape and the noises, on the first few thousand samples.
  void fit(int rounds, const Executor& executor);
  /// Follows all of the data.
  void track_all();

  /// Whether its shape does not repeat within its period, as it would were that a multiple.
  bool is_fundamental() const;
  /// The first channel's smoothed cycle at a sample, without its level.
  double wave(int sample) const;
  Eigen::MatrixXd transition() const;
  Eigen::VectorXd process_noise() const;
  int harmonics() const { return static_cast<int>(shape_.rows() / 2); }

  double cost = INFINITY;  ///< -2 log of the likelihood, with Schwarz's penalty of the shape.
  Eigen::MatrixXd filtered, smoothed;  ///< A column for each sample.
  Eigen::MatrixXd covariance;          ///< Of the last state.
  Eigen::VectorXd weights;             ///< Under one for a glitch.

 private:
  /// Logarithms of what the likelihood chooses. Memories are in periods.
  enum Hyperparameter {
    kPhaseNoise,
    kRateNoise,
    kPaceSpread,
    kPaceMemory,
    kSizeNoise,
    kSizeSpread,
    kSizeMemory,
    kSlopeNoise,
    kRedSpread,
    kRedMemory,
    kNoise,
    kHyperparameters
  };

  /// -2 log of the likelihood of the first `count` samples. If it `smooths`, it keeps their states.
  double filter(int count, bool smooths);
  void find_start(Range run, const Record& fitted);
  /// That of the first channel, by a local polynomial.
  double roughness() const;
  void fit_shape(int count);
  void tune(int count, double step);
  double decay(Hyperparameter memory) const {
    return std::exp(-std::exp(-hyperparameters_[memory]) / period_);
  }

  Series data_;
  double period_;
  double mean_deviance_ = 0;  ///< For each value that it has tracked.
  std::array<double, kHyperparameters> hyperparameters_{};
  Eigen::MatrixXd shape_;  ///< Each channel's factors of the cosine and sine of each harmonic.
  Eigen::VectorXd units_;  ///< Of each channel's noises.
};

}  // namespace nearflow
