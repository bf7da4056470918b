// Sums of terms and forms for a least-squares problem.
#include "discovery/form_search.hpp"

#include "core/linear_algebra.hpp"
#include "discovery/selector.hpp"

namespace nearflow {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

/// A column with an offset gives each true term many look-alikes, one of which fits better by
/// chance.
constexpr double kPenaltyOfMimic = 6;
/// Where a polynomial is as short and as good, it is the likelier law.
constexpr double kPenaltyOfLeavingPolynomials = 2;
/// Before its constants are fitted, a form needs help from terms that it will later replace.
constexpr double kDiscountOfNewForm = 0.2;

void append(MatrixXd& left, const MatrixXd& right) {
  left.conservativeResize(Eigen::NoChange, left.cols() + right.cols());
  left.rightCols(right.cols()) = right;
}

/// With rows below that keep columns apart which depend on each other, as x/(K + x), 1/(K + x) and
/// 1 do. `lengths` are those of the first columns, which get them.
MatrixXd with_ridge(const MatrixXd& columns, const VectorXd& lengths) {
  constexpr double kRidge = 1e-9;
  MatrixXd tall = MatrixXd::Zero(columns.rows() + lengths.size(), columns.cols());
  tall.topRows(columns.rows()) = columns;
  tall.bottomRows(lengths.size()).diagonal() = (kRidge * lengths).cwiseMax(1e-100);
  return tall;
}

VectorXd ridge_solution(const MatrixXd& columns, VectorXd target) {
  target.conservativeResizeLike(VectorXd::Zero(columns.rows() + columns.cols()));
  return least_squares(with_ridge(columns, columns.colwise().norm()), target);
}

/// Within their bounds. One that must be positive changes by at most a factor.
VectorXd moved(const UsedForm& used, const VectorXd& step) {
  constexpr double kMostFactor = 3;
  return VectorXd::NullaryExpr(step.size(), [&](Eigen::Index k) {
    const Form::Constant& own = used.form->constants[k];
    const double now = used.constants(k);
    const double next = own.least > 0
                            ? std::clamp(now + step(k), now / kMostFactor, now * kMostFactor)
                            : now + step(k);
    return std::clamp(next, own.least, own.most);
  });
}

}  // namespace

double Penalties::of_place(const Place& place) const {
  return std::log(values) + 2 * std::log(equations * library[place.term].rank) +
         (library.mimics_simpler(place.term) ? kPenaltyOfMimic : 0);
}

double Penalties::of_term(const Form& form, const FormTerm& term) const {
  // It is never cheaper than a variable, so that 1 + x/(K + x) is not written without its 1.
  const int rank = 2 + library.channels +
                   (form.rank == 0 ? static_cast<int>(form.variants.size()) : term.variant);
  return std::log(values) +
         2 * std::log(equations * rank * (term.factor < 0 ? 1 : 1 + library.channels));
}

double Penalties::of_origin() const {
  return kTermsForOrigin * (std::log(values) + 2 * std::log(equations * (1 + library.channels)));
}

double Penalties::of_form(const Form& form) const {
  if (form.is_origin()) return of_origin();
  return static_cast<double>(form.constants.size()) * std::log(values) +
         (form.rank == 0 ? 0 : 2 * std::log(form.rank) + kPenaltyOfLeavingPolynomials);
}

double Penalties::of_all(const std::vector<Place>& places,
                         const std::vector<UsedForm>& forms) const {
  double sum = 0;
  for (const Place& place : places) sum += of_place(place);
  for (const UsedForm& used : forms) {
    sum += of_form(*used.form);
    for (const FormTerm& term : used.terms) sum += of_term(*used.form, term);
  }
  return sum;
}

FormSearch::FormSearch(const Regression& regression, const Penalties& penalties,
                       std::vector<Place> open, std::vector<std::vector<bool>> scope,
                       std::function<bool(double)> is_spent)
    : regression_(regression),
      penalties_(penalties),
      open_(std::move(open)),
      scope_(std::move(scope)),
      is_spent_(std::move(is_spent)) {
  MatrixXd columns(regression.target.size(), 0);
  for (int equation = 0; equation < penalties.equations; ++equation) {
    std::vector<Term> terms;
    for (const Place& place : open_) {
      if (place.equation == equation) terms.push_back(penalties.library[place.term]);
    }
    if (!terms.empty())
      append(columns, regression.columns(values_of(terms, regression.points), equation));
  }
  // The second pass restores the right angles that rounding has cost the first.
  frame_ = with_ridge(columns, columns.colwise().norm());
  factor_.setIdentity(columns.cols(), columns.cols());
  for (int pass = 0; pass < 2; ++pass) {
    const MatrixXd upper = triangular_factor(frame_);
    frame_ = product(frame_, inverse_of_upper(upper));
    factor_ = upper * factor_;
  }
}

std::vector<int> FormSearch::indices_of(const std::vector<Place>& places) const {
  std::vector<int> indices;
  indices.reserve(places.size());
  for (const Place& place : places)
    indices.push_back(static_cast<int>(std::ranges::lower_bound(open_, place) - open_.begin()));
  return indices;
}

std::vector<FormTerm> FormSearch::terms_of(const Form& form) const {
  std::vector<FormTerm> terms;
  for (int equation = penalties_.library.form.derivatives; equation < penalties_.equations;
       ++equation) {
    const std::vector<bool>& reads = scope_[equation];
    if (form.rank > 0 && !std::ranges::all_of(form.arguments, [&](int c) { return reads[c]; }))
      continue;
    for (int variant = 0; variant < std::ssize(form.variants); ++variant) {
      terms.push_back({equation, variant, -1});
      for (int c = 0; c < std::ssize(reads) && form.rank > 0; ++c) {
        if (reads[c] && !penalties_.library.is_angle[c]) terms.push_back({equation, variant, c});
      }
    }
  }
  return terms;
}

MatrixXd FormSearch::columns_of(const UsedForm& used, const std::vector<FormTerm>& terms) const {
  const MatrixXd& points = regression_.points;
  std::map<int, VectorXd> variants;
  MatrixXd all = MatrixXd::Zero(frame_.rows(), std::ssize(terms));
  for (int first = 0, end = 0; first < all.cols(); first = end) {
    while (end < all.cols() && terms[end].equation == terms[first].equation) ++end;
    MatrixXd values(points.rows(), end - first);
    for (int k = first; k < end; ++k) {
      VectorXd& own = variants[terms[k].variant];
      if (own.size() == 0)
        own = used.form->evaluate({0, terms[k].variant, -1}, used.constants, points, false);
      values.col(k - first) = own;
      if (terms[k].factor >= 0)
        values.col(k - first).array() *= points.col(terms[k].factor).array();
    }
    all.block(0, first, regression_.target.size(), end - first) =
        regression_.columns(values, terms[first].equation);
  }
  return all;
}

MatrixXd FormSearch::derivatives_in_constants(const UsedForm& used) const {
  const Eigen::Index count = used.constants.size();
  MatrixXd all = MatrixXd::Zero(frame_.rows(), count);
  for (int k = 0; k < used.coefficients.size() && count > 0; ++k) {
    const MatrixXd own =
        used.form->evaluate(used.terms[k], used.constants, regression_.points, true);
    all.topRows(regression_.target.size()) +=
        used.coefficients(k) * regression_.columns(own.rightCols(count), used.terms[k].equation);
  }
  return all;
}

SumOfTerms FormSearch::select(SumOfTerms sum, std::size_t first, bool is_thorough) const {
  const auto base = static_cast<int>(open_.size());
  std::vector<double> penalties;
  penalties.reserve(open_.size());
  for (const Place& place : open_) penalties.push_back(penalties_.of_place(place));
  std::vector<int> start = indices_of(sum.places);
  std::vector<std::pair<std::size_t, FormTerm>> owners;
  MatrixXd extra(frame_.rows(), 0);
  for (std::size_t f = 0; f < sum.forms.size(); ++f) {
    const UsedForm& used = sum.forms[f];
    const std::vector<FormTerm> terms = f < first ? used.terms : terms_of(*used.form);
    append(extra, columns_of(used, terms));
    for (const FormTerm& term : terms) {
      if (std::ranges::count(used.terms, term) > 0)
        start.push_back(static_cast<int>(penalties.size()));
      owners.emplace_back(f, term);
      // An earlier form's own penalty is saved if its terms give way to a new one's.
      penalties.push_back(
          penalties_.of_term(*used.form, term) * (used.terms.empty() ? kDiscountOfNewForm : 1) +
          (f < first ? penalties_.of_form(*used.form) / static_cast<double>(terms.size()) : 0));
    }
  }
  for (const UsedForm& used : std::span(sum.forms).subspan(first)) {
    if (!used.terms.empty()) append(extra, derivatives_in_constants(used));
  }
  while (std::ssize(penalties) < base + extra.cols()) {
    start.push_back(static_cast<int>(penalties.size()));
    penalties.push_back(0);
  }
  if (!extra.allFinite()) return {};

  const VectorXd lengths = extra.colwise().norm();
  VectorXd target = regression_.target;
  target.conservativeResizeLike(VectorXd::Zero(frame_.rows()));
  append(extra, target);
  const MatrixXd along = product(frame_, extra, Transposed::kLeft);
  const MatrixXd rest = triangular_factor(with_ridge(extra - product(frame_, along), lengths));
  // A term such as x*1/x is a monomial.
  constexpr double kLeastNovelty = 1e-7, kOutOfReach = 1e12;
  for (int k = 0; k < std::ssize(owners); ++k) {
    if (rest.col(k).norm() < kLeastNovelty * lengths(k)) penalties[base + k] = kOutOfReach;
  }
  MatrixXd both = MatrixXd::Zero(base + rest.rows(), base + rest.cols());
  both.topRows(base) << factor_, along;
  both.bottomRightCorner(rest.rows(), rest.cols()) = rest;
  const Selector search({both.leftCols(both.cols() - 1), both.rightCols(1)},
                        VectorXd::Map(penalties.data(), std::ssize(penalties)));
  // From the forms alone too, since they may replace several terms at once.
  const std::vector<int> bare(std::ranges::lower_bound(start, base), start.end());
  const Subset best = std::ranges::min({search.optima(start, is_thorough)[0], search.improve(bare)},
                                       {}, &Subset::cost);

  work_ += extra.size() * (frame_.cols() + extra.cols() + 100) / 2 +
           static_cast<std::int64_t>(search.work());
  sum.places.clear();
  for (UsedForm& used : sum.forms) used.terms.clear();
  for (const int column : best.columns) {
    if (column < base) {
      sum.places.push_back(open_[column]);
    } else if (column - base < std::ssize(owners)) {
      sum.forms[owners[column - base].first].terms.push_back(owners[column - base].second);
    }
  }
  std::erase_if(sum.forms, [](const UsedForm& used) { return used.terms.empty(); });
  sum.cost = best.cost;
  return sum;
}

SumOfTerms FormSearch::refine(SumOfTerms sum) const {
  const MatrixXd chosen = factor_(Eigen::all, indices_of(sum.places));
  const MatrixXd inverse = inverse_of_upper(triangular_factor(chosen));
  const MatrixXd frame = product(frame_, chosen * inverse);
  const auto beside_places = [&](const MatrixXd& columns) {
    return (columns - product(frame, product(frame, columns, Transposed::kLeft))).eval();
  };
  VectorXd target = regression_.target;
  target.conservativeResizeLike(VectorXd::Zero(frame_.rows()));
  const VectorXd aim = beside_places(target);
  // Gives it its weights and its cost, and returns the forms' columns beside the places.
  const auto solve = [&](SumOfTerms& own) {
    MatrixXd columns(frame_.rows(), 0);
    for (const UsedForm& used : own.forms) append(columns, columns_of(used, used.terms));
    const MatrixXd beside = beside_places(columns);
    work_ += beside.size() * (frame.cols() + beside.cols() + 300) / 2;
    const VectorXd coefficients = ridge_solution(beside, aim);
    for (Eigen::Index at = 0; UsedForm & used : own.forms) {
      used.coefficients = coefficients.segment(at, std::ssize(used.terms));
      at += used.coefficients.size();
    }
    const VectorXd of_forms = weights_of(own.forms);
    own.weights.resize(frame.cols() + of_forms.size());
    own.weights.head(frame.cols()) =
        inverse * (frame.transpose() * (target - columns * coefficients));
    own.weights.tail(of_forms.size()) = of_forms;
    own.cost =
        (aim - beside * coefficients).squaredNorm() + penalties_.of_all(own.places, own.forms);
    if (!std::isfinite(own.cost)) own.cost = INFINITY;
    return beside;
  };
  MatrixXd columns = solve(sum);
  double gain = 0;
  // The last rows of the triangular factor hold what the coefficients cannot do.
  const auto expand = [&]() -> std::optional<NormalEquations> {
    if (!std::isfinite(sum.cost)) return {};
    MatrixXd all = columns;
    for (const UsedForm& used : sum.forms)
      append(all, beside_places(derivatives_in_constants(used)));
    const Eigen::Index count = all.cols() - columns.cols();
    if (count == 0) return NormalEquations();
    const VectorXd lengths = all.colwise().norm();
    append(all, aim);
    const MatrixXd rest = triangular_factor(with_ridge(all, lengths))
                              .block(columns.cols(), columns.cols(), count, count + 1);
    const MatrixXd sums = rest.leftCols(count).transpose() * rest;
    return NormalEquations{sums.leftCols(count), sums.col(count)};
  };
  const auto try_step = [&](const VectorXd& step, const Cholesky& /*damped*/) {
    SumOfTerms trial = sum;
    for (Eigen::Index at = 0; UsedForm & used : trial.forms) {
      used.constants = moved(used, step.segment(at, used.constants.size()));
      at += used.constants.size();
    }
    MatrixXd moved_columns = solve(trial);
    gain = sum.cost - trial.cost;
    if (gain > 0) std::tie(sum, columns) = std::pair(std::move(trial), std::move(moved_columns));
    return gain > 0;
  };
  minimise({expand, try_step, [&](bool /*has_stepped*/) { return !(gain > kSettledDeviance / 3); }},
           kFewIterations, Executor(), {.least = 3});
  return sum;
}

SumOfTerms FormSearch::alternate(SumOfTerms sum, std::size_t first, bool is_thorough) const {
  sum = refine(std::move(sum));
  for (int round = 0; round < kMostSelections && std::isfinite(sum.cost); ++round) {
    first = std::min(first, std::max<std::size_t>(1, sum.forms.size()) - 1);
    SumOfTerms trial = select(sum, first, is_thorough);
    const bool is_same =
        trial.places == sum.places &&
        std::ranges::equal(trial.forms, sum.forms, {}, &UsedForm::terms, &UsedForm::terms);
    if (is_same || !std::isfinite(trial.cost)) break;
    trial = refine(std::move(trial));
    if (!(trial.cost < sum.cost)) break;
    sum = std::move(trial);
  }
  return sum;
}

SumOfTerms FormSearch::polish(const SumOfTerms& present) const {
  return alternate(present, 0, true);
}

std::vector<SumOfTerms> FormSearch::extend(const SumOfTerms& present, const Forms& forms,
                                           const Executor& executor) const {
  std::vector<SumOfTerms> found(forms.size());
  const auto try_form = [&](int f) {
    const auto has_it = [&](const SumOfTerms& sum) {
      return !sum.forms.empty() && sum.forms.back().form == forms[f];
    };
    // Only one with constants can serve twice, and the user's have their own names for those.
    if (terms_of(*forms[f]).empty() ||
        ((forms[f]->constants.empty() || forms[f]->rank == 0) &&
         std::ranges::count(present.forms, forms[f], &UsedForm::form) > 0))
      return;
    SumOfTerms best;
    for (const std::vector<double>& start : forms[f]->starts) {
      SumOfTerms trial = present;
      trial.forms.push_back({forms[f], VectorXd::Map(start.data(), std::ssize(start))});
      trial = select(std::move(trial), present.forms.size(), false);
      if (has_it(trial) && trial.cost < best.cost) best = std::move(trial);
    }
    if (has_it(best)) best = alternate(std::move(best), present.forms.size(), false);
    if (has_it(best)) found[f] = std::move(best);
  };
  // The budget is asked between batches, so that it ends at the same form on any number of threads.
  // Each batch has forms of every channel.
  const auto count = static_cast<int>(forms.size());
  const int batches = divide_up(count, kTasks / 2);
  for (int batch = 0; batch < batches && !(is_spent_ && is_spent_(work())); ++batch)
    executor.for_each(divide_up(count - batch, batches),
                      [&](int k) { try_form(batch + k * batches); });
  std::erase_if(found, [](const SumOfTerms& sum) { return !std::isfinite(sum.cost); });
  std::ranges::stable_sort(found, {}, &SumOfTerms::cost);
  return found;
}

}  // namespace nearflow
