// The noise of one measured column. Levels are found by Fisher's scoring.
#include "estimation/shooting/column_noise.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <tuple>

namespace nearflow {

namespace {

constexpr double kLeastCount = 1e-9;

/// std::lgamma writes a global sign, which threads would share.
double log_gamma(double x) {
  int sign = 0;
  return lgamma_r(x, &sign);
}

}  // namespace

double ColumnNoise::variance(const Reading& at) const {
  if (kind == Kind::kNormal) return std::pow(level * at.spread, 2);
  if (!is_count()) return std::pow(level * at.spread * at.mean, 2) + 1e-280;
  const double mean = std::max(at.mean, kLeastCount);
  return mean + (kind == Kind::kPoisson ? 0 : std::pow(level * mean, 2));
}

double ColumnNoise::innovation(const Reading& at) const {
  return kind == Kind::kLognormal && at.mean > 0 ? at.mean * std::log(at.value / at.mean)
                                                 : at.value - at.mean;
}

double ColumnNoise::deviance(const Reading& at) const {
  const double whole = variance(at) + at.doubt;
  if (!is_count()) {
    const double jacobian = kind == Kind::kLognormal && at.mean > 0 ? at.value / at.mean : 1;
    return std::pow(innovation(at), 2) / whole +
           std::log(2 * std::numbers::pi * whole * jacobian * jacobian);
  }
  // A filter's doubt widens a count's distribution by its moments.
  const double mean = std::max(at.mean, kLeastCount);
  const double y = at.value;
  const double shape = mean * mean / (whole - mean);
  // A mean below zero must lead back.
  const double below = 2 * (mean - at.mean);
  if (!(shape > 0 && shape < 1e7 * (1 + y)))
    return below + 2 * (mean - y * std::log(mean) + log_gamma(y + 1));
  return below + 2 * (log_gamma(shape) + log_gamma(y + 1) - log_gamma(y + shape) +
                      shape * std::log1p(mean / shape) + y * std::log1p(shape / mean));
}

double ColumnNoise::total(std::span<const Reading> values) const {
  double sum = 0;
  for (const Reading& at : values) sum += deviance(at);
  return sum;
}

void ColumnNoise::fit_level(std::span<const Reading> values) {
  if (kind == Kind::kNegativeBinomial) {
    // By golden sections, in the logarithm.
    double low = std::log(1e-3);
    double high = std::log(30.0);
    const auto at = [&](double place) { return level = std::exp(place), total(values); };
    const auto inner = [](double from, double to) {
      return from + (to - from) / std::numbers::phi;
    };
    double place = inner(low, high);
    for (double best = at(place); std::abs(high - low) > 0.005;) {
      const double other = inner(high, low);
      if (const double own = at(other); own < best) {
        std::tie(high, place, best) = std::tuple(place, other, own);
      } else {
        std::tie(low, high) = std::pair(high, other);
      }
    }
    level = std::exp(place);
    return;
  }
  const double floor = std::pow(least * (kind == Kind::kNormal ? size : 1), 2);
  double square = std::max(level * level, floor);
  level = 1;
  for (int round = 0; round < (values[0].doubt > 0 || values.back().doubt > 0 ? 5 : 1); ++round) {
    double score = 0;
    double information = 0;
    for (const Reading& at : values) {
      const double whole = square * variance(at) + at.doubt;
      const double share = variance(at) / whole;
      score += share * (std::pow(innovation(at), 2) / whole - 1);
      information += share * share;
    }
    square = std::max(floor, square + score / information);
  }
  level = std::sqrt(square);
}

double ColumnNoise::adapt(std::span<const Reading> values) {
  if (values.empty()) return 0;
  if (!is_known) fit_level(values);
  const double own = total(values);
  if (!may_change_kind) return own;
  ColumnNoise other = *this;
  other.may_change_kind = false;
  other.kind = kind == Kind::kNormal ? Kind::kProportional : Kind::kNormal;
  other.level = kind == Kind::kNormal ? level / size : level * size;
  const double its = other.adapt(values);
  if (!(its < own) && std::isfinite(own)) return own;
  std::tie(kind, level) = std::tie(other.kind, other.level);
  return its;
}

}  // namespace nearflow
