// Terms with what they assume, and the origins that they are written around.
#include "discovery/hypothesis.hpp"

#include "discovery/origin_search.hpp"
#include "dynamics/mentions.hpp"

namespace nearflow {

using Eigen::VectorXd;

Hypothesis::Hypothesis(TermsProblem asked, const Executor& executor)
    : problem(std::move(asked)),
      start(first_fit(part_to_search(problem.rows, problem.period, problem.most_values), problem,
                      executor)),
      library(library_for(problem, start)),
      model{start, {}} {}

double Hypothesis::cost() const {
  const Executor none;
  const auto fixed =
      std::ranges::count_if(problem.form.centre, [](double own) { return own != 0; }) -
      std::ranges::count_if(model.forms,
                            [](const UsedForm& used) { return used.form->is_origin(); });
  return search(none).cost_on_any_grid(model) +
         static_cast<double>(fixed) * search(none).penalties(model).of_origin();
}

SparseFit Hypothesis::terms_in(const Hypothesis& other) const {
  std::map<Place, double> coefficients;
  for (int k = 0; k < std::ssize(model.places); ++k) {
    if (const int term = other.library->place_of((*library)[model.places[k].term].name); term >= 0)
      coefficients[{model.places[k].equation, term}] = model.fit.now.weights(k);
  }
  SparseFit moved{
      model.fit, {}, with_weights(model.forms, model.fit.now.weights), model.is_deterministic};
  for (UsedForm& used : moved.forms) {
    const Form& old = *used.form;
    if (old.variants.empty()) continue;
    const Forms& known = other.library->forms;
    const auto same = std::ranges::find(known, old.variants, &Form::variants);
    const auto own =
        std::make_shared<Form>(old.variants, other.library->names, old.constants, old.starts);
    own->rank = old.rank;
    used.form = same != known.end() ? *same : own;
  }
  VectorXd& weights = moved.fit.now.weights;
  weights.resize(std::ssize(coefficients) + weights_of(moved.forms).size());
  weights.tail(weights.size() - std::ssize(coefficients)) = weights_of(moved.forms);
  for (const auto& [place, value] : coefficients) {
    weights(std::ssize(moved.places)) = value;
    moved.places.push_back(place);
  }
  return moved;
}

/// An angle has its own zero, and so has a channel that one of the user's terms reads.
static bool may_move(const TermsProblem& problem, int channel) {
  const std::string name = problem.system().coordinates()[channel];
  if (problem.is_rotated || std::ranges::count(problem.library.angles, name) > 0 ||
      (channel > 0 && channel <= problem.form.derivatives) ||
      (problem.form.has_time && channel + 1 == problem.rows.series.points.dimension))
    return false;
  return std::ranges::none_of(problem.library.extra, [&](const std::string& term) {
    return is_builtin_function(term) ||
           std::ranges::count(mentions(term), name, &Mention::name) > 0;
  });
}

TermsProblem centred_beyond(TermsProblem problem, double distance) {
  const auto& [means, spreads] = problem.rows.scaling;
  for (int c = 0; c < std::ssize(means); ++c) {
    if (!(std::abs(means[c]) > distance * spreads[c]) || !may_move(problem, c)) continue;
    problem.form.centre.resize(means.size());
    problem.form.centre[c] = rounded_centre(means[c], spreads[c]);
  }
  return problem;
}

/// Moves the centre, and says which origins the data determines.
static std::vector<bool> move_centre(Hypothesis& own, bool may_return, const Executor& executor) {
  // In standard deviations. From further off, the terms around zero would lose too many digits.
  constexpr double kFarthestReturn = 2000;
  const TermLibrary& library = *own.library;
  std::vector<double> centre = own.problem.form.centre;
  centre.resize(library.channels);
  OriginProblem asked;
  for (int c = 0; c < library.channels; ++c) {
    asked.origin_of.push_back(may_move(own.problem, c) ? c : -1);
    asked.is_fitted.push_back(centre[c] != 0);
    asked.to_zero.push_back(may_return && asked.origin_of[c] >= 0 &&
                                    std::abs(centre[c]) <
                                        kFarthestReturn * own.problem.rows.scaling.std[c]
                                ? -centre[c]
                                : NAN);
  }
  std::vector<Monomial> present;
  std::vector<Place> others;
  for (const Place& place : own.model.places) {
    if (library[place.term].expression.empty())
      present.push_back({place.equation, library[place.term].factors});
    if (!library[place.term].expression.empty()) others.push_back(place);
  }
  for (const UsedForm& used : with_terms(own.model.forms)) {
    for (const int c : used.form->arguments)
      std::tie(asked.origin_of[c], asked.to_zero[c]) = std::pair(-1, NAN);
    for (const FormTerm& term : used.terms) {
      if (term.factor >= 0)
        std::tie(asked.origin_of[term.factor], asked.to_zero[term.factor]) = std::pair(-1, NAN);
    }
  }
  asked.monomials = closure_of(present, asked.origin_of);
  const auto divides_another = [&](const Monomial& lower) {
    return std::ranges::any_of(present, [&](const Monomial& other) {
      return other != lower && other.equation == lower.equation &&
             std::ranges::includes(other.factors, lower.factors);
    });
  };
  if (own.problem.form.centre.empty() &&
      static_cast<double>(std::ranges::count_if(present, divides_another)) < kTermsForOrigin)
    return {};
  std::vector<Place> places;
  for (const auto& [equation, factors] : asked.monomials) {
    if (places
            .emplace_back(
                Place{equation, library.place_of(Term::monomial(factors, library.names).name)})
            .term < 0)
      return {};
  }
  places.insert(places.end(), others.begin(), others.end());
  std::vector<Place> sorted = places;
  std::ranges::sort(sorted);
  const TermSearch search = own.search(executor);
  SparseFit model = own.model;
  const auto wide = search.widen(
      model, sorted, !model.fit.now.noise.is_deterministic() && !has_distortion(model.forms));
  if (!wide) return {};
  std::vector<int> order = Range{0, static_cast<int>(wide->near.design.cols())}.indices();
  std::vector<int> columns;
  asked.penalties.setConstant(std::ssize(order), kAlwaysKept);
  for (int k = 0; k < std::ssize(order); ++k) {
    if (k < std::ssize(places)) {
      order[k] = static_cast<int>(std::ranges::lower_bound(sorted, places[k]) - sorted.begin());
      asked.penalties(k) = search.penalties(model).of_place(places[k]);
    }
    if (std::ranges::count(wide->present, order[k]) > 0) columns.push_back(k);
  }
  asked.near = {wide->near.design(Eigen::all, order), wide->near.target};
  for (Eigen::Index k = std::ssize(model.forms) - std::ssize(with_terms(model.forms)); k > 0; --k)
    asked.near.hold(std::ssize(order) - k, model.fit.now.weights(model.fit.now.weights.size() - k));
  asked.penalty_of_origin = search.penalties(model).of_origin();
  const Origins found = find_origins(asked, columns);
  if (found.shifts.isZero(0)) return determined_origins(asked, columns);

  Hypothesis moved = own;
  const std::vector<int>& kept = found.subset.columns;
  moved.model.places =
      places_at(places, {kept.begin(), std::ranges::lower_bound(kept, std::ssize(places))});
  moved.model.fit.now.weights = found.subset.weights;
  for (int c = 0; c < library.channels; ++c) centre[c] += found.shifts(c);
  Hypothesis other = own;
  if (std::ranges::count(centre, 0) == library.channels) centre.clear();
  other.problem.form.centre = centre;
  other.library = library_for(other.problem, other.start);
  other.model = moved.terms_in(other);
  other.model.fit.converge(other.search(executor).field_of(other.model), 4, kSettledDeviance);
  const double saved = static_cast<double>(std::max<std::ptrdiff_t>(
                           1, std::ssize(own.model.places) - std::ssize(other.model.places))) *
                       asked.penalty_of_origin;
  if (!(other.model.fit.now.deviance < own.model.fit.now.deviance + saved))
    return determined_origins(asked, columns);
  own = std::move(other);
  return found.is_fitted;
}

void try_origins(Hypothesis& own, bool are_weights, const Executor& executor) {
  if (!std::isfinite(own.cost())) return;
  const std::vector<double> before = own.problem.form.centre;
  // Around a far zero no term can be dropped alone, and a diffusion may yet make one needless.
  const bool may_return = are_weights && own.model.is_deterministic;
  std::vector<bool> is_determined = move_centre(own, may_return, executor);
  if (own.problem.form.centre != before) {
    // Terms that stood in for others may now give way.
    const std::vector<Place> places = own.model.places;
    own.model = own.search(executor).improve(own.model);
    if (own.model.places != places) is_determined = move_centre(own, may_return, executor);
  }
  SparseFit& model = own.model;
  model.forms = with_weights(model.forms, model.fit.now.weights);
  auto at = model.forms.begin() + std::ssize(with_terms(model.forms));
  for (int c = 0; c < std::ssize(is_determined) && are_weights; ++c) {
    if (!is_determined[c] || own.problem.form.centre.empty()) continue;
    at = 1 + model.forms.insert(at, {std::make_shared<Form>(std::nullopt, std::vector{c},
                                                            own.problem.rows.scaling.std[c], 1),
                                     VectorXd::Constant(1, own.problem.form.centre[c])});
  }
  const VectorXd of_forms = weights_of(model.forms);
  if (model.fit.now.weights.size() == std::ssize(model.places) + of_forms.size()) return;
  model.fit.now.weights.conservativeResize(std::ssize(model.places) + of_forms.size());
  model.fit.now.weights.tail(of_forms.size()) = of_forms;
  model.fit.converge(own.search(executor).field_of(model), 4, kSettledDeviance);
}

}  // namespace nearflow
