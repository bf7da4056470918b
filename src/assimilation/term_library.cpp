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

std::vector<std::string> extra_terms(const std::vector<std::string>& names,
                                     const LibrarySpec& spec) {
  std::vector<std::string> terms;
  for (const std::string& text : spec.extra) {
    const bool is_bare = std::ranges::count(names, text) == 0 &&
                         std::ranges::count(math_functions(), text, &MathFunction::name) > 0;
    for (std::size_t c = 0; c < (is_bare ? names.size() : 1); ++c)
      terms.push_back(is_bare ? fmt::format("{}({})", text, names[c]) : text);
  }
  return terms;
}

}  // namespace

void TermLibrary::check(const std::vector<std::string>& names, const LibrarySpec& spec, int rows) {
  const std::vector<std::string> extra = extra_terms(names, spec);
  const double terms =
      count(static_cast<int>(names.size()), spec.degree) + static_cast<double>(extra.size());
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
  for (const std::string& text : extra) parse_term(text, names);
}

TermLibrary::TermLibrary(const std::vector<std::string>& names, const LibrarySpec& spec,
                         const MatrixXd& points, TermsForm of_equations)
    : form(of_equations), channels(static_cast<int>(names.size())) {
  const auto rows = static_cast<int>(points.rows());
  for (int degree = 0; degree <= spec.degree; ++degree) add_monomials(names, degree);
  // The user has reason to expect these, so they count as being as simple as a variable.
  const std::vector<std::string> extra = extra_terms(names, spec);
  const int rank = 1 + channels + static_cast<int>(extra.size());
  for (const std::string& text : extra)
    terms_.push_back({bracketed(text), {}, parse_term(text, names), rank});
  allowed_ = size();
  for (int degree = spec.degree + 1;
       degree <= spec.degree + 2 && form.recent == 0 &&
       count(channels, degree) <= std::min(kMostWithProbes, rows / kRowsForTerm);
       ++degree)
    add_monomials(names, degree);
  for (int term = 0; term < allowed_; ++term) {
    if (!terms_[term].expression.empty() && !values({term}, points).allFinite())
      throw SettingError(
          "method.library",
          fmt::format("the term {} is not finite everywhere on the data", name(term)));
  }
  const int stride = std::max(1, rows / std::max(2000, 8 * size()));
  keep_independent(points(Eigen::seq(0, Eigen::last, stride), Eigen::all));
}

void TermLibrary::add_monomials(const std::vector<std::string>& names, int degree) {
  const int skipped = form.recent > 0 && degree > 1 ? channels - form.recent : 0;
  const int rank = skipped + static_cast<int>(count(channels - skipped, std::max(1, degree)));
  for (std::vector<int> factors(degree, skipped);;) {
    std::vector<std::string> parts;
    for (const int c : std::set<int>(factors.begin(), factors.end())) {
      const auto power = std::ranges::count(factors, c);
      parts.push_back(power == 1 ? names[c] : fmt::format("{}^{}", names[c], power));
    }
    terms_.push_back(
        {degree == 0 ? "1" : fmt::format("{}", fmt::join(parts, "*")), factors, {}, rank});
    const auto last = std::ranges::find(factors, channels - 1);
    if (last == factors.begin()) return;
    std::fill(last - 1, factors.end(), *(last - 1) + 1);
  }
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

TermsField::TermsField(const TermLibrary& library, int equations, std::vector<Place> places)
    : library_(&library), places_(std::move(places)) {
  dimension = equations;
  if (library.form.recent > 0) window = library.channels;
  std::set<int> used;
  for (const Place& place : places_) used.insert(place.term);
  terms_.assign(used.begin(), used.end());
  basis.setZero(std::ssize(places_), std::ssize(places_));
  // An equation's directions are its terms, made orthonormal on the data.
  for (int equation = 0, first = 0; equation < equations; ++equation) {
    std::vector<int> own;
    for (const Place& place : places_) {
      if (place.equation == equation) own.push_back(place.term);
    }
    const auto count = static_cast<int>(own.size());
    if (count == 0) continue;
    const MatrixXd root = triangular_factor(library.geometry()(Eigen::all, own));
    const MatrixXd inverse = inverse_of_upper(root);
    basis.block(first, first, count, count) = root;
    for (int k = 0; k < count; ++k) {
      sensitivities.push_back({equation, first + k, {}});
      for (int j = 0; j <= k; ++j)
        sensitivities.back().features.emplace_back(
            std::ranges::lower_bound(terms_, own[j]) - terms_.begin(), inverse(j, k));
    }
    first += count;
  }
}

ParametricField::Values TermsField::sums(const VectorXd& weights, const MatrixXd& points,
                                         int slopes) const {
  Values all{MatrixXd::Zero(points.rows(), dimension),
             MatrixXd::Zero(points.rows(), dimension * slopes)};
  for (int c = 0; c < library_->form.derivatives; ++c) {
    all.values.col(c) = points.col(c + 1);
    if (slopes > 0) all.jacobians.col(c * slopes + c + 1).setOnes();
  }
  for (int k = 0; k < weights.size(); ++k) {
    if (weights(k) != 0)
      library_->add_to(places_[k].term, weights(k), places_[k].equation, points, all);
  }
  return all;
}

}  // namespace nearflow
