// The systems that are written in C++.
#pragma once

#include <map>
#include "dynamics/dynamics.hpp"

namespace nearflow {

using Parameters = std::map<std::string, double>;

/// Equations that are compiled in.
struct Builtin {
  std::string name;
  std::vector<std::string> variables;  ///< Empty where the dimension is free.
  int least_dimension;
  Parameters defaults;
  std::unique_ptr<Dynamics> (*make)(int dimension, const Parameters& parameters);
  /// The same as text. {0}, {1}, ... are the variables. Where the dimension is free there is one
  /// equation, in which they are those from two places before its own.
  std::vector<std::string> equations;
};

const std::vector<Builtin>& builtins();

}  // namespace nearflow
