// A bifurcation is where the number of unstable eigenvalues changes, and bisection finds it.
#include "analysis/continuation.hpp"

#include <numbers>

namespace nearflow {

namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;
using enum Bifurcation::Kind;

/// In the unknowns, and in the parameter alone.
constexpr double kFirstStep = 0.01, kLongestArc = 0.1, kShortestStep = 1e-6, kWidestStep = 0.02;
constexpr int kCorrections = 6;

/// The unit vector that a matrix shrinks most.
VectorXd null_vector(const MatrixXd& matrix) {
  const Eigensystem axes(product(matrix, matrix, Transposed::kLeft));
  Eigen::Index least = 0;
  axes.values.minCoeff(&least);
  return axes.vectors.col(least);
}

MatrixXd bordered(MatrixXd jacobian, const VectorXd& row) {
  jacobian.conservativeResize(row.size(), row.size());
  jacobian.bottomRows(1) = row.transpose();
  return jacobian;
}

/// The point of the branch that lies so far ahead of another, along its tangent.
std::optional<OnBranch> ahead_of(const ClosedOrbit& orbit, const OnBranch& from, double length) {
  // Those of a conservative system lie on the boundary, up to rounding.
  constexpr double kNeutralAtRest = 1e-11, kNeutral = 1e-7;
  OnBranch next{from.unknowns + length * from.tangent, {}};
  const auto local =
      orbit.correct(next.unknowns, from.tangent, length == 0 ? 3 * kCorrections : kCorrections);
  if (!local) return {};
  next.tangent = solve_square(bordered(local->jacobian, from.tangent),
                              VectorXd::Unit(orbit.size(), orbit.size() - 1))
                     .normalized();
  const Eigen::VectorXcd values = eigenvalues(orbit.return_map(*local));
  for (const auto& value : values)
    next.unstable +=
        orbit.growth(value) > (orbit.is_at_rest() ? kNeutralAtRest * values.norm() : kNeutral) ? 1
                                                                                               : 0;
  if (!next.tangent.allFinite()) return {};
  return next;
}

std::complex<double> critical_value(const ClosedOrbit& orbit, const ClosedOrbit::Local& local) {
  const Eigen::VectorXcd values = eigenvalues(orbit.return_map(local));
  return *std::ranges::min_element(values, {},
                                   [&](auto value) { return std::abs(orbit.growth(value)); });
}

/// The first between two points, which are `length` apart. A branch that another crosses counts as
/// a pitchfork.
std::optional<Bifurcation> bifurcation_between(const ClosedOrbit& orbit, OnBranch before,
                                               const OnBranch& after, double length, int halvings) {
  const bool turns = before.tangent.tail(1).dot(after.tangent.tail(1)) < 0;
  for (int halving = 0; halving < halvings; ++halving) {
    const auto middle = ahead_of(orbit, before, length /= 2);
    if (!middle) break;
    // Beside a crossing the tangent may be that of either branch, so it stays.
    if (middle->unstable == before.unstable) before.unknowns = middle->unknowns;
  }
  const auto local = orbit.around(before.unknowns);
  if (!local) return {};
  const std::complex<double> value = critical_value(orbit, *local);
  // Multipliers that jump across the boundary have only lost their digits.
  if (!orbit.is_at_rest() && !(std::abs(orbit.growth(value)) < kLongestArc)) return {};
  return Bifurcation{value.imag() != 0 ? (orbit.is_at_rest() ? kHopf : kTorus)
                     : !orbit.is_at_rest() && value.real() < 0 ? kPeriodDoubling
                     : turns                                   ? kFold
                                                               : kPitchfork,
                     std::move(before), orbit};
}

/// How the first half of a cycle differs from the second. It vanishes where the cycle ends on a
/// fixed point, or on one of half its period.
VectorXd asymmetry(const ClosedOrbit& orbit, const VectorXd& unknowns) {
  const int half = orbit.nodes % 2 == 0 ? orbit.nodes / 2 * orbit.variables : 0;
  return unknowns.head(half) - unknowns.segment(half, half);
}

/// Calls visit(before, after, length) for each step, until that says no or the branch ends.
void walk(const ClosedOrbit& orbit, OnBranch now, int most_steps, const auto& visit) {
  constexpr double kLeastCosine = 0.95, kMostGrowthOfPeriod = 6;
  const OnBranch start = now;
  double length = kFirstStep;
  for (int step = 0; step < most_steps && length > kShortestStep;) {
    length = std::min({length, kLongestArc * std::max(1.0, now.unknowns.norm() / 2),
                       kWidestStep / std::abs(now.tangent(orbit.size() - 1))});
    const auto next = ahead_of(orbit, now, length);
    // The first tangent of a branch that parts from another is only a guess.
    if (!next || (step > 0 && next->tangent.dot(now.tangent) < kLeastCosine) ||
        (next->unknowns - now.unknowns).norm() > 2 * length) {
      length /= 2;
      continue;
    }
    const bool has_closed = step > 3 && (next->unknowns - start.unknowns).norm() < length &&
                            next->tangent.dot(start.tangent) > 0;
    // A period that grows without bound is that of an orbit near a homoclinic one.
    if ((step > 0 && asymmetry(orbit, now.unknowns).dot(asymmetry(orbit, next->unknowns)) < 0) ||
        !visit(now, *next, length) || has_closed ||
        orbit.period_at(next->unknowns) > kMostGrowthOfPeriod * orbit.period ||
        next->unknowns.norm() > exact_flow(1, 1).escape_radius / 10)
      return;
    now = *next;
    length *= 1.5;
    ++step;
  }
}

/// What tells two orbits apart, wherever their nodes begin.
VectorXd signature(const Points& crossings, int variables) {
  if (crossings.size() == 0) return VectorXd::Constant(2L * variables, NAN);
  const MatrixXd own = matrix_of(crossings).leftCols(variables);
  return (VectorXd(2 * variables) << own.colwise().minCoeff().transpose(),
          own.colwise().maxCoeff().transpose())
      .finished();
}

}  // namespace

double Bifurcation::value_under(std::shared_ptr<const Dynamics> other) const {
  constexpr int kSteps = 25, kHalvings = 10;
  ClosedOrbit own = orbit;
  if (orbit.laps > 0)
    own.period *=
        other->cycles.periods[orbit.variables] / orbit.field->cycles.periods[orbit.variables];
  own.field = std::move(other);
  const bool is_crossing = kind == kPitchfork || kind == kTranscritical;
  // Right at a crossing, Newton's method has no one branch to go to.
  const auto start = ahead_of(
      own, {place.unknowns - (is_crossing ? kFirstStep : 0) * place.tangent, place.tangent}, 0);
  double value = NAN;
  // It most likely lies ahead if the stability is still that of the side before it.
  for (const double side : {1.0, -1.0}) {
    if (!start || !std::isnan(value)) break;
    walk(own,
         {start->unknowns, (start->unstable == place.unstable ? side : -side) * start->tangent,
          start->unstable},
         kSteps, [&](const OnBranch& before, const OnBranch& after, double length) {
           if (after.unstable == before.unstable) return true;
           if (const auto found = bifurcation_between(own, before, after, length, kHalvings);
               found && found->kind == (is_crossing ? kPitchfork : kind))
             value = found->place.value();
           return false;
         });
  }
  return value;
}

bool Diagram::is_known(const ClosedOrbit& orbit, const VectorXd& unknowns) const {
  constexpr double kSameOrbit = 2e-3;
  const double value = unknowns(unknowns.size() - 1);
  const Points crossings = orbit.crossings(unknowns, section_);
  const VectorXd own = signature(crossings, orbit.variables);
  return std::ranges::any_of(branches, [&](const Branch& branch) {
    for (std::size_t k = 1;
         k < branch.points.size() && branch.orbit.is_at_rest() == orbit.is_at_rest(); ++k) {
      const double share = (value - branch.points[k - 1].value()) /
                           (branch.points[k].value() - branch.points[k - 1].value());
      if (!(std::abs(share - 0.5) < 0.6) ||
          crossings.size() % std::max<std::size_t>(1, branch.crossings[k].size()) != 0)
        continue;
      const VectorXd early = signature(branch.crossings[k - 1], orbit.variables);
      const VectorXd change = signature(branch.crossings[k], orbit.variables) - early;
      if ((early + share * change - own).norm() < kSameOrbit + change.norm() / 3) return true;
    }
    return false;
  });
}

void Diagram::seed(const ClosedOrbit& orbit, const Points& state) {
  const auto start = ahead_of(
      orbit, {orbit.unknowns_from(state), VectorXd::Unit(orbit.size(), orbit.size() - 1)}, 0);
  if (!start || (orbit.nodes > 1 && !follows_cycles_) ||
      (orbit.nodes % 2 == 0 && asymmetry(orbit, start->unknowns).norm() < kFirstStep) ||
      is_known(orbit, start->unknowns))
    return;
  std::size_t next = bifurcations.size();
  add_branch(orbit, *start, false, 0);
  while (next < bifurcations.size()) part_at(next++);
}

void Diagram::add_branch(const ClosedOrbit& orbit, const OnBranch& start, bool parts,
                         int doublings) {
  constexpr int kMostSteps = 400, kHalvings = 22;
  constexpr std::size_t kMostBranches = 32;
  constexpr double kSameValue = 1e-4;
  if (branches.size() == kMostBranches) return;
  Branch branch{orbit, {}, {}, doublings};
  std::vector<Bifurcation> found;
  for (const double side : parts ? std::vector{1.0} : std::vector{-1.0, 1.0}) {
    std::ranges::reverse(branch.points);
    if (branch.points.empty()) branch.points.push_back(start);
    bool is_first = parts;
    walk(orbit, {start.unknowns, side * start.tangent, start.unstable}, kMostSteps,
         [&](const OnBranch& before, OnBranch after, double length) {
           executor_.check_interrupt();
           const bool is_inside = after.value() >= 0 && after.value() <= 1;
           if (std::exchange(is_first, false)) {
             branch.points[0].unstable = after.unstable;
           } else if (after.unstable != before.unstable) {
             if (auto own = bifurcation_between(orbit, before, after, length, kHalvings);
                 own && own->place.value() >= 0 && own->place.value() <= 1)
               branch.points.push_back(found.emplace_back(std::move(*own)).place);
           }
           if (!is_inside) {
             const double share = (std::clamp(after.value(), 0.0, 1.0) - before.value()) /
                                  (after.value() - before.value());
             after = ahead_of(orbit,
                              {before.unknowns + share * (after.unknowns - before.unknowns),
                               VectorXd::Unit(orbit.size(), orbit.size() - 1)},
                              0)
                         .value_or(before);
           }
           if (after.unknowns != branch.points.back().unknowns)
             branch.points.push_back(std::move(after));
           return is_inside;
         });
  }
  if (branch.points.size() < 2 ||
      (parts && is_known(orbit, branch.points[branch.points.size() / 2].unknowns)))
    return;
  branch.crossings.resize(branch.points.size());
  executor_.for_each(static_cast<int>(branch.points.size()), [&](int k) {
    branch.crossings[k] = orbit.crossings(branch.points[k].unknowns, section_);
  });
  // A cycle that is just born has no crossings yet.
  if (branch.crossings[0].size() == 0 || (parts && doublings == 0 && orbit.has_free_period() &&
                                          asymmetry(orbit, start.unknowns).isZero(0)))
    branch.crossings[0] = orbit.nodes_at(branch.points[0].unknowns).part({0, 1});
  for (Bifurcation& own : found) {
    own.branch = static_cast<int>(branches.size());
    const auto is_same = [&](const Bifurcation& other) {
      return (own.kind == other.kind || (own.kind == kPitchfork && other.kind == kTranscritical)) &&
             std::abs(own.place.value() - other.place.value()) < kSameValue &&
             (signature(own.orbit.crossings(own.place.unknowns, section_), orbit.variables) -
              signature(other.orbit.crossings(other.place.unknowns, section_), orbit.variables))
                     .norm() < kFirstStep;
    };
    if (std::ranges::none_of(bifurcations, is_same)) bifurcations.push_back(std::move(own));
  }
  branches.push_back(std::move(branch));
}

void Diagram::part_at(std::size_t index) {
  // A copy, since new branches add to them.
  const Bifurcation point = bifurcations[index];
  constexpr int kMostDoublings = 3;
  const ClosedOrbit& old = point.orbit;
  const int n = old.variables;
  const int doublings = branches[point.branch].doublings;
  const auto local = old.around(point.place.unknowns);
  if (!local || point.kind == kFold || point.kind == kTorus) return;
  if (point.kind == kPitchfork) {
    const VectorXd across = null_vector(bordered(local->jacobian, point.place.tangent));
    std::vector<double> shifts;
    for (const double side : {1.0, -1.0}) {
      // The plane across the old branch's own tangent meets only the new one.
      const auto first = ahead_of(old, {point.place.unknowns, side * across}, kFirstStep);
      if (!first) continue;
      shifts.push_back(first->value() - point.place.value());
      add_branch(old, {point.place.unknowns, (first->unknowns - point.place.unknowns).normalized()},
                 true, doublings);
    }
    for (Bifurcation& own : bifurcations) {
      if (shifts.size() == 2 && shifts[0] * shifts[1] < 0 && own.branch == point.branch &&
          own.place.value() == point.place.value())
        own.kind = kTranscritical;
    }
    return;
  }
  if (!follows_cycles_ || (point.kind == kPeriodDoubling && doublings == kMostDoublings)) return;
  ClosedOrbit orbit = old;
  const MatrixXd unit = MatrixXd::Identity(n, n);
  const MatrixXd states = matrix_of(old.nodes_at(point.place.unknowns)).leftCols(n).transpose();
  MatrixXd nodes;
  MatrixXd shifts;
  if (point.kind == kHopf) {
    const MatrixXd turning = local->steps[0] / std::abs(critical_value(old, *local).imag());
    const VectorXd first = null_vector(turning * turning + unit);
    orbit.period = 2 * std::numbers::pi / std::abs(critical_value(old, *local).imag());
    shifts = nodes = states.replicate(1, orbit.nodes = ClosedOrbit::nodes_for(n));
    for (int k = 0; k < orbit.nodes; ++k) {
      const double phase = 2 * std::numbers::pi * k / orbit.nodes;
      shifts.col(k) = std::cos(phase) * first + std::sin(phase) * turning * first;
    }
  } else {
    MatrixXd whole = unit;
    for (const MatrixXd& step : local->steps) whole = step * whole;
    nodes = states.replicate(1, 2);
    shifts = nodes;
    shifts.col(0) = null_vector(whole + unit);
    for (int k = 1; k < shifts.cols(); ++k)
      shifts.col(k) = local->steps[(k - 1) % old.nodes] * shifts.col(k - 1);
    // A flow keeps its number of nodes.
    const auto kept = Eigen::seq(0, Eigen::last, old.field->is_map() ? 1 : 2);
    nodes = nodes(Eigen::all, kept).eval();
    shifts = shifts(Eigen::all, kept).eval();
    orbit.period = 2 * old.period_at(point.place.unknowns);
    orbit.nodes = static_cast<int>(nodes.cols());
    orbit.laps *= 2;
  }
  OnBranch start{VectorXd::Zero(orbit.size()), VectorXd::Zero(orbit.size())};
  start.unknowns.head(nodes.size()) = nodes.reshaped() / std::sqrt(orbit.nodes);
  start.unknowns(orbit.size() - 1) = point.place.value();
  start.tangent.head(nodes.size()) = shifts.reshaped().normalized();
  add_branch(orbit, start, true, point.kind == kHopf ? 0 : doublings + 1);
}

}  // namespace nearflow
