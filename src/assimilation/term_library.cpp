#include "assimilation/term_library.hpp"

#include <fmt/format.h>

#include <set>

#include "core/linear_algebra.hpp"
#include "core/settings.hpp"

namespace nearflow {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

/// A term that differs by less than this share from a sum of earlier ones has no digits of its own.
constexpr double kLeastNovelty = 1e-11;
/// Degrees are added for the test of a library while it stays this small.
constexpr int kMostWithProbes = 500;
/// Rows for each term, below which a fit could follow the noise.
constexpr int kRowsForTerm = 3;

std::vector<const double*> columns_of(const MatrixXd& points) {
  std::vector<const double*> columns(points.cols());
  for (int c = 0; c < points.cols(); ++c) columns[c] = points.col(c).data();
  return columns;
}

Expression parse_term(const std::string& text, const std::vector<std::string>& names) {
  return parse_setting(text, names, {}, "method.library", "a term of the library");
}

/// As a factor of a product.
std::string bracketed(std::string text) {
  std::erase_if(text, [](char c) { return c == ' ' || c == '\t' || c == '\r' || c == '\n'; });
  int depth = 0;
  for (const char c : text) {
    depth += (c == '(' ? 1 : 0) - (c == ')' ? 1 : 0);
    if (depth == 0 && (c == '+' || c == '-')) return fmt::format("({})", text);
  }
  return text;
}

double count(int channels, int degree) {
  double monomials = 1;
  for (int k = 1; k <= degree; ++k) monomials = monomials * (channels + k) / k;
  return monomials;
}

/// In their order among the channels.
std::string difference(const std::vector<std::string>& names, int one, int other) {
  return fmt::format("{}-{}", names[std::max(one, other)], names[std::min(one, other)]);
}

/// What a library has beside its monomials.
struct Extra {
  Extra(const std::vector<std::string>& names, const LibrarySpec& spec) {
    for (int c = 0; c < std::ssize(names); ++c) {
      is_angle.push_back(std::ranges::count(spec.angles, names[c]) > 0);
      for (int other = c; other >= 0 && is_angle[c]; --other) {
        if (!is_angle[other]) continue;
        for (const char* function : {"sin", "cos"})
          terms.push_back(
              fmt::format("{}({})", function, other == c ? names[c] : difference(names, c, other)));
      }
    }
    for (const std::string& text : spec.extra) {
      if (const std::size_t equals = text.find('='); equals != std::string::npos) {
        take_first_value(bracketed(text.substr(0, equals)), text.substr(equals + 1));
      } else if (std::ranges::count(names, text) == 0 &&
                 std::ranges::count(math_functions(), text, &MathFunction::name) > 0) {
        for (const std::string& name : names) terms.push_back(fmt::format("{}({})", text, name));
      } else if (std::vector<std::string> free = free_constants(text, names); !free.empty()) {
        constants.insert(free.begin(), free.end());
        free.insert(free.begin(), names.begin(), names.end());
        parse_term(text, free);
        with_constants.push_back(bracketed(text));
      } else {
        terms.push_back(text);
      }
    }
    for (const auto& value : first_values) {
      if (!constants.contains(value.first))
        throw SettingError(
            "method.library",
            fmt::format("'{}' is given a value, but is a constant in no term", value.first));
    }
  }

  void take_first_value(const std::string& name, const std::string& text) {
    differentiate(parse_term(text, {}), {}, 1, &first_values[name], {});
  }

  std::vector<bool> is_angle;
  std::vector<std::string> terms, with_constants;
  std::set<std::string> constants;
  Parameters first_values;
};

}  // namespace

void TermLibrary::check(const std::vector<std::string>& names, const LibrarySpec& spec, int rows) {
  constexpr std::size_t kMostConstants = 20;
  const Extra extra(names, spec);
  if (extra.constants.size() > kMostConstants)
    throw SettingError("method.library",
                       fmt::format("its terms may have {} free constants, and have {}",
                                   kMostConstants, extra.constants.size()));
  const double terms =
      count(static_cast<int>(std::ranges::count(extra.is_angle, false)), spec.degree) +
      static_cast<double>(extra.terms.size() + extra.with_constants.size());
  if (terms > kMostTerms || terms * kRowsForTerm > rows) {
    throw SettingError(
        "method.degree",
        fmt::format("the library is too large: with degree {} in {} variables it has {:.0f} terms, "
                    "and {}. Lower the degree, or take fewer columns",
                    spec.degree, names.size(), terms,
                    terms > kMostTerms
                        ? fmt::format("the limit is {}", kMostTerms)
                        : fmt::format("{} rows allow {}", rows, rows / kRowsForTerm)));
  }
  for (const std::string& text : extra.terms) parse_term(text, names);
}

TermLibrary::TermLibrary(std::vector<std::string> of_channels, const LibrarySpec& spec,
                         const MatrixXd& points, TermsForm of_equations)
    : form(of_equations), names(std::move(of_channels)), channels(static_cast<int>(names.size())) {
  const auto rows = static_cast<int>(points.rows());
  const Extra extra(names, spec);
  is_angle = extra.is_angle;
  const auto plain = static_cast<int>(std::ranges::count(is_angle, false));
  for (int degree = 0; degree <= spec.degree; ++degree) add_monomials(degree);
  // The user has reason to expect these, so they count as being as simple as a variable.
  const int rank = 1 + plain + static_cast<int>(extra.terms.size());
  for (const std::string& text : extra.terms)
    terms_.push_back({bracketed(text), {}, parse_term(text, names), rank});
  allowed_ = size();
  for (int degree = spec.degree + 1;
       degree <= spec.degree + 2 && form.recent == 0 &&
       count(plain, degree) <= std::min(kMostWithProbes, rows / kRowsForTerm);
       ++degree)
    add_monomials(degree);
  forms = spec.grows ? usual_forms(names, is_angle, points)
                     : users_forms(extra.with_constants, extra.first_values, names, points);
  for (int term = 0; term < allowed_; ++term) {
    if (!terms_[term].expression.empty() && !values({term}, points).allFinite())
      throw SettingError(
          "method.library",
          fmt::format("the term {} is not finite everywhere on the data", name(term)));
  }
  const int stride = std::max(1, rows / std::max(2000, 8 * size()));
  keep_independent(points(Eigen::seq(0, Eigen::last, stride), Eigen::all));
}

void TermLibrary::add_monomials(int degree) {
  const int skipped = form.recent > 0 && degree > 1 ? channels - form.recent : 0;
  std::vector<int> pool = Range{skipped, channels - skipped}.indices();
  std::erase_if(pool, [&](int c) { return is_angle[c]; });
  const auto size = static_cast<int>(pool.size());
  const int rank = skipped + static_cast<int>(count(size, std::max(1, degree)));
  for (std::vector<int> picks(degree); size > 0 || degree == 0;) {
    std::vector<int> factors;
    std::vector<std::string> parts;
    for (const int pick : std::set<int>(picks.begin(), picks.end())) {
      const auto power = std::ranges::count(picks, pick);
      const std::string& own = names[pool[pick]];
      factors.insert(factors.end(), power, pool[pick]);
      parts.push_back(power == 1 ? own : fmt::format("{}^{}", own, power));
    }
    terms_.push_back(
        {degree == 0 ? "1" : fmt::format("{}", fmt::join(parts, "*")), factors, {}, rank});
    const auto last = std::ranges::find(picks, size - 1);
    if (last == picks.begin()) return;
    std::fill(last - 1, picks.end(), *(last - 1) + 1);
  }
}

std::vector<int> TermLibrary::channels_of(int term) const {
  if (terms_[term].expression.empty()) return terms_[term].factors;
  std::vector<int> read;
  for (const int c : variables_of(terms_[term].expression)) read.insert(read.end(), 2, c);
  return read;
}

std::vector<int> TermLibrary::couplings(int from, int to) const {
  const std::string argument = is_angle[to] ? difference(names, from, to) : names[from];
  std::vector<int> found;
  for (const std::string& text : is_angle[from]
                                     ? std::vector{"sin(" + argument + ")", "cos(" + argument + ")"}
                                     : std::vector{names[from]}) {
    const auto term = std::ranges::find(terms_, text, &Term::name);
    if (term == terms_.end()) return {};
    found.push_back(static_cast<int>(term - terms_.begin()));
  }
  return found;
}

bool TermLibrary::mimics_simpler(int term) const {
  constexpr double kParallel = 0.999;
  for (int other = 0; rank(other) < rank(term); ++other) {
    if (std::abs(geometry_.col(other).dot(geometry_.col(term))) >
        kParallel * geometry_.col(other).norm() * geometry_.col(term).norm())
      return true;
  }
  return false;
}

void TermLibrary::keep_independent(const MatrixXd& points) {
  const std::vector<int> all = Range{0, size()}.indices();
  MatrixXd columns = values(all, points) / std::sqrt(points.rows());
  columns = columns.unaryExpr([](double x) { return std::isfinite(x) ? x : 0; });
  const Eigen::Index height = std::min(columns.rows(), columns.cols());
  const MatrixXd compact = triangular_factor(columns);
  MatrixXd frame(height, height);
  std::vector<int> kept;
  std::vector<Term> terms;
  for (const int term : all) {
    VectorXd own = compact.col(term);
    const auto earlier = frame.leftCols(std::ssize(kept));
    for (int pass = 0; pass < 2; ++pass) own -= earlier * (earlier.transpose() * own);
    if (own.norm() > kLeastNovelty * compact.col(term).norm() && std::ssize(kept) < height) {
      frame.col(std::ssize(kept)) = own.normalized();
      kept.push_back(term);
      terms.push_back(terms_[term]);
    } else if (!terms_[term].expression.empty()) {
      redundant_.push_back(name(term));
    }
  }
  terms_ = std::move(terms);
  allowed_ = static_cast<int>(std::ranges::lower_bound(kept, allowed_) - kept.begin());
  geometry_ = (frame.leftCols(size()).transpose() * compact(Eigen::all, kept))
                  .triangularView<Eigen::Upper>();
}

MatrixXd TermLibrary::values(const std::vector<int>& terms, const MatrixXd& points) const {
  MatrixXd result(points.rows(), std::ssize(terms));
  for (int k = 0; k < result.cols(); ++k) {
    const Term& term = terms_[terms[k]];
    if (!term.expression.empty()) {
      differentiate(term.expression, columns_of(points), static_cast<int>(points.rows()),
                    result.col(k).data(), {});
      continue;
    }
    result.col(k).setOnes();
    for (const int c : term.factors) result.col(k).array() *= points.col(c).array();
  }
  return result;
}

void TermLibrary::add_to(int term, double factor, int equation, const MatrixXd& points,
                         ParametricField::Values& sums) const {
  const Term& own = terms_[term];
  const auto d = static_cast<int>(sums.jacobians.cols() / sums.values.cols());
  auto slopes = sums.jacobians.middleCols(equation * d, d);
  // A filter calls this for every row, and most terms are short.
  if (const std::size_t size = own.factors.size(); d == 0 && size > 0 && size <= 3) {
    const auto at = [&](int k) { return points.col(own.factors[k]).array(); };
    auto sum = sums.values.col(equation).array();
    if (size == 1) sum += factor * at(0);
    if (size == 2) sum += factor * at(0) * at(1);
    if (size == 3) sum += factor * at(0) * at(1) * at(2);
    return;
  }
  Eigen::ArrayXd product(points.rows());
  if (!own.expression.empty()) {
    MatrixXd own_slopes = MatrixXd::Zero(points.rows(), d);
    std::vector<double*> places(points.cols(), nullptr);
    for (int c = 0; c < d; ++c) places[c] = own_slopes.col(c).data();
    differentiate(own.expression, columns_of(points), static_cast<int>(points.rows()),
                  product.data(), places);
    sums.values.col(equation).array() += factor * product;
    slopes += factor * own_slopes;
    return;
  }
  // Leaving out a factor gives its share of a slope, and leaving out none the value.
  for (std::size_t left_out = 0; left_out <= own.factors.size(); ++left_out) {
    const bool is_value = left_out == own.factors.size();
    if (!is_value && own.factors[left_out] >= d) continue;
    product.setConstant(factor);
    for (std::size_t k = 0; k < own.factors.size(); ++k) {
      if (k != left_out) product *= points.col(own.factors[k]).array();
    }
    if (is_value) sums.values.col(equation).array() += product;
    if (!is_value) slopes.col(own.factors[left_out]).array() += product;
  }
}

}  // namespace nearflow
