// One orbit with its forward sensitivities, by Dormand and Prince (1980) or Kennedy and Carpenter
// (2003). The sensitivities are those of the steps themselves, as in Bock's internal
// differentiation.
#include "dynamics/sensitivity_solver.hpp"

#include <algorithm>
#include <cmath>

#include "core/vectorised.hpp"

namespace nearflow {

namespace {

/// Its first stage is the start and its last the result.
struct Tableau {
  int stages;
  double diagonal, exponent;
  double nodes[7], weights[7][6], errors[7];
};

constexpr Tableau kExplicit{
    7,
    0,
    0.2,
    {0, 0.2, 0.3, 0.8, 8.0 / 9, 1, 1},
    {{},
     {0.2},
     {3.0 / 40, 9.0 / 40},
     {44.0 / 45, -56.0 / 15, 32.0 / 9},
     {19372.0 / 6561, -25360.0 / 2187, 64448.0 / 6561, -212.0 / 729},
     {9017.0 / 3168, -355.0 / 33, 46732.0 / 5247, 49.0 / 176, -5103.0 / 18656},
     {35.0 / 384, 0, 500.0 / 1113, 125.0 / 192, -2187.0 / 6784, 11.0 / 84}},
    {71.0 / 57600, 0, -71.0 / 16695, 71.0 / 1920, -17253.0 / 339200, 22.0 / 525, -1.0 / 40}};

constexpr Tableau kImplicit{
    6,
    0.25,
    0.25,
    {0, 0.5, 0.332, 0.62, 0.85, 1},
    {{},
     {0.25},
     {8611.0 / 62500, -1743.0 / 31250},
     {5012029.0 / 34652500, -654441.0 / 2922500, 174375.0 / 388108},
     {15267082809.0 / 155376265600, -71443401.0 / 120774400, 730878875.0 / 902184768,
      2285395.0 / 8070912},
     {82889.0 / 524892, 0, 15625.0 / 83664, 69875.0 / 102672, -2260.0 / 8211}},
    {82889.0 / 524892 - 4586570599.0 / 29645900160, 0, 15625.0 / 83664 - 178811875.0 / 945068544,
     69875.0 / 102672 - 814220225.0 / 1159782912, -2260.0 / 8211 + 3700637.0 / 11593932,
     0.25 - 61727.0 / 225920}};

/// The explicit pair is stable up to about this rate times a step.
constexpr double kStable = 3.2;

inline void add_times(double factor, const double* __restrict from, int count,
                      double* __restrict to) {
  for (int i = 0; i < count; ++i) to[i] += factor * from[i];
}

}  // namespace

SensitivitySolver::SensitivitySolver(Tape rates, int inputs, int parameters, Eigen::VectorXd scales,
                                     Eigen::VectorXd floors, double tolerance)
    : arguments(Eigen::VectorXd::Zero(scales.size() + inputs + 1 + parameters)),
      sensitivities(scales.size(), 0),
      cubics(Eigen::MatrixX4d::Zero(inputs, 4)),
      rates_(std::move(rates)),
      size_(static_cast<int>(scales.size())),
      scales_(std::move(scales)),
      floors_(std::move(floors)),
      tolerance_(tolerance),
      stages_(kExplicit.stages, size_),
      velocities_(kExplicit.stages, size_),
      factors_(size_, size_),
      known_(size_),
      error_(size_),
      pivots_(size_) {}

void SensitivitySolver::drive(double when, Eigen::VectorXd& to) const {
  const double s = when - origin;
  for (int c = 0; c < cubics.rows(); ++c)
    to(size_ + c) = cubics(c, 0) + s * (cubics(c, 1) + s * (cubics(c, 2) + s * cubics(c, 3)));
  to(size_ + cubics.rows()) = when;
}

Eigen::VectorXd SensitivitySolver::rates() {
  Eigen::VectorXd all(size_);
  rates_.evaluate(arguments.data(), all.data());
  return all;
}

double SensitivitySolver::norm(const Eigen::VectorXd& error) const {
  return std::sqrt(error.cwiseProduct(weights_).squaredNorm() / size_);
}

void SensitivitySolver::factor(double gain) {
  factors_.setIdentity();
  for (const Tape::Entry& entry : rates_.jacobian) {
    if (entry.argument < size_) factors_(entry.output, entry.argument) -= gain * entry.derivative;
  }
  for (int k = 0; k < size_; ++k) {
    factors_.col(k).tail(size_ - k).cwiseAbs().maxCoeff(&pivots_[k]);
    pivots_[k] += k;
    if (pivots_[k] != k) factors_.row(k).swap(factors_.row(pivots_[k]));
    factors_(k, k) = 1 / factors_(k, k);
    for (int i = k + 1; i < size_; ++i) {
      if (factors_(i, k) != 0)
        add_times(-(factors_(i, k) *= factors_(k, k)), &factors_(k, k) + 1, size_ - k - 1,
                  &factors_(i, k) + 1);
    }
  }
}

NEARFLOW_VECTORISED void SensitivitySolver::solve(double* rows, int columns) const {
  const auto row = [&](int i) { return rows + std::ptrdiff_t{i} * columns; };
  for (int k = 0; k < size_; ++k) {
    if (pivots_[k] != k) std::swap_ranges(row(k), row(k + 1), row(pivots_[k]));
  }
  for (int i = 0; i < size_; ++i) {
    for (int k = 0; k < i; ++k) {
      if (factors_(i, k) != 0) add_times(-factors_(i, k), row(k), columns, row(i));
    }
  }
  for (int i = size_ - 1; i >= 0; --i) {
    for (int k = i + 1; k < size_; ++k) {
      if (factors_(i, k) != 0) add_times(-factors_(i, k), row(k), columns, row(i));
    }
    for (int j = 0; j < columns; ++j) row(i)[j] *= factors_(i, i);
  }
}

bool SensitivitySolver::solve_stage(int stage, double gain) {
  constexpr int kMostIterations = 7;
  constexpr double kSolved = 0.03;
  trial_.head(size_) = known_ + gain * velocities_.row(stage - 1).transpose();
  double before = INFINITY;
  for (int iteration = 0; iteration < kMostIterations; ++iteration) {
    rates_.evaluate(trial_.data(), error_.data());
    error_ = known_ + gain * error_ - trial_.head(size_);
    solve(error_.data(), 1);
    trial_.head(size_) += error_;
    const double now = norm(error_);
    if (now < kSolved) {
      velocities_.row(stage) = (trial_.head(size_) - known_) / gain;
      return true;
    }
    if (!(now < std::exchange(before, now))) break;
  }
  return false;
}

double SensitivitySolver::attempt(double length) {
  const Tableau& rule = is_stiff_ ? kImplicit : kExplicit;
  // A value far from zero moves by its scale, and one near zero may matter at any size.
  const auto weigh = [&](const auto& sizes) {
    weights_ = 1 / (tolerance_ * (floors_.array() + sizes.min(scales_.array() + 1e-3 * sizes)));
  };
  stages_.row(0) = state();
  if (is_stiff_) {
    rates_.differentiate(arguments.data(), error_.data());
    fastest_ = 0;
    for (const Tape::Entry& entry : rates_.jacobian) {
      if (entry.argument < size_)
        fastest_ = std::max(
            fastest_, std::abs(entry.derivative) * scales_(entry.argument) / scales_(entry.output));
    }
    factor(length * rule.diagonal);
    weigh(state().array().abs());
  }
  for (int i = 1; i < rule.stages; ++i) {
    known_ = state();
    for (int j = 0; j < i; ++j)
      add_times(length * rule.weights[i][j], &velocities_(j, 0), size_, known_.data());
    drive(time() + rule.nodes[i] * length, trial_);
    if (is_stiff_) {
      if (!solve_stage(i, length * rule.diagonal)) return INFINITY;
    } else {
      trial_.head(size_) = known_;
      rates_.evaluate(trial_.data(), &velocities_(i, 0));
    }
    stages_.row(i) = trial_.head(size_);
  }
  error_.setZero();
  for (int j = 0; j < rule.stages; ++j)
    add_times(length * rule.errors[j], &velocities_(j, 0), size_, error_.data());
  // Shampine's filter, since the embedded rule is not L-stable.
  if (is_stiff_) solve(error_.data(), 1);
  weigh(state().array().abs().max(trial_.head(size_).array().abs()));
  return norm(error_);
}

NEARFLOW_VECTORISED bool SensitivitySolver::carry_sensitivities(double length) {
  const Tableau& rule = is_stiff_ ? kImplicit : kExplicit;
  const auto columns = static_cast<int>(sensitivities.cols());
  const auto first_parameter = static_cast<int>(size_ + cubics.rows() + 1);
  const int count = size_ * columns;
  changes_.resize(kExplicit.stages, count);
  for (int i = 0; i < rule.stages; ++i) {
    moved_ = sensitivities;
    for (int j = 0; j < i; ++j)
      add_times(length * rule.weights[i][j], &changes_(j, 0), count, moved_.data());
    if (!is_stiff_ && i + 1 == rule.stages) break;
    trial_.head(size_) = stages_.row(i);
    drive(time() + rule.nodes[i] * length, trial_);
    rates_.differentiate(trial_.data(), error_.data());
    double* change = &changes_(i, 0);
    std::fill_n(change, count, 0.0);
    for (const Tape::Entry& entry : rates_.jacobian) {
      double* row = change + std::ptrdiff_t{entry.output} * columns;
      if (entry.argument >= first_parameter)
        row[entry.argument - first_parameter] += entry.derivative;
      if (entry.argument >= size_) continue;
      add_times(entry.derivative, &moved_(entry.argument, 0), columns, row);
      // An orbit at rest does not feel the rates that its neighbours do.
      if (!is_stiff_ && entry.argument == entry.output && entry.derivative * length < -2 * kStable)
        return false;
    }
    if (!is_stiff_ || i == 0) continue;
    factor(length * rule.diagonal);
    solve(change, columns);
    add_times(length * rule.diagonal, change, count, moved_.data());
  }
  sensitivities.swap(moved_);
  work += rule.stages * (3 * rates_.size() + (is_stiff_ ? size_ : 2) * count);
  return true;
}

/// By Hairer's test, which compares the last two stages.
void SensitivitySolver::choose_method(double length, double left) {
  constexpr int kEnoughSigns = 4, kStepsThatRepay = 4;
  if (is_stiff_) {
    is_stiff_ = fastest_ * length > 1;
    return;
  }
  const bool is_held_back =
      left > kStepsThatRepay * length &&
      length * (velocities_.row(6) - velocities_.row(5)).cwiseProduct(weights_.transpose()).norm() >
          0.6 * kStable *
              (stages_.row(6) - stages_.row(5)).cwiseProduct(weights_.transpose()).norm();
  signs_of_stiffness_ = std::max(0, signs_of_stiffness_ + (is_held_back ? 2 : -1));
  is_stiff_ = signs_of_stiffness_ >= 2 * kEnoughSigns;
  if (is_stiff_) signs_of_stiffness_ = 0;
}

bool SensitivitySolver::advance(double end) {
  if (time() == end) return true;
  drive(time(), arguments);
  trial_ = arguments;
  rates_.evaluate(arguments.data(), velocities_.data());
  if (step_ == 0) std::tie(step_, is_stiff_) = std::pair(0.01 * std::abs(end - time()), false);
  while (time() != end) {
    const double left = std::abs(end - time());
    const bool is_last = left < 1.05 * step_;
    const double length = std::copysign(is_last ? left : std::min(step_, left / 2), end - time());
    if (--steps_left < 0 || time() + length == time()) return false;
    const Tableau& rule = is_stiff_ ? kImplicit : kExplicit;
    const double error = attempt(length);
    work += (is_stiff_ ? 4 : 1) * rule.stages * (rates_.size() + 4 * size_ + 20);
    const double growth = std::isfinite(error)
                              ? std::clamp(0.9 * std::pow(error + 1e-10, -rule.exponent), 0.1, 5.0)
                              : 0.25;
    step_ = growth > 1 ? std::max(step_, growth * std::abs(length)) : growth * std::abs(length);
    if (!(error <= 1)) continue;
    if (sensitivities.cols() > 0 && !carry_sensitivities(length)) {
      is_stiff_ = true;
      continue;
    }
    was_stiff |= is_stiff_;
    state() = stages_.row(rule.stages - 1);
    drive(is_last ? end : time() + length, arguments);
    choose_method(std::abs(length), left);
    velocities_.row(0) = velocities_.row(rule.stages - 1);
    if (after_step) after_step();
  }
  return true;
}

}  // namespace nearflow
