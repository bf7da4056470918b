// Paths of dynamics that noise drives.
#include "dynamics/paths.hpp"

#include "core/linear_algebra.hpp"
#include "dynamics/benettin.hpp"
#include "dynamics/linearise.hpp"

namespace nearflow {
namespace {

/// Some paths with their tangent vectors. A row is a lane, and a column a component.
class BlockOfPaths {
 public:
  BlockOfPaths(const Dynamics& model, const Points& starts, Range lanes, int tangents)
      : state(Eigen::ArrayXXd::Zero(kBlock, (1 + tangents) * model.dimension())),
        model_(model),
        d_(model.dimension()),
        tangents_(tangents),
        lanes_(lanes.count),
        slope_(state) {
    load_block(starts, lanes, state.data());
    if (tangents > 0) set_unit_tangents(d_, state.data());
  }

  /// To the next stop. `after_step` may rescale the tangents.
  void advance(const PathSpec& spec, Random& random, const std::function<void()>& after_step = {}) {
    const int steps = model_.is_map()
                          ? static_cast<int>(std::lround(spec.interval / model_.map_interval()))
                          : spec.steps;
    const double h = spec.interval / steps;
    if (!model_.is_map()) state += increments(h / 2, random);
    for (int step = 0; step < steps; ++step) {
      if (model_.is_map()) {
        sum_ = increments(1, random);
        state = sum_ + evaluated(model_, state);
      } else {
        drift(h);
        state += increments(step + 1 < steps ? h : h / 2, random);
      }
      if (after_step) after_step();
    }
    for (int c = 0; c < d_; ++c) {
      for (int lane = 0; lane < lanes_; ++lane) {
        double& value = state(lane, c);
        if (model_.cycles.has(c)) value = std::remainder(value, model_.cycles.periods[c]);
        if (!(std::abs(value) < spec.escape_radius)) state.row(lane) = NAN;
      }
    }
  }

  Eigen::ArrayXXd state;

 private:
  const Eigen::ArrayXXd& evaluated(const VectorField& field, const Eigen::ArrayXXd& at) {
    field.evaluate(at.data(), slope_.data(), tangents_, lanes_);
    return slope_;
  }

  void drift(double h) {
    sum_ = evaluated(model_, state);
    for (const auto& [share, weight] : {std::pair(0.5, 2), {0.5, 2}, {1, 1}}) {
      trial_ = state + share * h * slope_;
      sum_ += weight * evaluated(model_, trial_);
    }
    state += h / 6 * sum_;
  }

  const Eigen::ArrayXXd& increments(double time, Random& random) {
    evaluated(*model_.diffusion, state);
    const auto& root = model_.noise_root;
    Eigen::Array<double, kBlock, Eigen::Dynamic> draws = Eigen::ArrayXXd::Zero(kBlock, d_);
    for (int c = 0; c < d_; ++c) {
      const bool is_mixed = c < std::ssize(root);
      const bool is_driven = is_mixed || (slope_.col(c).head(lanes_) != 0).any();
      for (int lane = 0; lane < lanes_; ++lane)
        draws(lane, c) = lane % 2 == 1 ? -draws(lane - 1, c)
                                       : (is_driven ? std::sqrt(time) * random.normal() : 0);
      Eigen::Array<double, kBlock, 1> own = draws.col(c);
      // The correlations are those of the noises, whatever sign their sizes are written with.
      if (is_mixed)
        own = draws.leftCols(c + 1)
                  .matrix()
                  .lazyProduct(Eigen::VectorXd::Map(root[c].data(), c + 1))
                  .array() *
              slope_.col(c).sign();
      for (int t = 0; t <= tangents_; ++t) slope_.col(t * d_ + c) *= own;
    }
    return slope_;
  }

  const Dynamics& model_;
  const int d_, tangents_, lanes_;
  Eigen::ArrayXXd slope_, trial_, sum_;
};

Range block_from(int first, const Points& starts) {
  return {first, std::min(kBlock, static_cast<int>(starts.size()) - first)};
}

}  // namespace

double fastest_rate(const Dynamics& model, const Points& states) {
  constexpr std::size_t kProbes = 200;
  const int d = model.dimension();
  const Points probes = states.every(divide_up(states.size(), kProbes));
  const std::vector<double> drifts = linearise(model, probes, Executor()).jacobians;
  const std::vector<double> increments = linearise(*model.diffusion, probes, Executor()).jacobians;
  std::vector<double> rates{0};
  for (std::size_t at = 0; at < drifts.size(); at += std::size_t(d) * d) {
    const auto jacobian = Eigen::MatrixXd::Map(&drifts[at], d, d);
    // Noise that depends on the state is right only to first order in the step.
    const double of_noise =
        10 * Eigen::MatrixXd::Map(&increments[at], d, d).diagonal().cwiseAbs2().maxCoeff();
    if (jacobian.allFinite() && std::isfinite(of_noise))
      rates.push_back(std::max(eigenvalues(jacobian).cwiseAbs().maxCoeff(), of_noise));
  }
  // Not the very fastest, since a square root's slope has no bound.
  std::ranges::sort(rates);
  return rates[rates.size() * 19 / 20];
}

int steps_of_paths(const Dynamics& model, const Points& states, double interval) {
  constexpr double kLongestStep = 0.1, kMostStepsOfPath = 1e5;
  return static_cast<int>(std::clamp(
      std::ceil(interval * fastest_rate(model, states) / kLongestStep), 1.0, kMostStepsOfPath));
}

Points sample_paths(const Dynamics& model, const Points& starts, const PathSpec& spec,
                    Random& random, const Executor& executor) {
  Points paths = Points::zeros(starts.size() * (spec.stops + 1), starts.dimension);
  for (int first = 0; first < static_cast<int>(starts.size()); first += kBlock) {
    const Range lanes = block_from(first, starts);
    BlockOfPaths block(model, starts, lanes, 0);
    for (int stop = 0; stop <= spec.stops; ++stop) {
      executor.check_interrupt();
      if (stop > 0) block.advance(spec, random);
      for (int lane = 0; lane < lanes.count; ++lane)
        std::ranges::copy(block.state.row(lane),
                          paths[std::size_t(first + lane) * (spec.stops + 1) + stop].begin());
    }
  }
  return paths;
}

Spectrum driven_spectrum(const Dynamics& model, const Points& starts, const PathSpec& spec,
                         int aligning_stops, Random& random, const Executor& executor) {
  const int d = model.dimension();
  std::vector<std::vector<double>> by_start(starts.size());
  for (int first = 0; first < static_cast<int>(starts.size()); first += kBlock) {
    const Range lanes = block_from(first, starts);
    BlockOfPaths block(model, starts, lanes, d);
    Benettin driver(d, d, true);
    for (int stop = 1; stop <= spec.stops; ++stop) {
      executor.check_interrupt();
      block.advance(spec, random, [&] { driver.orthonormalise(&block.state(0, d)); });
      for (int lane = 0; lane < lanes.count; ++lane) driver.record(stop > aligning_stops, lane);
    }
    for (int lane = 0; lane < lanes.count; ++lane) {
      if (!std::isnan(block.state(lane, 0)))
        by_start[first + lane] =
            driver.exponents((spec.stops - aligning_stops) * spec.interval, lane);
    }
  }
  return Spectrum::over_starts(std::move(by_start), model.cycles.own(d));
}

}  // namespace nearflow
