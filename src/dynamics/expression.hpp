// Reads the right-hand side of one equation.
#pragma once

#include <stdexcept>
#include <string>
#include <vector>

#include "dynamics/builtin.hpp"

namespace nearflow {

inline constexpr std::size_t kMaxExpressionLength = 4000;
inline constexpr int kMaxExpressionNesting = 64;

/// A function of one argument. Its derivative gets the argument and the function's value.
struct MathFunction {
  const char* name;
  double (*value)(double);
  double (*derivative)(double argument, double value);
};

const std::vector<MathFunction>& math_functions();

/// The value and the slope of a cubic B-spline with knots at the whole numbers. Below zero and past
/// its intervals, it goes on in a straight line.
std::pair<double, double> b_spline(double place, double intervals, double index);

/// One step of an expression. Its operands are earlier steps, and the last step is the result.
struct Operation {
  enum class Kind {
    kConstant,
    kVariable,
    kAdd,
    kSubtract,
    kMultiply,
    kDivide,
    kPower,
    kMinimum,
    kMaximum,
    kAngle,
    kFunction,
    kBasis,  ///< B-spline number `constant` of so many intervals as the right operand says.
  };
  Kind kind;
  int left = 0;  ///< For kVariable, its index.
  int right = 0;
  double constant = 0;
  const MathFunction* function = nullptr;
};

using Expression = std::vector<Operation>;

struct ExpressionError : std::runtime_error {
  ExpressionError(std::size_t offset, const std::string& cause)
      : std::runtime_error(cause), position(offset) {}
  std::size_t position;  ///< Counted from zero.
};

/// Whether `name` could name a variable or a parameter.
bool is_identifier(const std::string& name);

/// A function that a system defines for itself, as in "f(u, v) = u*v". Its body sees the
/// parameters.
struct Definition {
  /// Throws ExpressionError.
  explicit Definition(const std::string& text);

  std::string name;
  std::vector<std::string> arguments;
  std::string body;
};

/// Whether the syntax has a function of this name.
bool is_builtin_function(const std::string& name);

Expression parse_expression(const std::string& text, const std::vector<std::string>& variables,
                            const Parameters& parameters,
                            const std::vector<Definition>& definitions = {});

/// The same, but it throws SettingError under `key`, with `what` and a caret under the fault.
Expression parse_setting(const std::string& text, const std::vector<std::string>& variables,
                         const Parameters& parameters, const std::string& key,
                         const std::string& what, const std::vector<Definition>& definitions = {});

/// One expression for each variable, differentiated exactly in forward mode. With an `interval`
/// they are those of a map.
std::unique_ptr<Dynamics> make_expression_field(const std::vector<Expression>& equations,
                                                double interval = 0);

/// The variables that an expression reads, in order.
std::vector<int> variables_of(const Expression& expression);

/// Evaluates an expression at `count` points, whose variable v is the array `variables[v]`. Where
/// `derivatives[v]` is not null, the derivative in that variable is added to it.
void differentiate(const Expression& expression, std::span<const double* const> variables,
                   int count, double* values, std::span<double* const> derivatives);

}  // namespace nearflow
