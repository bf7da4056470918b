// A measured system beside its data: the sizes of its variables, its noises and its unknowns.
#include "estimation/shooting/shooting_problem.hpp"

#include <fmt/format.h>

#include "core/error.hpp"
#include "signal/column_values.hpp"

namespace nearflow {

namespace {

using Eigen::VectorXd;

/// The likelihood has a dense curvature in them.
constexpr int kMostUnknowns = 2000;

ColumnNoise first_noise(const ShootingProblem& problem, int c, const FirstValues& known) {
  // Cleaner data counts as having this share of noise, which the solver can still resolve.
  constexpr double kLeastShare = 1e-5, kUsualShare = 0.1;
  ColumnNoise noise = problem.system.columns[c].noise;
  const std::vector<double> seen = present(problem.rows.series().points.coordinate(c));
  if (seen.empty()) return noise;
  const auto [least, most] = std::ranges::minmax(seen);
  if ((noise.kind == ColumnNoise::Kind::kLognormal && least <= 0) ||
      (noise.is_count() && least < 0))
    throw InputError(fmt::format("column '{}' has the value {}, which {} noise cannot give",
                                 problem.rows.columns[c], least,
                                 ColumnNoise::kNames[static_cast<int>(noise.kind)]));
  noise.size = problem.spreads[c];
  noise.least = std::max(
      kLeastShare,
      known.least_noise.empty() ? 0 : known.least_noise[c] / std::max({most, -least, noise.size}));
  noise.may_change_kind &= (least > 0 || most < 0) && !known.noise_is_given;
  if (noise.is_known) return noise;
  noise.is_known = known.noise_is_given && noise.kind == ColumnNoise::Kind::kNormal;
  noise.level = noise.kind != ColumnNoise::Kind::kNormal ? kUsualShare
                : noise.is_known
                    ? std::max(known.noise[c], kLeastShare * noise.size)
                    : std::clamp(known.noise[c], 1e-3 * noise.size, kUsualShare * noise.size);
  return noise;
}

/// The column that shows a variable, or none.
int column_of(const MeasuredSystem& system, int variable) {
  const auto found = std::ranges::find(system.columns, variable, &MeasuredSystem::Column::variable);
  return found == system.columns.end() ? -1 : static_cast<int>(found - system.columns.begin());
}

double first_start(const ShootingProblem& problem, Range run, int variable,
                   const FirstValues& known) {
  const int c = column_of(problem.system, variable);
  for (int i = run.first; i < run.end() && c >= 0; ++i) {
    if (const double value = problem.rows.series().points[i][c]; !std::isnan(value)) return value;
  }
  return known.mean[variable];
}

/// A variable that is seen has the data's spread, and any other that of a run with the first
/// values.
Proportions proportions_of(const ShootingProblem& problem, const FirstValues& known) {
  // What is hidden is driven through the equations more than by noise of its own.
  constexpr double kShareOfHidden = 0.1, kDoubtOfSeen = 0.2, kResolved = 1e-4;
  const MeasuredSystem& system = problem.system;
  const int n = system.size;
  Proportions sizes{VectorXd::Ones(n), VectorXd::Constant(n, kResolved), VectorXd::Zero(n),
                    VectorXd::Zero(n)};
  Range run = std::ranges::max(problem.rows.series().runs, {}, &Range::count);
  run.count = std::min(run.count, 3000);
  Pass pass{known.parameters, VectorXd(system.free_starts.size()), false, Pass::Detail::kAll};
  for (int k = 0; const int i : system.free_starts)
    pass.starts(k++) = first_start(problem, run, i, known) +
                       (column_of(system, i) < 0 ? kShareOfHidden * known.spread[i] : 0);
  const Trajectory trial(system, sizes, problem.rows, run, pass);
  for (int i = 0; i < n; ++i) {
    const int c = column_of(system, i);
    const std::vector<double> visited =
        trial.is_finite ? trial.path.coordinate(i) : std::vector<double>();
    double scale = c >= 0 ? problem.spreads[c]
                          : std::fmax(standard_deviation(visited), 0.01 * std::abs(mean(visited)));
    if (!(scale > 0 && scale < 1e100) && i < system.variables)
      scale = std::max(known.spread[i], std::abs(known.mean[i]));
    sizes.scales(i) = scale > 0 && scale < 1e100 ? scale : 1;
    sizes.floors(i) = kResolved * sizes.scales(i);
    // Proportional noise makes the least values matter.
    if (c >= 0 &&
        (problem.noise[c].may_change_kind || problem.noise[c].kind != ColumnNoise::Kind::kNormal)) {
      for (const double value : present(problem.rows.series().points.coordinate(c)))
        sizes.floors(i) = value != 0 ? std::min(sizes.floors(i), std::abs(value)) : sizes.floors(i);
    }
    if (i >= system.variables) continue;
    const bool is_read = std::ranges::any_of(
        system.columns, [&](const auto& own) { return own.variable == i || own.reading.reads(i); });
    sizes.process(i) =
        (is_read ? 1 : kShareOfHidden) * sizes.scales(i) / std::sqrt(known.timescale);
    if (std::ranges::count(system.free_starts, i) > 0)
      sizes.start(i) = (c >= 0 ? kDoubtOfSeen : 1) * sizes.scales(i);
  }
  return sizes;
}

Coordinate coordinate_of(const Protocol& protocol, const std::string& name, double first) {
  // Down to this share of its first value, a parameter moves by factors.
  constexpr double kLinearShare = 0.05;
  const auto [low, high] = protocol.bounds.contains(name)
                               ? protocol.bounds.at(name)
                               : std::array<double, 2>{-INFINITY, INFINITY};
  Coordinate own{first != 0 ? kLinearShare * std::abs(first) : std::min(1.0, (high - low) / 10)};
  if (protocol.priors.contains(name)) own.prior = protocol.priors.at(name);
  own.is_logarithmic = (low >= 0 && first > 0) || own.prior.of_logarithm;
  own.low = own.place(own.is_logarithmic ? std::max(low, 0.0) : low);
  own.high = own.place(high);
  return own;
}

}  // namespace

ShootingProblem::ShootingProblem(MeasuredSystem given, Measurements measured,
                                 const FirstValues& known)
    : system(std::move(given)), rows(std::move(measured)) {
  const Scaling scaling = rows.scaling();
  for (int c = 0; c < rows.dimension(); ++c) {
    spreads.push_back(scaling.std[c] > 0 ? scaling.std[c]
                                         : std::fmax(std::abs(scaling.mean[c]), 1));
    noise.push_back(first_noise(*this, c, known));
    values += static_cast<int>(present(rows.series().points.coordinate(c)).size());
  }
  for (const Range& run : rows.series().runs) {
    const double unit =
        rows.calendars.empty()
            ? 1
            : rows.calendars.at(static_cast<std::size_t>(rows.files[run.first])).unit;
    if (rows.samples.times[run.first] < system.protocol.start_time * unit)
      throw InputError(fmt::format("start_time is {}, and there is a row before that, at {}",
                                   system.protocol.start_time,
                                   rows.samples.times[run.first] / unit));
  }
  sizes = proportions_of(*this, known);
  std::vector<double> firsts;
  const auto add = [&](const Coordinate& own, double value) {
    coordinates.push_back(own);
    firsts.push_back(own.place(value));
    return unknowns() - 1;
  };
  for (const Range& run : rows.series().runs) {
    std::vector<int> own;
    for (int k = 0; k < parameters(); ++k) {
      const std::string& name = system.parameters[k];
      const bool is_shared =
          !places.empty() && std::ranges::count(system.protocol.per_run, name) == 0;
      own.push_back(is_shared ? places[0][k]
                              : add(coordinate_of(system.protocol, name, known.parameters(k)),
                                    known.parameters(k)));
    }
    for (const int i : system.free_starts) {
      const double value = first_start(*this, run, i, known);
      // One that grows from next to nothing moves by factors.
      const bool is_small =
          value > 0 && value < 0.01 * sizes.scales(i) &&
          (column_of(system, i) < 0 || noise[column_of(system, i)].may_change_kind);
      own.push_back(
          add(is_small ? Coordinate{value} : Coordinate{.scale = sizes.scales(i), .origin = value},
              value));
    }
    places.push_back(std::move(own));
    if (unknowns() > kMostUnknowns)
      throw TooLittleData(
          fmt::format("there are over {} parameters and starts to estimate in all runs together",
                      kMostUnknowns));
  }
  first = VectorXd::Map(firsts.data(), std::ssize(firsts));
}

Pass ShootingProblem::pass_of(const VectorXd& estimate, int run) const {
  const std::vector<int>& own = places[run];
  const VectorXd all = VectorXd::NullaryExpr(
      std::ssize(own), [&](auto k) { return coordinates[own[k]].value(estimate(own[k])); });
  return {all.head(parameters()), all.tail(all.size() - parameters())};
}

VectorXd ShootingProblem::derivatives(const VectorXd& estimate, int run) const {
  const std::vector<int>& own = places[run];
  return VectorXd::NullaryExpr(
      std::ssize(own), [&](auto k) { return coordinates[own[k]].derivative(estimate(own[k])); });
}

}  // namespace nearflow
