// A measured system beside its data, and the unknowns that are to be estimated from that.
#pragma once

#include "estimation/shooting/trajectory.hpp"

namespace nearflow {

/// The scale on which an unknown is searched: its logarithm, or an inverse hyperbolic sine, which
/// is like that and crosses zero.
struct Coordinate {
  double value(double place) const {
    return is_logarithmic ? std::exp(place) : origin + scale * std::sinh(place);
  }
  double derivative(double place) const {
    return is_logarithmic ? std::exp(place) : scale * std::cosh(place);
  }
  double place(double value) const {
    return is_logarithmic ? std::log(value) : std::asinh((value - origin) / scale);
  }

  double scale = 1;
  bool is_logarithmic = false;
  double low = -INFINITY, high = INFINITY;  ///< As places.
  NormalPrior prior = {};
  double origin = 0;
};

/// What is known of a system before it meets the data.
struct FirstValues {
  Eigen::VectorXd parameters;
  std::vector<double> mean, spread;  ///< Of each variable at the start.
  double timescale = 1;
  std::vector<double> noise;  ///< A guess for each column.
  bool noise_is_given = false;
  std::vector<double> least_noise = {};
};

struct ShootingProblem {
  /// `measured` are rows at their own times. Throws InputError.
  ShootingProblem(MeasuredSystem given, Measurements measured, const FirstValues& known);

  int unknowns() const { return static_cast<int>(coordinates.size()); }
  int parameters() const { return static_cast<int>(system.parameters.size()); }
  /// With the parameters and the free starts of one run.
  Pass pass_of(const Eigen::VectorXd& estimate, int run) const;
  /// Of those in their unknowns.
  Eigen::VectorXd derivatives(const Eigen::VectorXd& estimate, int run) const;

  MeasuredSystem system;
  Measurements rows;
  Proportions sizes;
  std::vector<Coordinate> coordinates;
  /// For each run, the unknowns that are its parameters and then its free starts.
  std::vector<std::vector<int>> places;
  Eigen::VectorXd first;
  std::vector<ColumnNoise> noise;
  std::vector<double> spreads;  ///< Of the columns.
  int values = 0;
};

}  // namespace nearflow
