// Runge-Kutta steps of fourth order on a grid.
#include "dynamics/grid/stepper.hpp"

#include <bit>
#include <numbers>

#include "core/vectorised.hpp"

namespace nearflow {
namespace {

/// The classical scheme is stable for rates of up to so many for each step.
constexpr double kStableRate = 2.5;
/// In explicit steps, for the transforms that it needs.
constexpr int kCostOfExponentialStep = 4;

/// trial = start + ahead * slope, and sum = base + share * slope
NEARFLOW_VECTORISED void take_stage(const double* start, const double* base, const double* slope,
                                    double ahead, double share, std::size_t size, double* trial,
                                    double* sum) {
#pragma omp simd
  for (std::size_t i = 0; i < size; ++i) {
    trial[i] = start[i] + ahead * slope[i];
    sum[i] = base[i] + share * slope[i];
  }
}

bool is_finite(std::span<const double> values) {
  return std::isfinite(std::inner_product(values.begin(), values.end(), values.begin(), 0.0));
}

}  // namespace

Scaling component_scaling(const Points& states, int components) {
  Scaling scaling;
  for (int c = 0; c < components; ++c) {
    double count = 0;
    double origin = 0;
    double sum = 0;
    double squares = 0;
    for (std::size_t i = c; i < states.values.size(); i += components) {
      if (std::isnan(states.values[i])) continue;
      if (count++ == 0) origin = states.values[i];
      sum += states.values[i] - origin;
      squares += (states.values[i] - origin) * (states.values[i] - origin);
    }
    scaling.mean.push_back(origin + sum / count);
    scaling.std.push_back(std::sqrt(std::max(0.0, squares - sum * sum / count) / count));
  }
  return scaling;
}

GridStepper::GridStepper(std::shared_ptr<const GridField> field, double interval, int steps,
                         std::vector<double> linear, const Modes& symbol)
    : field_(std::move(field)), step_(interval / steps), steps_(steps), linear_(std::move(linear)) {
  // Near zero the formulas cancel, so there they are means over a circle (Kassam and Trefethen).
  constexpr int kOnCircle = 16;
  for (const Complex rate : symbol) {
    const Complex centre = step_ * rate;
    const int points = std::abs(centre) < 0.5 ? kOnCircle : 1;
    Factors own{std::exp(centre / 2.0), 0, 0, 0, 0};
    for (int k = 0; k < points; ++k) {
      const Complex z =
          centre + std::polar(points > 1 ? 1.0 : 0.0, 2 * std::numbers::pi * k / points);
      const Complex half = std::exp(z / 2.0);
      const Complex scale = step_ / points / (z * z * z);
      own.stage += scale * z * z * (half - 1.0);
      own.first += scale * (-4.0 - z + half * half * (4.0 - 3.0 * z + z * z));
      own.middle += 2.0 * scale * (2.0 + z + half * half * (z - 2.0));
      own.last += scale * (-4.0 - 3.0 * z - z * z + half * half * (4.0 - z));
    }
    factors_.push_back(own);
  }
}

std::optional<GridStepper> GridStepper::suited(const std::shared_ptr<const GridField>& field,
                                               double interval, const Points& typical,
                                               double tolerance, int most_steps) {
  constexpr double kMostGrowth = 30;
  const GridSystem& system = field->system;
  if (system.step > 0)
    return GridStepper(field, interval, static_cast<int>(std::lround(interval / system.step)), {},
                       {});
  const std::vector<double> linear = field->linear_part(typical);
  const Modes symbol = field->symbol(linear);
  double stiffness = 0;
  for (const Complex rate : symbol) {
    if (!(rate.real() * interval < kMostGrowth)) return {};
    stiffness = std::max(stiffness, std::abs(rate) * interval / kStableRate);
  }
  const int components = system.grid.components;
  const Scaling scaling = component_scaling(typical, components);
  const auto images = [&](const GridStepper& stepper) {
    Points all(typical.dimension, {});
    for (std::size_t row = 0; row < typical.size(); ++row) {
      Tangents now(typical[row]);
      stepper.advance(now);
      all.push_back(now.values);
    }
    return all.values;
  };
  const auto fewest = [&](int steps, double most,
                          const Modes& exact) -> std::optional<GridStepper> {
    while (steps <= most) {
      GridStepper stepper(field, interval, steps, linear, exact);
      const std::vector<double> coarse = images(stepper);
      const std::vector<double> fine = images({field, interval, 2 * steps, linear, exact});
      double squares = 0;
      for (std::size_t i = 0; i < fine.size(); ++i) {
        // A state that is nearly uniform has no spread to measure by.
        const double size = std::abs(fine[i]);
        const double unit = scaling.std[i % components] +
                            std::min(1e-3 * size, std::abs(fine[i] - typical.values[i])) +
                            1e-7 * size + 1e-100;
        squares += std::pow((coarse[i] - fine[i]) / unit, 2);
      }
      const double excess = std::sqrt(squares / static_cast<double>(fine.size())) / tolerance;
      if (excess <= 1) return stepper;
      steps = static_cast<int>(std::ceil(steps * std::fmin(3, 1.05 * std::pow(excess, 0.25))));
    }
    return {};
  };
  // Fourier's modes are those of joined ends.
  if (auto stepper = fewest(1,
                            system.grid.ends.empty()
                                ? std::min<double>(most_steps, stiffness / kCostOfExponentialStep)
                                : 0,
                            symbol))
    return stepper;
  return fewest(static_cast<int>(std::min(1e9, stiffness)) + 1, most_steps, {});
}

void GridStepper::step_explicitly(Tangents& now) const {
  constexpr double kAhead[] = {0.5, 0.5, 1, 0}, kShares[] = {1.0 / 6, 1.0 / 3, 1.0 / 3, 1.0 / 6};
  thread_local std::vector<double> trial;
  thread_local std::vector<double> slope;
  thread_local std::vector<double> sum;
  const std::size_t size = now.values.size();
  for (auto* own : {&trial, &slope, &sum}) own->resize(size);
  const double* start = now.values.data();
  for (int stage = 0; stage < (field_->system.step > 0 ? 0 : 4); ++stage) {
    field_->evaluate(now, stage == 0 ? start : trial.data(), slope.data());
    take_stage(start, stage == 0 ? start : sum.data(), slope.data(), kAhead[stage] * step_,
               kShares[stage] * step_, size, trial.data(), sum.data());
  }
  if (field_->system.step > 0) field_->evaluate(now, start, sum.data());
  now.values.swap(sum);
}

void GridStepper::advance_exponentially(Tangents& now) const {
  // The linear part is real, so two vectors share a transform as its real and imaginary parts.
  const std::vector<int>& shape = field_->system.grid.shape;
  const std::size_t pairs = 1 + now.lanes / 2;
  const std::size_t size = now.size * pairs;
  const auto transform = [&](const std::vector<double>& values, Modes& modes) {
    modes.resize(size);
    const double* vectors = values.data() + now.size;
    for (int i = 0; i < now.size; ++i) {
      modes[i * pairs] = values[i];
      for (std::size_t p = 1; p < pairs; ++p, vectors += 2)
        modes[i * pairs + p] = {vectors[0], vectors[1]};
    }
    to_modes(modes, shape);
  };
  const auto restore = [&](Modes& modes) {
    from_modes(modes, shape);
    double* vectors = now.vectors();
    for (int i = 0; i < now.size; ++i) {
      now.values[i] = modes[i * pairs].real();
      for (std::size_t p = 1; p < pairs; ++p) {
        *vectors++ = modes[i * pairs + p].real();
        *vectors++ = modes[i * pairs + p].imag();
      }
    }
  };
  thread_local std::vector<double> slope;
  thread_local std::array<Modes, 6> room;
  auto& [u, trial, k1, k2, k3, k4] = room;
  slope.resize(now.values.size());
  trial.resize(size);
  // Takes the rest of the law at `now`, and moves that on to the next stage.
  const auto stage = [&, &next = room[1]](Modes& rest, const auto& formula) {
    field_->evaluate(now, now.values.data(), slope.data(), linear_.data());
    transform(slope, rest);
    for (std::size_t mode = 0, i = 0; mode < factors_.size(); ++mode) {
      for (std::size_t p = 0; p < pairs; ++p, ++i) next[i] = formula(factors_[mode], i);
    }
    restore(next);
  };
  transform(now.values, u);
  for (int step = 0; step < steps_; ++step) {
    Complex* start = u.data();
    for (Modes* own : {&k1, &k2, &k3, &k4}) own->resize(size);
    const std::array<const Complex*, 4> k{k1.data(), k2.data(), k3.data(), k4.data()};
    using F = const Factors&;
    stage(k1, [&](F f, std::size_t i) { return f.half * start[i] + f.stage * k[0][i]; });
    stage(k2, [&](F f, std::size_t i) { return f.half * start[i] + f.stage * k[1][i]; });
    stage(k3, [&](F f, std::size_t i) {
      return f.half * (f.half * start[i] + f.stage * k[0][i]) + f.stage * (2.0 * k[2][i] - k[0][i]);
    });
    stage(k4, [&](F f, std::size_t i) {
      return start[i] = f.half * f.half * start[i] + f.first * k[0][i] +
                        f.middle * (k[1][i] + k[2][i]) + f.last * k[3][i];
    });
  }
}

void GridStepper::advance(Tangents& now) const {
  if (!factors_.empty()) return advance_exponentially(now);
  for (int step = 0; step < steps_; ++step) step_explicitly(now);
}

double GridStepper::cost(int lanes) const {
  constexpr double kOfTransforms = 60;
  const GridSystem& system = field_->system;
  const double transforms =
      factors_.empty() ? 0 : kOfTransforms * system.grid.axes() * system.grid.size() * (2 + lanes);
  return steps_ * (system.step > 0 ? 1 : 4) * (field_->cost(lanes) + transforms);
}

bool GridRun::advance(Tangents& now, const Executor& executor) {
  constexpr int kStepsInPiece = 16;
  constexpr long kMostPieces = 1 << 17, kPiecesBetweenChecks = 64;
  bool is_fresh = false;
  bool has_failed = false;
  for (long left = pieces_; left > 0;) {
    if (done_ % 16 == 0) executor.check_interrupt();
    // A transient changes fastest at first.
    const bool is_due =
        done_ % kPiecesBetweenChecks == 0 || std::has_single_bit(std::size_t(done_));
    is_due_ = is_due_ || (is_due && !is_fresh);
    // Two pieces can only be joined at their start.
    if (is_due_ && (left % 2 == 0 || pieces_ == 1)) {
      is_due_ = false;
      stepper_.reset();
    }
    const Points before(now.size, {now.state().begin(), now.state().end()});
    if (!stepper_) {
      is_fresh = true;
      const auto suited = [&](long pieces) {
        return GridStepper::suited(field_, interval_ / static_cast<double>(pieces), before,
                                   tolerance_, kStepsInPiece);
      };
      // Pieces that a rough start has cut short grow again.
      for (; pieces_ > 1 && left % 2 == 0 && !has_failed; pieces_ /= 2, left /= 2) {
        auto longer = suited(pieces_ / 2);
        if (!longer) break;
        stepper_ = std::move(longer);
      }
      if (!stepper_) stepper_ = suited(pieces_);
    }
    if (!stepper_) {
      has_failed = true;
      left *= 2;
      pieces_ *= 2;
      if (pieces_ > kMostPieces) return false;
      continue;
    }
    const std::vector<double> saved = is_fresh ? std::vector<double>() : now.values;
    stepper_->advance(now);
    work_ += stepper_->cost(now.lanes);
    if (is_finite(now.state())) {
      --left;
      ++done_;
      is_fresh = has_failed = false;
    } else if (is_fresh) {
      return false;
    } else {
      now.values = saved;
      stepper_.reset();
    }
  }
  return true;
}

}  // namespace nearflow
