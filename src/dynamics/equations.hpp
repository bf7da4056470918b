#pragma once

#include "dynamics/expression.hpp"

namespace nearflow {

/// A flow or a map as text. Everything here throws SettingError, under the keys of a system's file.
struct Equations {
  std::vector<std::string> variables;
  std::vector<std::string> equations;  ///< The right-hand side of each.
  Parameters parameters = {};
  std::vector<std::string> inputs = {};
  double step = 0;          ///< The time from one state of a map to the next. Zero for a flow.
  double drive_period = 0;  ///< If it is positive, `t` is the time.
  std::vector<std::string> angles = {};
  std::vector<std::string> diffusion = {};  ///< For each variable, or empty.

  /// The variables, then the inputs, and then any time.
  std::vector<std::string> coordinates() const;
  Cycles cycles() const;
  void check() const;
  void require_parameter(const std::string& name, const std::string& key) const;
  /// The `free` parameters count as further coordinates, and the others as numbers.
  std::vector<Expression> parse(const std::vector<std::string>& free = {}) const;
  std::vector<Expression> parse_diffusion(const std::vector<std::string>& free = {}) const;
  /// Over all coordinates. The inputs stay as they are.
  std::unique_ptr<Dynamics> field() const;
};

/// Names that equations can use, as near as may be to some columns' own. No two are the same.
std::vector<std::string> as_identifiers(const std::vector<std::string>& columns);

}  // namespace nearflow
