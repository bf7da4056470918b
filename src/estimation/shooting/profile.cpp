// The ends of an interval, by secants on the root of the profile's rise, which is nearly straight.
#include "estimation/shooting/profile.hpp"

#include <algorithm>

namespace nearflow {

namespace {

/// One side's end, as a distance in the unknown's coordinate. NaN if it is open.
double end_of(const ShootingFit& fit, const Eigen::MatrixXd& covariance, int k, double side,
              Profile& profile) {
  // As logarithms of factors.
  constexpr double kFar = 12, kLongestStride = 2.5;
  constexpr double kPrecision = 0.025, kLeastGain = 0.03, kBetter = 0.3;
  constexpr int kMostPoints = 14;
  const std::vector<Coordinate>& coordinates = fit.problem->coordinates;
  const double target = std::sqrt(rise_of_interval(fit));
  const double room = std::min(
      kFar, side * ((side > 0 ? coordinates[k].high : coordinates[k].low) - fit.estimate(k)));
  Eigen::VectorXd direction = side * covariance.col(k) / covariance(k, k);
  ShootingFit inner = fit;
  inner.is_held[k] = true;
  std::pair<double, double> inside{0, 0};
  std::pair<double, double> outside{NAN, NAN};
  // A point that was reached by a long stride may only have lost the valley.
  bool is_end_sure = false;
  double distance = std::min({target * std::sqrt(covariance(k, k)), 1.0, room});
  for (int point = 0; point < kMostPoints && room > 0; ++point) {
    const auto moved = [&](const Eigen::VectorXd& along) {
      ShootingFit own = inner;
      for (int j = 0; j < along.size(); ++j)
        own.estimate(j) = std::clamp(
            own.estimate(j) + std::clamp((distance - inside.first) * along(j), -kFar, kFar),
            coordinates[j].low, coordinates[j].high);
      own.evaluate();
      return own;
    };
    ShootingFit own = moved(direction);
    const auto root = [&] { return std::sqrt(std::max(0.0, own.cost - fit.cost)); };
    // Where the quadratic model has told the rise, its other unknowns are at their best too.
    if (point > 0 ||
        !(std::abs(root() - distance / std::sqrt(covariance(k, k))) < kPrecision * target) ||
        distance < target * std::sqrt(covariance(k, k))) {
      if (!(root() < 10 * target)) {
        if (ShootingFit alone = moved(side * Eigen::VectorXd::Unit(direction.size(), k));
            alone.cost < own.cost)
          own = std::move(alone);
      }
      own.converge(2 * kFewIterations, kLeastGain);
    }
    if (own.cost < (profile.better ? profile.better->cost : fit.cost - kBetter)) {
      profile.better = own;
      profile.better->is_held[k] = false;
    }
    if (std::isfinite(own.cost))
      profile.rises.emplace_back(coordinates[k].value(own.estimate(k)), own.cost - fit.cost);
    if (std::abs(root() - target) < kPrecision * target)
      return std::min(room, distance * target / root());
    const double promised = std::lerp(inside.second, outside.second,
                                      (distance - inside.first) / (outside.first - inside.first));
    if (root() < target) {
      direction = (own.estimate - inner.estimate) / (distance - inside.first);
      inside = {distance, root()};
      inner = std::move(own);
      if (distance >= room) return NAN;
      if (!is_end_sure && inside.second < std::min(target, promised) / 4 &&
          std::isfinite(promised)) {
        distance = std::exchange(outside, {NAN, NAN}).first;
        continue;
      }
    } else {
      outside = {distance, root()};
      is_end_sure = inside.first > 0.9 * distance;
    }
    const double share = (target - inside.second) / (outside.second - inside.second);
    distance = std::isnan(outside.first)
                   ? std::min({distance * std::clamp(target / (inside.second + 1e-9), 1.05, 4.0),
                               distance + kLongestStride, room})
                   : std::lerp(inside.first, outside.first, std::clamp(share, 0.25, 0.9));
    if (outside.first - inside.first < kPrecision * inside.first) break;
  }
  return std::isfinite(outside.second) && (is_end_sure || inside.second > target / 4) ? distance
                                                                                      : NAN;
}

}  // namespace

double rise_of_interval(const ShootingFit& fit) {
  constexpr double kNormal = 1.96;
  if (std::ranges::all_of(fit.noise, &ColumnNoise::is_known))
    return fit.dispersion * kNormal * kNormal;
  const double values = fit.problem->values;
  const double freedom = std::max(2.0, values - fit.problem->unknowns());
  const double student = kNormal * (1 + 1.21 / freedom + 1.5 / (freedom * freedom));
  return values * std::log1p(fit.dispersion * student * student / freedom);
}

Profile profile_of(const ShootingFit& fit, const Eigen::MatrixXd& covariance, int unknown) {
  const Coordinate& own = fit.problem->coordinates[unknown];
  const double centre = fit.estimate(unknown);
  Profile profile{{{own.value(centre), 0}}};
  profile.low = own.value(centre - end_of(fit, covariance, unknown, -1, profile));
  profile.high = own.value(centre + end_of(fit, covariance, unknown, 1, profile));
  std::ranges::sort(profile.rises);
  return profile;
}

}  // namespace nearflow
