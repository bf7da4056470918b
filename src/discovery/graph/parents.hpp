// Each variable's parents, by stepwise selection of effects in the weak form: a line or a curve in
// one channel, or the product of two. Instrumental variables then check them.
#pragma once

#include "discovery/graph/weak_rows.hpp"

namespace nearflow {

inline constexpr double kFalseShareOfLinks = 0.01;

struct Parents {
  std::vector<int> channels;     ///< Sorted, and with the variable itself.
  std::vector<double> p_values;  ///< Of each, against none and against others in its place.
  double left = 0;               ///< The variance of the rates that the effects leave.
};

std::vector<Parents> find_parents(const WeakRows& rows, const Executor& executor);

}  // namespace nearflow
