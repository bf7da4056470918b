// A noisy cycle: each channel is level + red noise + exp(size) shape(phase) + noise.
#include "estimation/cycle_filter.hpp"

#include <fmt/format.h>

#include <complex>
#include <numbers>

#include "core/linear_algebra.hpp"
#include "core/statistics.hpp"
#include "core/vectorised.hpp"
#include "estimation/banded.hpp"
#include "signal/gaps.hpp"
#include "signal/smoothing.hpp"

namespace nearflow {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;
using std::numbers::pi;

constexpr int kFittedSamples = 2000;
constexpr int kMostHarmonics = 40;
/// Of Student's t.
constexpr int kDegrees = 6;
/// A fixed size lets the compiler unroll the filter. Entries without a channel stay zero.
constexpr int kEntries =
    CycleFilter::kLevel + CycleFilter::kMostChannels * CycleFilter::kEntriesOfChannel;
using State = Eigen::Matrix<double, kEntries, 1>;
using Covariance = Eigen::Matrix<double, kEntries, kEntries>;

/// Subtracts a b' from a covariance.
NEARFLOW_VECTORISED void subtract_product(const double* __restrict a, const double* __restrict b,
                                          int n, double* __restrict out) {
  for (int j = 0; j < n; ++j) {
    for (int i = 0; i < kEntries; ++i) out[j * kEntries + i] -= a[i] * b[j];
  }
}

/// One scalar update, as Durbin and Koopman's smoother needs it.
struct Update {
  State slope = State::Zero(), gain = State::Zero();
  double pull = 0;
};

}  // namespace

CycleFilter::CycleFilter(Series data, const Points& guess, double period, double slip)
    : smoothed(MatrixXd::Zero(kLevel + kEntriesOfChannel * data.points.dimension,
                              static_cast<Eigen::Index>(data.points.size()))),
      weights(VectorXd::Ones(smoothed.cols())),
      data_(std::move(data)),
      period_(period),
      shape_(0, data_.points.dimension),
      units_(VectorXd::Constant(data_.points.dimension, 0.1)) {
  // In one period.
  const std::array<double, kHyperparameters> first{slip, 0.003, 0.1, 2,   0.003, 0.05,
                                                   2,    0.02,  0.5, 0.2, 0.7};
  std::ranges::transform(first, hyperparameters_.begin(),
                         [](double value) { return std::log(value); });
  const double usual = guess.size() > 0 ? median(guess.coordinate(1)) : 0;
  for (const Range& run : data_.runs) {
    for (const int i : run.indices()) {
      const int from = std::clamp(i - static_cast<int>(period / 2), run.first,
                                  std::max(run.first, run.end() - static_cast<int>(period) - 1));
      const int to = std::min(run.end() - 1, from + static_cast<int>(period));
      // The levels matter only to the first shape, and at the start of a run.
      for (int c = 0;
           c < data_.points.dimension && (i == run.first || (i < kFittedSamples && usual > 0));
           ++c) {
        std::vector<double> near = data_.points.part({from, std::max(1, to - from)}).coordinate(c);
        std::erase_if(near, [](double value) { return std::isnan(value); });
        if (!near.empty()) smoothed(kLevel + kEntriesOfChannel * c, i) = mean(near);
      }
      if (guess.size() == 0) continue;
      smoothed(kPhase, i) = guess[i][0];
      smoothed(kPace, i) =
          to > from ? (guess[to][0] - guess[from][0]) / (to - from) : 2 * pi / period;
      smoothed(kSize, i) = std::log(guess[i][1] / usual + 0.01);
    }
  }
  if (usual > 0) fit_shape(std::min<int>(kFittedSamples, static_cast<int>(smoothed.cols())));
}

bool CycleFilter::is_fundamental() const {
  constexpr double kLeastPower = 0.005;
  return std::ranges::all_of(std::array{2, 3, 5}, [&](int prime) {
    double power = 0;
    for (int k = 1; k <= harmonics(); ++k)
      power += k % prime != 0 ? shape_.middleRows(2 * k - 2, 2).squaredNorm() : 0;
    return power > kLeastPower * shape_.squaredNorm();
  });
}

double CycleFilter::wave(int sample) const {
  const auto state = smoothed.col(sample);
  double sum = 0;
  for (int k = 1; k <= harmonics(); ++k)
    sum += shape_(2 * k - 2, 0) * std::cos(k * state(kPhase)) +
           shape_(2 * k - 1, 0) * std::sin(k * state(kPhase));
  return sum * std::exp(state(kSize) + state(kSizeWander));
}

MatrixXd CycleFilter::transition() const {
  MatrixXd step = MatrixXd::Identity(smoothed.rows(), smoothed.rows());
  step(kPhase, kPace) = step(kPhase, kPaceWander) = step(kPace, kPaceRate) =
      step(kSize, kSizeRate) = 1;
  step(kPaceWander, kPaceWander) = decay(kPaceMemory);
  step(kSizeWander, kSizeWander) = decay(kSizeMemory);
  for (int at = 0; kLevel + at < step.rows(); at += kEntriesOfChannel) {
    step(kLevel + at, kSlope + at) = 1;
    step(kRed + at, kRed + at) = decay(kRedMemory);
  }
  return step;
}

VectorXd CycleFilter::process_noise() const {
  const auto value_of = [&](Hyperparameter which) { return std::exp(hyperparameters_[which]); };
  const auto steady = [&](Hyperparameter spread, Hyperparameter memory) {
    return value_of(spread) * std::sqrt(1 - std::pow(decay(memory), 2));
  };
  VectorXd all = VectorXd::Zero(smoothed.rows());
  all(kPhase) = value_of(kPhaseNoise) / std::sqrt(period_);
  all(kPaceRate) = value_of(kRateNoise) / std::pow(period_, 2.5);
  all(kPaceWander) = steady(kPaceSpread, kPaceMemory) / period_;
  all(kSizeRate) = value_of(kSizeNoise) / std::pow(period_, 1.5);
  all(kSizeWander) = steady(kSizeSpread, kSizeMemory);
  for (int c = 0; c < units_.size(); ++c) {
    all(kSlope + kEntriesOfChannel * c) =
        units_(c) * value_of(kSlopeNoise) / std::pow(period_, 1.5);
    all(kRed + kEntriesOfChannel * c) = units_(c) * steady(kRedSpread, kRedMemory);
  }
  return all;
}

double CycleFilter::filter(int count, bool smooths) {
  const auto n = static_cast<int>(smoothed.rows());
  const int channels = data_.points.dimension;
  const MatrixXd step = transition();
  State decays = State::Zero();
  State process = State::Zero();
  State first = State::Zero();
  decays.head(n) = step.diagonal();
  process.head(n) = process_noise().cwiseAbs2();
  // The variances at the start of a run. What wanders has its steady one.
  first.head(kLevel) << 0.1, std::pow(0.3 / period_, 2), std::pow(0.05 / period_ / period_, 2), 0,
      0.1, std::pow(0.05 / period_, 2), 0;
  for (int at = kLevel; at < n; at += kEntriesOfChannel)
    first.segment<2>(at) << 0.3, std::pow(0.1 / period_, 2);
  for (int i = 0; i < n; ++i)
    first(i) += decays(i) < 1 ? process(i) / (1 - decays(i) * decays(i)) : 0;
  std::vector<std::pair<int, int>> links{
      {kPhase, kPace}, {kPhase, kPaceWander}, {kPace, kPaceRate}, {kSize, kSizeRate}};
  for (int at = kLevel; at < n; at += kEntriesOfChannel) links.emplace_back(at, at + 1);
  const auto carry = [&](auto& own) {
    for (const auto& [to, from] : links) own.col(to) += own.col(from);
    for (int i = 0; i < n; ++i) {
      if (decays(i) < 1) own.col(i) *= decays(i);
    }
  };
  if (smooths) filtered = smoothed;
  const double noise = std::exp(2 * hyperparameters_[kNoise]);
  double deviance = 0;
  for (Range run : data_.runs) {
    run.count = std::min(run.count, count - run.first);
    if (run.count <= 0) break;
    Eigen::Matrix<double, 1, kEntries> x = State::Zero();
    x.head(n) = smoothed.col(run.first);
    const VectorXd start = x.head(n);
    Covariance p = first.asDiagonal();
    std::vector<Update> updates(smooths ? std::size_t(run.count) * channels : 0);
    for (const int t : run.indices()) {
      for (int c = 0; c < channels && !std::isnan(data_.points[t][c]); ++c) {
        const int level = kLevel + kEntriesOfChannel * c;
        double value = 0;
        double slope = 0;
        double bend = 0;
        const std::complex<double> turn = harmonics() > 0 ? std::polar(1.0, x(kPhase)) : 1;
        double cosine = harmonics() > 0 ? std::exp(std::min(x(kSize) + x(kSizeWander), 10.0)) : 0;
        double sine = 0;
        for (int k = 1; k <= harmonics(); ++k) {
          sine = std::exchange(cosine, cosine * turn.real() - sine * turn.imag()) * turn.imag() +
                 sine * turn.real();
          const double* own = &shape_(2 * k - 2, c);
          value += own[0] * cosine + own[1] * sine;
          slope += k * (own[1] * cosine - own[0] * sine);
          bend += k * k * (own[0] * cosine + own[1] * sine);
        }
        const State cross_covariance = slope * p.col(kPhase) +
                                       value * (p.col(kSize) + p.col(kSizeWander)) + p.col(level) +
                                       p.col(level + 2);
        const double innovation = data_.points[t][c] - value - x(level) - x(level + 2);
        // The last part is what the linearisation leaves out.
        double spread = slope * cross_covariance(kPhase) +
                        value * (cross_covariance(kSize) + cross_covariance(kSizeWander)) +
                        cross_covariance(level) + cross_covariance(level + 2) +
                        noise * units_(c) * units_(c) + std::pow(bend * p(kPhase, kPhase), 2) / 2;
        const double surprise = innovation * innovation / spread;
        double tail = 1;
        for (int k = 0; k <= kDegrees; ++k) tail *= 1 + surprise / kDegrees;
        deviance += std::log(spread * tail);
        // Beyond three standard deviations a value pulls no harder.
        const double weight = std::min(1.0, 9 / surprise);
        spread /= weight;
        const State gain = cross_covariance / spread;
        x += innovation * gain;
        subtract_product(gain.data(), cross_covariance.data(), n, p.data());
        if (!smooths) continue;
        weights(t) = c == 0 ? weight : std::min(weights(t), weight);
        Update& update = updates[std::size_t(t - run.first) * channels + c] = {State::Zero(), gain,
                                                                               innovation / spread};
        update.slope(kPhase) = slope;
        update.slope(kSize) = update.slope(kSizeWander) = value;
        update.slope(level) = update.slope(level + 2) = 1;
      }
      if (smooths) filtered.col(t) = x.head(n);
      if (t + 1 == run.end()) break;
      carry(x);
      carry(p);
      p.transposeInPlace();
      carry(p);
      p.diagonal() += process;
    }
    if (!smooths) continue;
    covariance = p.topLeftCorner(n, n);
    // Back for the disturbances, and then forth with them.
    VectorXd pull = VectorXd::Zero(n);
    for (int i = run.count - 1; i >= 0; --i) {
      for (int c = channels - 1; c >= 0; --c) {
        const Update& update = updates[std::size_t(i) * channels + c];
        pull += (update.pull - update.gain.head(n).dot(pull)) * update.slope.head(n);
      }
      smoothed.col(run.first + i) = (i == 0 ? first : process).head(n).cwiseProduct(pull);
      pull = step.transpose() * pull;
    }
    smoothed.col(run.first) += start;
    for (int t = run.first + 1; t < run.end(); ++t) smoothed.col(t) += step * smoothed.col(t - 1);
  }
  return std::isfinite(deviance) ? deviance : INFINITY;
}

/// By least squares, with as many harmonics as Schwarz's criterion allows.
void CycleFilter::fit_shape(int count) {
  const int channels = data_.points.dimension;
  // A period that is no whole number of samples shows harmonics beyond Nyquist's frequency.
  const int most =
      std::clamp(static_cast<int>(std::min(0.8 * period_, count / 12.0)), 1, kMostHarmonics);
  const int size = round_up(1 + 2 * most + channels, kRowUnit);
  RowMatrix table = RowMatrix::Zero(count, size);
  for (int t = 0; t < count; ++t) {
    if (std::isnan(data_.points[t][0])) continue;
    const auto state = smoothed.col(t);
    const std::complex<double> turn = std::polar(1.0, state(kPhase));
    std::complex<double> wave = std::exp(std::min(state(kSize) + state(kSizeWander), 10.0));
    table(t, 0) = 1;
    for (int k = 0; k < most; ++k) {
      wave *= turn;
      table.row(t).segment<2>(1 + 2 * k) << wave.real(), wave.imag();
    }
    for (int c = 0; c < channels; ++c)
      table(t, 1 + 2 * most + c) = data_.points[t][c] - state(kLevel + kEntriesOfChannel * c);
    table.row(t) *= std::sqrt(weights(t));
  }
  RowMatrix sums = 1e-8 * count * RowMatrix::Identity(size, size);
  add_gram(table.data(), count, size, sums.data());
  const MatrixXd root = Cholesky(sums).lower;
  const auto targets = root.middleRows(1 + 2 * most, channels);
  std::pair<double, int> best{INFINITY, 3};
  for (int used = 3; used <= 1 + 2 * most; used += 2) {
    const double left = targets.rightCols(size - used).rowwise().squaredNorm().array().log().sum();
    best = std::min(best, {count * left + channels * used * std::log(count), used});
  }
  const int used = best.second;
  shape_ =
      solve_upper(root.topLeftCorner(used, used).transpose(), targets.leftCols(used).transpose())
          .bottomRows(used - 1);
  if (std::isinf(cost)) units_ = targets.rightCols(size - used).rowwise().norm() / std::sqrt(count);
}

/// A step for each knob, to the best of its neighbours and the vertex of their parabola.
void CycleFilter::tune(int count, double step) {
  constexpr double kLeast = -9, kMost = 5;
  double deviance = filter(count, false);
  for (int k = kHyperparameters - 1; k >= (harmonics() > 0 ? 0 : kSlopeNoise); --k) {
    const double here = hyperparameters_[k];
    std::pair best{deviance, here};
    const auto at = [&](double shift) {
      hyperparameters_[k] = std::clamp(here + shift, kLeast, kMost);
      const std::pair tried{filter(count, false), hyperparameters_[k]};
      best = std::min(best, tried);
      return tried.first;
    };
    const double below = at(-step);
    const double above = at(step);
    const double vertex =
        step * (below - above) / (2 * std::max(above + below - 2 * deviance, 1e-9));
    if (std::isfinite(vertex) && std::abs(below - above) > 1)
      at(std::clamp(vertex, -2.5 * step, 2.5 * step));
    std::tie(deviance, hyperparameters_[k]) = best;
  }
}

void CycleFilter::fit(int rounds, const Executor& executor) {
  const int count = std::min<int>(kFittedSamples, static_cast<int>(smoothed.cols()));
  for (int round = 0;; ++round) {
    executor.check_interrupt();
    cost = filter(count, true) + static_cast<double>(shape_.size()) * std::log(count);
    if (round == rounds || std::isinf(cost)) return;
    if (harmonics() > 0) fit_shape(count);
    tune(count, round < 2 ? 1 : 0.5);
  }
}

void CycleFilter::track_all() {
  mean_deviance_ = filter(static_cast<int>(smoothed.cols()), true) /
                   static_cast<double>(without_gaps(data_).points.values.size());
  if (std::isinf(mean_deviance_)) cost = INFINITY;
}

double CycleFilter::roughness() const {
  return smooth_locally(with_gaps_filled(data_)).noise[0] + 1e-9;
}

Record CycleFilter::to_record() const {
  const VectorXd paces = smoothed.row(kPace);
  Record record;
  record.put("period", period_);
  record.put("knobs", {hyperparameters_.begin(), hyperparameters_.end()});
  record.put("units", {units_.begin(), units_.end()});
  if (harmonics() > 0) record.put("shape", {shape_.data(), shape_.data() + shape_.size()});
  record.put("paces", {paces(0), paces.mean(), paces(paces.size() - 1)});
  record.put("start", {smoothed.col(0).begin(), smoothed.col(0).end()});
  record.put("deviance", mean_deviance_);
  record.put("roughness", roughness());
  return record;
}

CycleFilter::CycleFilter(Series data, const Record& fitted)
    : CycleFilter(std::move(data), {}, fitted.finite("period", {})[0]) {
  // Local polynomials give the same noise to within this factor.
  constexpr double kSameNoise = 1.25;
  const int channels = data_.points.dimension;
  std::ranges::copy(fitted.finite("knobs", {kHyperparameters}), hyperparameters_.begin());
  std::ranges::copy(fitted.finite("units", extents(channels)), units_.begin());
  if (const double change = std::log(roughness() / fitted.number("roughness"));
      std::abs(change) > std::log(kSameNoise) && data_.longest_run() > 2 * period_)
    hyperparameters_[kNoise] += change;
  if (fitted.arrays.contains("shape")) {
    const std::vector<double>& shape = fitted.values("shape");
    shape_ = MatrixXd::Map(shape.data(), std::ssize(shape) / channels, channels);
    for (const Range& run : data_.runs) find_start(run, fitted);
  }
  track_all();
}

/// The likeliest over a few periods, of many phases and a few paces, and of the fitted start.
void CycleFilter::find_start(Range run, const Record& fitted) {
  constexpr int kPhases = 16;
  constexpr double kPeriods = 4;
  const int count = std::min(run.count, static_cast<int>(kPeriods * period_) + 2);
  CycleFilter trial(data_.part({run.first, count}), {}, period_);
  std::tie(trial.hyperparameters_, trial.shape_, trial.units_) =
      std::tie(hyperparameters_, shape_, units_);
  const double swing = standard_deviation(without_gaps(trial.data_).points.coordinate(0));
  if (count > period_ && swing > 0)
    trial.smoothed(kSize, 0) = std::log(swing * std::numbers::sqrt2 / shape_.col(0).norm());
  double least = INFINITY;
  VectorXd start = trial.smoothed.col(0);
  const auto try_start = [&] {
    const double deviance = trial.filter(count, false);
    if (deviance < least)
      std::tie(least, start) = std::pair(deviance, VectorXd(trial.smoothed.col(0)));
  };
  for (const double pace : fitted.finite("paces", {3})) {
    for (int k = 0; k < kPhases; ++k) {
      trial.smoothed(kPace, 0) = pace;
      trial.smoothed(kPhase, 0) = 2 * pi * k / kPhases;
      try_start();
    }
  }
  std::ranges::copy(fitted.finite("start", extents(smoothed.rows())), trial.smoothed.data());
  try_start();
  smoothed.col(run.first) = start;
}

std::string CycleFilter::misfit(const Record& fitted) const {
  // In -2 log of the likelihood for each value: errors that are larger by half.
  constexpr double kMostLoss = 0.8, kMostChangeOfPace = 1.15;
  const std::vector<double>& paces = fitted.values("paces");
  const double pace = (smoothed.row(kPace) + smoothed.row(kPaceWander)).mean();
  if (harmonics() > 0 && data_.longest_run() > 2 * period_ &&
      !(pace < kMostChangeOfPace * std::ranges::max(paces) &&
        pace > std::ranges::min(paces) / kMostChangeOfPace))
    return "its period is not that of the fitted cycle";
  const double noisier = std::max(0.0, hyperparameters_[kNoise] - fitted.values("knobs")[kNoise]);
  const double loss = mean_deviance_ - fitted.number("deviance") - 2 * noisier;
  // A start that is not yet known costs a few values.
  const double chance = 10 / std::sqrt(static_cast<double>(data_.points.values.size()));
  if (loss < kMostLoss + chance) return "";
  return fmt::format(
      "the model misses each next row by {:.1f} times as much as in the fitted recording",
      std::exp(loss / 2));
}

}  // namespace nearflow
