// A system's equations as text, with their parameters.
#pragma once

#include "core/settings.hpp"
#include "dynamics/expression.hpp"

namespace nearflow {

/// A flow or a map as text. Everything here throws SettingError, under the keys of a system's file.
struct Equations {
  std::vector<std::string> variables;
  std::vector<std::string> equations;  ///< The right-hand side of each.
  Parameters parameters = {};
  std::vector<std::string> inputs = {};
  double step = 0;  ///< The time from one state of a map to the next. Zero for a flow.
  /// If it is positive, `t` is the time. It is infinite for a system that drifts.
  double drive_period = 0;
  std::vector<std::string> angles = {};
  std::vector<std::string> diffusion = {};  ///< For each variable, or empty.
  std::vector<double> diffusion_correlation =
      {};                                   ///< Row-major. Empty if the noises are independent.
  std::vector<std::string> functions = {};  ///< The texts of Definitions.
  std::vector<std::string> unknown = {};    ///< The names of functions that a fit is to learn.
  /// The sites along each axis, if the equations hold at every site of a grid, and a field's size.
  std::vector<double> grid = {}, length = {};
  std::vector<std::string> ends = {};  ///< The names of the grid's. Empty if they are joined.
  int radius = 0;  ///< Of the differences that stand for a field's derivatives. Zero for the most.
  /// How it is started and measured, and what is known of its parameters: the keys of a Protocol.
  Settings protocol = {};

  /// The variables, then the inputs, and then any time. On a grid, each variable at each site.
  std::vector<std::string> coordinates() const;
  Cycles cycles() const;
  /// Whether the last variable is `t`, and only keeps the time.
  bool has_clock() const {
    return !variables.empty() && variables.back() == "t" && equations.size() == variables.size() &&
           equations.back() == "1";
  }
  void check() const;
  /// `stem` repeated until no name of the system is that and a number.
  std::string free_prefix(char stem) const;
  void require_parameter(const std::string& name, const std::string& key) const;
  /// An unknown function counts as zero.
  std::vector<Definition> definitions() const;
  /// The `free` parameters count as further coordinates, and the others as numbers.
  std::vector<Expression> parse(const std::vector<std::string>& free = {}) const;
  std::vector<Expression> parse_diffusion(const std::vector<std::string>& free = {}) const;
  /// The texts of an unknown function's arguments, in each of its calls.
  std::vector<std::vector<std::string>> calls_of(const std::string& name) const;
  /// Over all coordinates. The inputs stay as they are.
  std::unique_ptr<Dynamics> field() const;
};

/// Names that equations can use, as near as may be to some columns' own. No two are the same.
std::vector<std::string> as_identifiers(const std::vector<std::string>& columns);

}  // namespace nearflow
