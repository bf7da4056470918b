// The noise of one measured column, as in a generalised linear model: a distribution about its
// mean, and a level at which the likelihood is concentrated.
#pragma once

#include <span>
#include <string>

namespace nearflow {

/// One value beside what a model expects of it.
struct Reading {
  double value = 0;  ///< NaN if there is none.
  double mean = 0;
  double spread = 1;  ///< What a formula gives of its noise.
  double doubt = 0;   ///< The variance of the mean under a filter.
};

struct ColumnNoise {
  enum class Kind { kNormal, kProportional, kLognormal, kPoisson, kNegativeBinomial };
  static constexpr const char* kNames[] = {"normal", "proportional", "lognormal", "poisson",
                                           "negative_binomial"};

  /// That of the measurement alone.
  double variance(const Reading& at) const;
  /// To first order, the value less the mean.
  double innovation(const Reading& at) const;
  /// -2 log of the density, with all constants.
  double deviance(const Reading& at) const;
  /// Moves to the likeliest level and kind, and gives their deviance.
  double adapt(std::span<const Reading> values);
  bool is_count() const { return kind >= Kind::kPoisson; }

  Kind kind = Kind::kNormal;
  /// A standard deviation, a share of the mean, or one over the root of a negative binomial's size.
  double level = 1;
  bool is_known = false;
  bool may_change_kind = false;  ///< Between the first two.
  double size = 1;               ///< Of the column's values, which turns a share into a deviation.
  double least = 0;              ///< Of the level, as a share.

 private:
  double total(std::span<const Reading> values) const;
  void fit_level(std::span<const Reading> values);
};

}  // namespace nearflow
