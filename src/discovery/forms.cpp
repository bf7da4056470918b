// Terms that are no monomials, and may have constants inside them, as x/(K + x) has.
#include "discovery/forms.hpp"

#include <fmt/format.h>

#include <set>

#include "core/random.hpp"
#include "core/settings.hpp"
#include "core/text.hpp"
#include "dynamics/mentions.hpp"

namespace nearflow {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

/// Collects forms that are written in x, y, k and n.
struct Catalogue {
  void add(std::vector<std::string> variants, const std::vector<std::array<double, 2>>& bounds = {},
           std::vector<std::vector<double>> starts = {{}}) {
    std::vector<Form::Constant> constants;
    constants.reserve(bounds.size());
    for (const auto& [least, most] : bounds)
      constants.push_back({names.at(constants.empty() ? "k" : "n"), least, most});
    for (std::string& variant : variants) variant = renamed(variant, names);
    forms.emplace_back(std::move(variants), channels, std::move(constants), std::move(starts));
  }

  void add_functions_of(VectorXd values) {
    std::ranges::sort(values);
    const auto quantile = [&](double share) {
      return values(std::lround(share * static_cast<double>(values.size() - 1)));
    };
    const double low = quantile(0);
    const double high = quantile(1);
    const double range = high - low;
    const double size = std::max(-low, high);
    if (!(range > 0)) return;
    const double early = low + 0.25 * range;
    const double middle = quantile(0.5);
    const double late = low + 0.7 * range;
    // Over less than a radian, a sine is no different from its first terms.
    if (range > 1) add({"sin(x)", "cos(x)"});
    add({"x^2/(k+x^2)", "x/(k+x^2)", "1/(k+x^2)"}, {{1e-5 * size * size, 30 * size * size}},
        {{0.02 * size * size}, {0.3 * size * size}});
    add({"exp(k*x)"}, {{-30 / range, 30 / range}}, {{-4 / range}, {4 / range}});
    add({"sin(k*x)", "cos(k*x)"}, {{1 / range, 40 / range}},
        {{3 / range}, {6 / range}, {9 / range}, {13 / range}});
    add({"abs(x-k)"}, {{low, high}}, {{early}, {middle}, {late}});
    add({"1/(1+exp(-k*(x-n)))", "1/(1+exp(k*(x-n)))"},
        {{1 / range, 200 / range}, {low - range, high + range}},
        {{8 / range, early}, {8 / range, late}});
    if (low > 0 || high < 0) add({"1/x"});
    if (low > 0) add({"log(x)"});
    // A quantity that cannot be negative may seem so by its noise.
    constexpr double kNoise = 0.03;
    if (low < -kNoise * range) {
      if (high > 0) add({"abs(x)"});
      add({"(abs(x+k)-abs(x-k))"}, {{0.01 * size, size}}, {{0.2 * size}, {0.55 * size}});
      add({"tanh(k*x)"}, {{0.5 / size, 200 / size}}, {{2 / size}, {10 / size}});
      return;
    }
    add({"x/(k+x)", "1/(k+x)"}, {{std::max(-2 * low, 1e-4 * high), 30 * high}},
        {{0.1 * high}, {0.6 * high}});
    if (low < kNoise * range) names["x"] = fmt::format("abs({})", names["x"]);
    add({"sqrt(x)"});
    add({"x^k"}, {{low > 0 ? -4 : 0.2, 8}}, {{0.6}, {1.5}, {4.5}});
    // With a power of one, Hill's function is the rational form above.
    add({"x^n/(k^n+x^n)", "1/(1+(x/k)^n)"}, {{0.01 * high, 3 * high}, {1.1, 16}},
        {{0.4 * early, 3}, {early, 3}, {late, 4}});
  }

  const std::vector<std::string>& channels;
  std::map<std::string, std::string> names;
  std::vector<Form> forms = {};
};

/// First values that suit a constant in the units of an argument, of its square or of its inverse,
/// or in none, in a fixed random order.
std::vector<std::vector<double>> guesses(const Form& form, const Parameters& given,
                                         const MatrixXd& points) {
  constexpr int kGuessesForEach = 24;
  const auto open = std::ranges::count_if(
      form.constants, [&](const Form::Constant& own) { return !given.contains(own.name); });
  std::vector<std::vector<double>> starts(1 + kGuessesForEach * open);
  Random random(0, Purpose::kInitialStates);
  const auto pick = [&](const auto& options) {
    return options[static_cast<std::size_t>(random.uniform() * std::ssize(options))];
  };
  for (std::vector<double>& start : starts) {
    for (const Form::Constant& constant : form.constants) {
      const double size = points.col(pick(form.arguments)).cwiseAbs().mean();
      const double guess = pick(std::array{size, size, size * size, 1 / size, 2.0}) *
                           pick(std::array{1, 1, 1, -1}) * std::exp(random.normal());
      start.push_back(given.contains(constant.name) ? given.at(constant.name) : guess);
    }
  }
  return starts;
}

/// A name that only scales a term is a variable's, misspelt.
void refuse_idle_constants(const Form& form, const std::vector<std::string>& channels,
                           const MatrixXd& points) {
  const VectorXd start = VectorXd::Map(form.starts[0].data(), std::ssize(form.constants));
  for (int k = 0; k < start.size(); ++k) {
    const auto only_scales = [&](int variant) {
      const MatrixXd all = form.evaluate({0, variant, -1}, start, points, true);
      const auto slope = all.col(1 + points.cols() + k);
      return (slope - all.col(0) * all.col(0).dot(slope) / all.col(0).squaredNorm()).norm() <=
             1e-12 * slope.norm();
    };
    const std::string& name = form.constants[k].name;
    if (std::ranges::all_of(Range{0, static_cast<int>(form.variants.size())}.indices(),
                            only_scales))
      throw SettingError("method.library",
                         fmt::format("'{}' is no variable, and as a constant it would only scale "
                                     "{}, which has a coefficient anyway{}",
                                     name, form.variants[0], suggestion(name, channels)));
  }
}

}  // namespace

Form::Form(std::vector<std::string> texts, const std::vector<std::string>& channels,
           std::vector<Constant> inner, std::vector<std::vector<double>> first_values)
    : variants(std::move(texts)), constants(std::move(inner)), starts(std::move(first_values)) {
  std::vector<std::string> names = channels;
  for (const Constant& constant : constants) names.push_back(constant.name);
  std::set<int> read;
  for (const std::string& text : variants) {
    parsed_.push_back(parse_setting(text, names, {}, "method.library", "a term of the library"));
    for (const int name : variables_of(parsed_.back())) read.insert(name);
  }
  arguments.assign(read.begin(), read.lower_bound(static_cast<int>(channels.size())));
}

MatrixXd Form::evaluate(const FormTerm& term, const VectorXd& values, const MatrixView& points,
                        bool with_derivatives) const {
  const MatrixXd inner = values.transpose().replicate(points.rows(), 1);
  MatrixXd result =
      MatrixXd::Zero(points.rows(), with_derivatives ? 1 + points.cols() + inner.cols() : 1);
  std::vector<const double*> columns;
  std::vector<double*> derivatives;
  for (const MatrixView& part : {points, MatrixView(inner)}) {
    for (int c = 0; c < part.cols(); ++c) columns.push_back(part.col(c).data());
  }
  for (int c = 1; c < result.cols(); ++c) derivatives.push_back(result.col(c).data());
  differentiate(parsed_[term.variant], columns, static_cast<int>(points.rows()), result.data(),
                derivatives);
  if (term.factor < 0) return result;
  const VectorXd alone = result.col(0);
  result = points.col(term.factor).asDiagonal() * result;
  if (with_derivatives) result.col(1 + term.factor) += alone;
  return result;
}

bool Form::admits(const VectorXd& values) const {
  return std::ranges::equal(constants, values, [](const Constant& own, double value) {
    return value >= own.least && value <= own.most;
  });
}

std::vector<UsedForm> with_terms(std::vector<UsedForm> forms) {
  std::erase_if(forms, [](const UsedForm& used) { return used.form->variants.empty(); });
  return forms;
}

VectorXd weights_of(const std::vector<UsedForm>& forms) {
  std::vector<double> all;
  for (const auto part : {&UsedForm::coefficients, &UsedForm::constants}) {
    for (const UsedForm& used : forms)
      all.insert(all.end(), (used.*part).begin(), (used.*part).end());
  }
  return VectorXd::Map(all.data(), std::ssize(all));
}

std::vector<UsedForm> with_weights(std::vector<UsedForm> forms, const VectorXd& weights) {
  Eigen::Index at = weights.size() - weights_of(forms).size();
  for (const auto part : {&UsedForm::coefficients, &UsedForm::constants}) {
    for (UsedForm& used : forms) {
      for (double& value : used.*part) value = weights(at++);
    }
  }
  return forms;
}

Forms usual_forms(const std::vector<std::string>& channels, const std::vector<bool>& is_angle,
                  const MatrixXd& points) {
  const std::string prefix = Equations{channels, {}}.free_prefix('k');
  Catalogue catalogue{channels, {{"k", prefix + "1"}, {"n", prefix + "2"}}};
  for (int c = 0; c < points.cols(); ++c) {
    catalogue.names["x"] = channels[c];
    for (int other = 0; other < c; ++other) {
      catalogue.names["y"] = channels[other];
      const VectorXd lead = points.col(c) - points.col(other);
      if (is_angle[c] != is_angle[other] || lead.maxCoeff() - lead.minCoeff() < 1) continue;
      catalogue.add({"sin(x-y)", "cos(x-y)"});
      if (is_angle[c]) catalogue.add({"sin(2*(x-y))", "cos(2*(x-y))"});
    }
    if (is_angle[c]) {
      catalogue.add({"sin(x)", "cos(x)"});
      catalogue.add({"sin(2*x)", "cos(2*x)"});
    } else {
      catalogue.add_functions_of(points.col(c));
    }
  }
  Forms forms;
  for (Form& form : catalogue.forms) {
    form.rank = static_cast<int>(std::ranges::count_if(catalogue.forms, [&](const Form& other) {
      return other.constants.size() <= form.constants.size();
    }));
    forms.push_back(std::make_shared<Form>(form));
  }
  return forms;
}

std::vector<std::string> free_constants(const std::string& term,
                                        const std::vector<std::string>& channels) {
  std::set<std::string> names;
  bool reads_channel = false;
  for (const Mention& own : mentions(term.substr(0, kMaxExpressionLength))) {
    if (!own.arguments.empty()) continue;
    const bool is_channel = std::ranges::count(channels, own.name) > 0;
    reads_channel |= is_channel;
    if (!is_channel && own.name != "pi") names.insert(own.name);
  }
  return {reads_channel ? names.begin() : names.end(), names.end()};
}

Forms users_forms(const std::vector<std::string>& terms, const Parameters& first_values,
                  const std::vector<std::string>& channels, const MatrixXd& points) {
  std::vector<std::pair<std::vector<std::string>, std::set<std::string>>> groups;
  for (const std::string& term : terms) {
    const std::vector<std::string> names = free_constants(term, channels);
    std::vector<std::string> variants{term};
    std::set<std::string> shared(names.begin(), names.end());
    std::erase_if(groups, [&](const auto& group) {
      if (std::ranges::find_first_of(names, group.second) == names.end()) return false;
      variants.insert(variants.begin(), group.first.begin(), group.first.end());
      shared.insert(group.second.begin(), group.second.end());
      return true;
    });
    groups.emplace_back(std::move(variants), std::move(shared));
  }
  Forms forms;
  for (const auto& [variants, names] : groups) {
    std::vector<Form::Constant> constants;
    constants.reserve(names.size());
    for (const std::string& name : names) constants.push_back({name});
    Form form(variants, channels, std::move(constants), {});
    form.starts = guesses(form, first_values, points);
    refuse_idle_constants(form, channels, points);
    forms.push_back(std::make_shared<Form>(std::move(form)));
  }
  return forms;
}

}  // namespace nearflow
