// Reads the right-hand side of one equation.
#include "dynamics/expression.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <charconv>
#include <cmath>
#include <numbers>
#include <set>

#include "core/settings.hpp"
#include "core/text.hpp"
#include "dynamics/mentions.hpp"

namespace nearflow {
namespace {

using Kind = Operation::Kind;

constexpr std::size_t kMostSteps = 5 * kMaxExpressionLength;

bool starts_name(char c) { return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || c == '_'; }
bool is_digit(char c) { return c >= '0' && c <= '9'; }
bool continues_name(char c) { return starts_name(c) || is_digit(c); }

const std::map<std::string, Kind>& binary_functions() {
  static const std::map<std::string, Kind> all = {{"pow", Kind::kPower},
                                                  {"min", Kind::kMinimum},
                                                  {"max", Kind::kMaximum},
                                                  {"atan2", Kind::kAngle}};
  return all;
}

/// Recursive descent. Powers bind tighter than signs, and to the right: -x^2^3 is -(x^(2^3)).
class Parser {
 public:
  Parser(const std::string& text, const std::vector<std::string>& variables,
         const Parameters& parameters, const std::vector<Definition>& definitions,
         Expression& steps)
      : text_(text),
        variables_(variables),
        parameters_(parameters),
        definitions_(definitions),
        steps_(steps) {}

  /// Gives the step that holds the result.
  int parse() {
    if (text_.size() > kMaxExpressionLength) {
      fail_at(0, fmt::format("an equation has at most {} characters", kMaxExpressionLength));
    }
    const int result = sum();
    if (peek() == ')') fail_at(at_, "this ')' closes nothing");
    if (at_ < text_.size()) fail_at(at_, "expected an operator here (write products with *)");
    return result;
  }

 private:
  [[noreturn]] static void fail_at(std::size_t position, const std::string& cause) {
    throw ExpressionError(position, cause);
  }

  char peek() {
    at_ = std::min(text_.find_first_not_of(" \t\r\n", at_), text_.size());
    return text_[at_];
  }

  bool take(std::string_view symbol) {
    peek();
    if (text_.compare(at_, symbol.size(), symbol) != 0) return false;
    at_ += symbol.size();
    return true;
  }

  void expect(std::string_view symbol) {
    if (!take(symbol)) fail_at(at_, fmt::format("expected '{}' here", symbol));
  }

  int emit(const Operation& operation) {
    if (steps_.size() == kMostSteps) fail_at(at_, "with its functions written out, it is too long");
    steps_.push_back(operation);
    return static_cast<int>(steps_.size()) - 1;
  }
  int constant(double value) { return emit({Kind::kConstant, 0, 0, value}); }

  int sum() {
    int left = product();
    while (peek() == '+' || peek() == '-') {
      const Kind kind = text_[at_++] == '+' ? Kind::kAdd : Kind::kSubtract;
      left = emit({kind, left, product()});
    }
    return left;
  }

  int product() {
    int left = signed_power();
    while (peek() == '*' || peek() == '/') {
      const Kind kind = text_[at_++] == '*' ? Kind::kMultiply : Kind::kDivide;
      left = emit({kind, left, signed_power()});
    }
    return left;
  }

  /// Every cycle of the grammar passes through here, so this is where nesting is counted.
  int signed_power() {
    if (++depth_ > kMaxExpressionNesting) {
      fail_at(at_, fmt::format("an equation nests at most {} deep", kMaxExpressionNesting));
    }
    int result = 0;
    if (take("-")) {
      result = emit({Kind::kMultiply, constant(-1), signed_power()});
    } else if (take("+")) {
      result = signed_power();
    } else {
      result = primary();
      if (take("^") || take("**")) result = emit({Kind::kPower, result, signed_power()});
    }
    --depth_;
    return result;
  }

  int primary() {
    if (take("(")) {
      const int inner = sum();
      expect(")");
      return inner;
    }
    if (is_digit(peek()) || peek() == '.') return number();
    if (!starts_name(peek())) fail_at(at_, "expected a number, a name or '(' here");
    const std::size_t start = at_;
    while (continues_name(text_[at_])) ++at_;
    const std::string name = text_.substr(start, at_ - start);
    return take("(") ? call(name, start) : named_value(name, start);
  }

  int number() {
    double value = 0;
    const auto [end, error] = std::from_chars(&text_[at_], text_.data() + text_.size(), value);
    if (error != std::errc()) fail_at(at_, "this is not a number that fits a double");
    at_ = end - text_.data();
    return constant(value);
  }

  int named_value(const std::string& name, std::size_t start) {
    if (arguments_.contains(name)) return arguments_.at(name);
    const auto variable = std::find(variables_.begin(), variables_.end(), name);
    if (variable != variables_.end()) {
      return emit({Kind::kVariable, static_cast<int>(variable - variables_.begin())});
    }
    if (parameters_.contains(name)) return constant(parameters_.at(name));
    if (name == "pi") return constant(std::numbers::pi);
    std::vector<std::string> known = variables_;
    for (const auto& argument : arguments_) known.push_back(argument.first);
    for (const auto& parameter : parameters_) known.push_back(parameter.first);
    fail_at(start, fmt::format("'{}' is neither a variable nor a parameter{}", name,
                               suggestion(name, known)));
  }

  double end_of_range() {
    expect(",");
    const double sign = take("-") ? -1 : 1;
    if (!is_digit(peek()) && peek() != '.') fail_at(at_, "a spline's range is two numbers");
    return sign * steps_[number()].constant;
  }

  /// spline(x, from, to, c1, c2, ...) is a sum of cubic B-splines with even knots.
  int spline(std::size_t start) {
    const int argument = sum();
    const double from = end_of_range();
    const double to = end_of_range();
    std::vector<int> coefficients;
    while (take(",")) coefficients.push_back(sum());
    expect(")");
    const int intervals = static_cast<int>(coefficients.size()) - 3;
    if (intervals < 1 || !(to > from))
      fail_at(start, "a spline needs a rising range and at least four coefficients");
    // A surface is a spline of splines, which share their bases.
    const auto [known, is_new] = bases_.try_emplace({argument, from, to, intervals});
    if (is_new) {
      const int offset = emit({Kind::kSubtract, argument, constant(from)});
      const int place = emit({Kind::kMultiply, offset, constant(intervals / (to - from))});
      const int count = constant(intervals);
      known->second = count + 1;
      for (int k = 0; k < intervals + 3; ++k) emit({Kind::kBasis, place, count, 1.0 * k});
    }
    int result = emit({Kind::kMultiply, known->second, coefficients[0]});
    for (int k = 1; k < intervals + 3; ++k)
      result =
          emit({Kind::kAdd, result, emit({Kind::kMultiply, known->second + k, coefficients[k]})});
    return result;
  }

  int write_out(const Definition& definition, std::size_t start) {
    // The parameters that are free come as variables, so a body is checked without any first.
    const std::vector<Definition> none;
    Parser body(definition.body, variables_, parameters_, none, steps_);
    for (const std::string& argument : definition.arguments) {
      if (!body.arguments_.empty()) expect(",");
      body.arguments_[argument] = sum();
    }
    expect(")");
    try {
      return body.parse();
    } catch (const ExpressionError& error) {
      fail_at(start, fmt::format("in {}: {}", definition.name, error.what()));
    }
  }

  int call(const std::string& name, std::size_t start) {
    if (name == "spline") return spline(start);
    std::vector<std::string> known;
    for (const Definition& definition : definitions_) {
      if (name == known.emplace_back(definition.name)) return write_out(definition, start);
    }
    for (const MathFunction& function : math_functions()) {
      known.emplace_back(function.name);
      if (name != function.name) continue;
      const int argument = sum();
      expect(")");
      return emit({Kind::kFunction, argument, argument, 0, &function});
    }
    for (const auto& [binary, kind] : binary_functions()) {
      known.push_back(binary);
      if (name != binary) continue;
      const int left = sum();
      expect(",");
      const int right = sum();
      expect(")");
      return emit({kind, left, right});
    }
    fail_at(start, fmt::format("'{}' is not a function{}", name, suggestion(name, known)));
  }

  const std::string& text_;
  const std::vector<std::string>& variables_;
  const Parameters& parameters_;
  const std::vector<Definition>& definitions_;
  Expression& steps_;
  std::map<std::string, int> arguments_;  ///< In a function's body, the step of each.
  /// The first of the steps that hold the B-splines of a step, in a range with so many intervals.
  std::map<std::tuple<int, double, double, int>, int> bases_;
  std::size_t at_ = 0;
  int depth_ = 0;
};

/// The part of `text` around `position`, with a caret under it.
std::string point_at(std::string text, std::size_t position) {
  constexpr std::size_t kContext = 40;
  std::replace_if(
      text.begin(), text.end(), [](char c) { return c >= 0 && c < ' '; }, ' ');
  const std::size_t first = position > kContext ? position - kContext : 0;
  return fmt::format("\n    {}\n    {:>{}}", text.substr(first, 2 * kContext), "^",
                     position - first + 1);
}

double sign(double x) { return x > 0 ? 1 : (x < 0 ? -1 : 0); }

}  // namespace

const std::vector<MathFunction>& math_functions() {
  using X = double;
  static const std::vector<MathFunction> all = {
      {"sin", [](X x) { return std::sin(x); }, [](X x, X) { return std::cos(x); }},
      {"cos", [](X x) { return std::cos(x); }, [](X x, X) { return -std::sin(x); }},
      {"tan", [](X x) { return std::tan(x); }, [](X, X y) { return 1 + y * y; }},
      {"asin", [](X x) { return std::asin(x); }, [](X x, X) { return 1 / std::sqrt(1 - x * x); }},
      {"acos", [](X x) { return std::acos(x); }, [](X x, X) { return -1 / std::sqrt(1 - x * x); }},
      {"atan", [](X x) { return std::atan(x); }, [](X x, X) { return 1 / (1 + x * x); }},
      {"sinh", [](X x) { return std::sinh(x); }, [](X x, X) { return std::cosh(x); }},
      {"cosh", [](X x) { return std::cosh(x); }, [](X x, X) { return std::sinh(x); }},
      {"tanh", [](X x) { return std::tanh(x); }, [](X, X y) { return 1 - y * y; }},
      {"exp", [](X x) { return std::exp(x); }, [](X, X y) { return y; }},
      {"log", [](X x) { return std::log(x); }, [](X x, X) { return 1 / x; }},
      {"log10", [](X x) { return std::log10(x); }, [](X x, X) { return std::numbers::log10e / x; }},
      {"sqrt", [](X x) { return std::sqrt(x); }, [](X, X y) { return 0.5 / y; }},
      {"abs", [](X x) { return std::abs(x); }, [](X x, X) { return sign(x); }},
      {"sign", [](X x) { return sign(x); }, [](X, X) { return 0.0; }},
      {"heaviside", [](X x) { return (1 + sign(x)) / 2; }, [](X, X) { return 0.0; }},
  };
  return all;
}

bool is_identifier(const std::string& name) {
  return starts_name(name[0]) && std::all_of(name.begin(), name.end(), continues_name);
}

bool is_builtin_function(const std::string& name) {
  return name == "spline" || binary_functions().contains(name) ||
         std::ranges::count(math_functions(), name, &MathFunction::name) > 0;
}

Definition::Definition(const std::string& text) {
  const std::size_t equals = text.find('=');
  const std::string head = text.substr(0, equals);
  const std::vector<Mention> names = mentions(head);
  for (const Mention& mention : names) arguments.push_back(mention.name);
  if (!names.empty()) {
    name = arguments[0];
    arguments.erase(arguments.begin());
  }
  std::string plain = head;
  std::erase(plain, ' ');
  if (equals == std::string::npos || arguments.empty() ||
      plain != fmt::format("{}({})", name, fmt::join(arguments, ",")) ||
      std::set(arguments.begin(), arguments.end()).size() < arguments.size())
    throw ExpressionError(0, "write a function as in f(u, v) = u*v");
  body = text.substr(equals + 1);
}

Expression parse_expression(const std::string& text, const std::vector<std::string>& variables,
                            const Parameters& parameters,
                            const std::vector<Definition>& definitions) {
  Expression steps;
  const int result = Parser(text, variables, parameters, definitions, steps).parse();
  // A function may give back one of its arguments.
  if (result + 1 < std::ssize(steps)) steps.push_back(Operation(steps[result]));
  return steps;
}

Expression parse_setting(const std::string& text, const std::vector<std::string>& variables,
                         const Parameters& parameters, const std::string& key,
                         const std::string& what, const std::vector<Definition>& definitions) {
  try {
    return parse_expression(text, variables, parameters, definitions);
  } catch (const ExpressionError& error) {
    throw SettingError(key, fmt::format("{}, character {}: {}{}", what, error.position + 1,
                                        error.what(), point_at(text, error.position)));
  }
}

std::vector<int> variables_of(const Expression& expression) {
  std::set<int> read;
  for (const Operation& step : expression) {
    if (step.kind == Kind::kVariable) read.insert(step.left);
  }
  return {read.begin(), read.end()};
}

}  // namespace nearflow
