// Branches of fixed points and cycles in one parameter, by Keller's pseudo-arclength continuation.
// The parameter's range is from zero to one.
#pragma once

#include "analysis/closed_orbit.hpp"

namespace nearflow {

struct OnBranch {
  Eigen::VectorXd unknowns, tangent;
  int unstable = 0;  ///< How many eigenvalues are.

  double value() const { return unknowns(unknowns.size() - 1); }
};

struct Branch {
  bool is_cycle() const { return orbit.nodes > 1; }

  ClosedOrbit orbit;
  std::vector<OnBranch> points;
  std::vector<Points> crossings;  ///< At each.
  int doublings = 0;              ///< That lie between it and the branch that it came from.
};

struct Bifurcation {
  enum class Kind { kFold, kHopf, kPitchfork, kTranscritical, kPeriodDoubling, kTorus };
  static constexpr const char* kNames[] = {
      "fold", "hopf", "pitchfork", "transcritical", "period_doubling", "torus"};

  /// Its value in a field that differs a little. NaN if that has none such near by.
  double value_under(std::shared_ptr<const Dynamics> other) const;

  Kind kind;
  OnBranch place;
  ClosedOrbit orbit;
  int branch = 0;
};

class Diagram {
 public:
  /// Without `follows_cycles`, it keeps to the fixed points. The executor must outlive it.
  Diagram(Section section, bool follows_cycles, const Executor& executor)
      : section_(section), follows_cycles_(follows_cycles), executor_(executor) {}

  /// Follows the branch through a state, unless it is known, and all that part from that.
  void seed(const ClosedOrbit& orbit, const Points& state);

  std::vector<Branch> branches;
  std::vector<Bifurcation> bifurcations;

 private:
  bool is_known(const ClosedOrbit& orbit, const Eigen::VectorXd& unknowns) const;
  /// In both directions from a point, or in its own from a bifurcation that it `parts` at.
  void add_branch(const ClosedOrbit& orbit, const OnBranch& start, bool parts, int doublings);
  void part_at(std::size_t index);

  Section section_;
  bool follows_cycles_;
  const Executor& executor_;
};

}  // namespace nearflow
