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
};

const std::vector<Builtin>& builtins();

}  // namespace nearflow
