// The ranks that train one cell together.
#pragma once

#include <span>

#include "core/points.hpp"

namespace nearflow {

/// The ranks that train one cell together. Every member makes the same calls in the same order.
/// This class is the team of one.
class Team {
 public:
  virtual ~Team() = default;

  virtual int rank() const { return 0; }
  virtual int size() const { return 1; }
  /// Adds up every member's values in the order of their ranks, and gives all the result.
  virtual void sum(std::span<double> /*values*/) const {}
  /// Combines arrays in which at most one member has a non-zero at each place.
  virtual void merge(std::span<float> /*values*/) const {}
  /// Gives all members the bytes of rank 0.
  virtual void broadcast(std::span<char> /*bytes*/) const {}

  /// This member's part of `count` items. It may be empty.
  Range share(int count) const { return Range{0, count}.part(rank(), size()); }

  bool any(bool condition) const {
    double votes = condition ? 1 : 0;
    sum({&votes, 1});
    return votes > 0;
  }

  static const Team& alone() {
    static const Team team;
    return team;
  }
};

}  // namespace nearflow
