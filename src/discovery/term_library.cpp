// The terms that equations may be made of.
#include "discovery/term_library.hpp"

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

Expression parse_term(const std::string& text, const std::vector<std::string>& names) {
  return parse_setting(text, names, {}, "method.library", "a term of the library");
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
                         MatrixXd points, TermsForm of_equations)
    : form(std::move(of_equations)),
      names(std::move(of_channels)),
      channels(static_cast<int>(names.size())) {
  points = centred(std::move(points));
  const auto rows = static_cast<int>(points.rows());
  const int untimed = channels - (form.has_time ? 1 : 0);
  const Extra extra(names, spec);
  is_angle = extra.is_angle;
  const auto plain = static_cast<int>(std::ranges::count(is_angle, false)) - channels + untimed;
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
  forms = spec.grows ? usual_forms(names, is_angle, points.leftCols(untimed))
                     : users_forms(extra.with_constants, extra.first_values, names, points);
  for (int term = 0; term < allowed_; ++term) {
    if (!terms_[term].expression.empty() && !values_of({&terms_[term], 1}, points).allFinite())
      throw SettingError(
          "method.library",
          fmt::format("the term {} is not finite everywhere on the data", terms_[term].name));
  }
  const int stride = std::max(1, rows / std::max(2000, 8 * size()));
  keep_independent(points(Eigen::seq(0, Eigen::last, stride), Eigen::all));
}

void TermLibrary::add_monomials(int degree) {
  const int skipped = form.recent > 0 && degree > 1 ? channels - form.recent : 0;
  std::vector<int> pool = Range{skipped, channels - skipped}.indices();
  std::erase_if(pool, [&](int c) { return is_angle[c] || (form.has_time && c == channels - 1); });
  const auto size = static_cast<int>(pool.size());
  const int rank = skipped + static_cast<int>(count(size, std::max(1, degree)));
  for (std::vector<int> picks(degree); size > 0 || degree == 0;) {
    std::vector<int> factors = picks;
    for (int& factor : factors) factor = pool[factor];
    terms_.push_back(Term::monomial(factors, names, rank));
    const auto last = std::ranges::find(picks, size - 1);
    if (last == picks.begin()) return;
    std::fill(last - 1, picks.end(), *(last - 1) + 1);
  }
}

int TermLibrary::place_of(const std::string& term) const {
  const auto found = std::ranges::find(terms_, term, &Term::name);
  return found == terms_.end() ? -1 : static_cast<int>(found - terms_.begin());
}

MatrixXd TermLibrary::centred(MatrixXd points) const {
  for (int c = 0; c < std::ssize(form.centre); ++c) points.col(c).array() -= form.centre[c];
  return points;
}

std::vector<int> TermLibrary::couplings(int from, int to) const {
  const std::string argument = is_angle[to] ? difference(names, from, to) : names[from];
  std::vector<int> found;
  for (const std::string& text : is_angle[from]
                                     ? std::vector{"sin(" + argument + ")", "cos(" + argument + ")"}
                                     : std::vector{names[from]}) {
    if (found.emplace_back(place_of(text)) < 0) return {};
  }
  return found;
}

bool TermLibrary::mimics_simpler(int term) const {
  constexpr double kParallel = 0.999;
  for (int other = 0; terms_[other].rank < terms_[term].rank; ++other) {
    if (std::abs(geometry_.col(other).dot(geometry_.col(term))) >
        kParallel * geometry_.col(other).norm() * geometry_.col(term).norm())
      return true;
  }
  return false;
}

void TermLibrary::keep_independent(const MatrixXd& points) {
  const std::vector<int> all = Range{0, size()}.indices();
  MatrixXd columns = values_of(terms_, points) / std::sqrt(points.rows());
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
      redundant_.push_back(terms_[term].name);
    }
  }
  terms_ = std::move(terms);
  allowed_ = static_cast<int>(std::ranges::lower_bound(kept, allowed_) - kept.begin());
  geometry_ = (frame.leftCols(size()).transpose() * compact(Eigen::all, kept))
                  .triangularView<Eigen::Upper>();
}

}  // namespace nearflow
