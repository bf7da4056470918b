// Finds the few terms of a library that explain the data.
#include "discovery/term_search.hpp"

#include <algorithm>
#include <ranges>
#include <set>

#include "core/linear_algebra.hpp"
#include "estimation/likelihood.hpp"

namespace nearflow {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

/// Up to so many coefficients are weighed together. Of more, only the promising ones are.
constexpr int kMostWeighed = 160;
constexpr int kLeastPromising = 8;
constexpr int kMostRounds = 16;
/// The residual of a poor model is no white noise, so at first every term seems to help. Terms
/// therefore start out with a multiplier on their penalty, which falls in each round.
constexpr double kFirstMultiplier = 30, kFallOfMultiplier = 3;
/// A round that gains less deviance than this is the last.
constexpr double kLeastProgress = 3;
constexpr double kLeastGainOfEach = 1e-3;

std::vector<Place> without(const std::vector<Place>& some, const std::vector<Place>& others) {
  std::vector<Place> left;
  std::ranges::set_difference(some, others, std::back_inserter(left));
  return left;
}

}  // namespace

std::vector<Place> places_at(const std::vector<Place>& all, const std::vector<int>& indices) {
  std::vector<Place> chosen;
  chosen.reserve(indices.size());
  for (const int index : indices) chosen.push_back(all[index]);
  return chosen;
}

static bool is_physical(const SparseFit& model) {
  return std::ranges::all_of(with_weights(model.forms, model.fit.now.weights),
                             &UsedForm::is_physical);
}

double TermSearch::cost(const SparseFit& model, double multiplier) const {
  const double sum =
      model.fit.now.deviance + multiplier * penalties(model).of_all(model.places, model.forms);
  return std::isfinite(sum) && is_physical(model) ? sum : INFINITY;
}

double TermSearch::cost_on_any_grid(const SparseFit& model) const {
  const double sum =
      model.fit.deviance_of_seen() + penalties(model).of_all(model.places, model.forms) +
      (model.is_deterministic ? 0 : kLeastGainOfProcessNoise * model.fit.now.noise.outputs());
  return std::isfinite(sum) && is_physical(model) ? sum : INFINITY;
}

std::vector<Place> TermSearch::working_set(const SparseFit& model, int terms) const {
  const JointEstimate& now = model.fit.now;
  const auto d = now.noise.outputs();
  std::vector<Place> places;
  const int given = library_.form.derivatives;
  if ((d - given) * terms <= kMostWeighed) {
    for (int k = given * terms; k < d * terms; ++k) places.push_back({k / terms, k % terms});
    std::ranges::copy(without(model.places, places), std::back_inserter(places));
    std::ranges::sort(places);
    return places;
  }
  // Each equation's process noise is regressed on the library.
  const TermsLaw field = field_of(model);
  const LinearisedField local(field, now.weights, model.fit.grid(), now.states);
  const Likelihood likelihood(local, model.fit.grid().series, now.states, now.noise);
  for (int term = 0; term < terms; ++term) places.push_back({0, term});
  const MatrixXd geometry = library_.geometry().topLeftCorner(terms, terms);
  const MatrixXd aims = solve_lower(
      geometry.transpose(), local.feature_gradient(TermsLaw(library_, d, places),
                                                   likelihood.factor.solve(likelihood.residuals)));
  const int count =
      std::max(kLeastPromising, (kMostWeighed - static_cast<int>(model.places.size())) / d);
  places = model.places;
  for (int equation = given; equation < d; ++equation) {
    std::vector<int> own;
    for (const Place& place : model.places) {
      if (place.equation == equation) own.push_back(place.term);
    }
    // The simple terms get places of their own, or mixtures of the many others would take them.
    for (const int first : {std::min(terms, library_[std::min(terms - 1, d + 1)].rank), terms}) {
      std::vector<int> simple = own;
      std::erase_if(simple, [&](int term) { return term >= first; });
      const QuadraticModel part{geometry.topLeftCorner(first, first),
                                aims.col(equation).head(first)};
      for (const int term :
           Selector(part, VectorXd::Zero(first)).most_promising(simple, count / 2)) {
        if (std::ranges::count(own, term) > 0) continue;
        own.push_back(term);
        places.push_back({equation, term});
      }
    }
  }
  std::ranges::sort(places);
  return places;
}

std::optional<TermSearch::Widened> TermSearch::widen(SparseFit& model,
                                                     const std::vector<Place>& places,
                                                     bool through_covariance) const {
  const TermsLaw wide(library_, model.fit.now.noise.outputs(), places, model.forms);
  std::vector<int> present;
  present.reserve(model.places.size());
  for (const Place& place : model.places)
    present.push_back(static_cast<int>(std::ranges::lower_bound(places, place) - places.begin()));
  for (auto k = static_cast<int>(places.size()); k < wide.basis.cols(); ++k) present.push_back(k);
  VectorXd& weights = model.fit.now.weights;
  const VectorXd own = std::exchange(weights, VectorXd::Zero(wide.basis.cols()));
  weights(present) = own;
  auto near = model.fit.expand(wide, through_covariance);
  weights = own;
  if (!near) return {};
  return Widened{std::move(*near), std::move(present)};
}

SumOfTerms TermSearch::Options::sum_of(const Subset& subset) const {
  const auto end = std::ranges::lower_bound(subset.columns, std::ssize(places));
  SumOfTerms sum{places_at(places, {subset.columns.begin(), end}), forms, subset.weights,
                 subset.cost};
  // Distortions come last, with a weight each.
  for (auto k = std::ssize(forms) - 1, column = near.design.cols() - 1;
       k >= 0 && forms[k].form->distortion; --k, --column) {
    if (!std::ranges::binary_search(subset.columns, column)) sum.forms.erase(sum.forms.begin() + k);
  }
  sum.forms = with_weights(sum.forms, sum.weights);
  return sum;
}

VectorXd TermSearch::penalties_of(const Options& options, const SparseFit& model, double multiplier,
                                  bool weighs_distortions) const {
  const Penalties own = penalties(model);
  VectorXd all = VectorXd::Constant(options.near.design.cols(), kAlwaysKept);
  for (int k = 0; const Place& place : options.places) all(k++) = multiplier * own.of_place(place);
  for (auto k = all.size(); const UsedForm& used : options.forms | std::views::reverse) {
    if (weighs_distortions && used.form->distortion)
      all(--k) = multiplier * own.of_form(*used.form);
  }
  return all;
}

std::optional<TermSearch::Options> TermSearch::look_around(
    SparseFit& model, int terms, double multiplier, const std::vector<UsedForm>* offered) const {
  executor_.check_interrupt();
  const std::vector<UsedForm> more = offered != nullptr ? *offered : std::vector<UsedForm>();
  const std::vector<Place> places = working_set(model, terms);
  VectorXd& weights = model.fit.now.weights;
  weights.conservativeResizeLike(VectorXd::Zero(weights.size() + std::ssize(more)));
  model.forms.insert(model.forms.end(), more.begin(), more.end());
  // While terms carry a multiplier, process noise only stands for those that are still missing.
  // The covariance says nothing of a distortion, which a whole library can all but make up for.
  auto here = widen(
      model, places,
      multiplier == 1 && !model.fit.now.noise.is_deterministic() && !has_distortion(model.forms));
  if (!here) return {};
  here->present.resize(here->present.size() - more.size());
  Options options{places, model.forms, std::move(here->near), {}, {}};
  const auto held = std::ssize(model.forms) - std::ssize(with_terms(model.forms));
  for (auto k = held; k > 0; --k) {
    if (offered == nullptr || !model.forms.end()[-k].form->distortion)
      options.near.hold(options.near.design.cols() - k, weights(weights.size() - k));
  }
  const Selector search(options.near, penalties_of(options, model, multiplier, offered != nullptr));
  options.subsets = search.optima(here->present, multiplier == 1, executor_);
  options.present = search.fit(here->present);
  model.fit.add_work(search.work());
  return options;
}

std::vector<SumOfTerms> TermSearch::proposals(SparseFit model, const std::vector<UsedForm>& offered,
                                              std::span<const double> multipliers) const {
  const auto options = look_around(model, library_.allowed(), 1, &offered);
  if (!options) return {};
  std::vector all{options->sum_of(options->subsets[0])};
  for (std::vector<int> columns = options->subsets[0].columns;
       const double multiplier : multipliers) {
    const Subset own = Selector(options->near, penalties_of(*options, model, multiplier, true))
                           .optima(columns, false)[0];
    if (std::exchange(columns, own.columns) != own.columns) all.push_back(options->sum_of(own));
  }
  return all;
}

bool TermSearch::step(SparseFit& model, double multiplier, bool beyond) const {
  const std::optional<Options> options =
      look_around(model, beyond ? library_.size() : library_.allowed(), multiplier);
  if (!options) return false;
  const double before = cost(model, multiplier);
  return take_cheaper(options->subsets, options->present, [&](const Subset& subset) {
    const SumOfTerms sum = options->sum_of(subset);
    SparseFit trial{model.fit, sum.places, sum.forms};
    const TermsLaw field = field_of(trial);
    trial.fit.now.damping = 0;
    if (!trial.fit.try_weights(field, subset.weights)) return false;
    trial.fit.converge(field, 2, kSettledDeviance);
    if (!(cost(trial, multiplier) < before)) return false;
    model = std::move(trial);
    return true;
  });
}

SparseFit TermSearch::descend(SparseFit model, double multiplier, bool beyond) const {
  for (int round = 0; round < kMostRounds && !is_spent(model); ++round) {
    const double before = cost(model);
    const bool changed = step(model, multiplier, beyond);
    if (!changed) model.fit.converge(field_of(model), 4, kSettledDeviance);
    // Until the rule's error is harmless, or the next terms would be chosen to mend it.
    bool finer = false;
    for (; multiplier == 1 && model.fit.resolve_steps(field_of(model)); finer = true)
      model.fit.converge(field_of(model), 3, kSettledDeviance);
    const bool reweighed = multiplier == 1 && model.fit.choose_proportion(field_of(model));
    if (multiplier == 1 && !changed && !finer && !reweighed &&
        !(before - cost(model) > kLeastProgress))
      break;
    multiplier = std::max(1.0, multiplier / kFallOfMultiplier);
  }
  return model;
}

SparseFit TermSearch::improve(SparseFit model, bool beyond) const {
  model = descend(std::move(model), 1, beyond);
  settle(model, kMostChanges);
  return model;
}

SparseFit TermSearch::find(const ParametricFit& start) const {
  SparseFit model{start, {}};
  model.fit.now.deviance = INFINITY;
  model = descend(std::move(model), kFirstMultiplier);
  settle(model, kMostChanges);
  return model;
}

std::set<int> TermSearch::ranks() const {
  std::set<int> all;
  for (int term = 0; term < library_.allowed(); ++term) all.insert(library_[term].rank);
  return all;
}

SparseFit TermSearch::complete(const ParametricFit& start, int rank, bool resolves_steps) const {
  SparseFit model{start, {}};
  for (int equation = library_.form.derivatives; equation < start.now.noise.outputs(); ++equation) {
    for (int term = 0; term < library_.allowed(); ++term) {
      if (library_[term].rank <= rank) model.places.push_back({equation, term});
    }
  }
  const TermsLaw field = field_of(model);
  model.fit.now.weights.setZero(std::ssize(model.places));
  if (const auto near = model.fit.expand(field))
    model.fit.try_weights(field, solve_upper(near->design, near->target));
  do {
    model.fit.converge(field, kMostIterations,
                       kSettledDeviance + kLeastGainOfEach * model.fit.values());
  } while (resolves_steps && model.fit.resolve_steps(field));
  return model;
}

SparseFit TermSearch::find_better(const ParametricFit& start, SparseFit best) const {
  // The work after which it stops, with equations that leave only noise and without.
  constexpr double kTrifling = 1e8, kLittle = 1.5e9;
  const double before = start.work();
  const auto goes_on = [&] {
    return start.work() - before < (best.is_deterministic ? kTrifling : kLittle);
  };

  ParametricFit first = start;
  const auto weigh = [&](SparseFit model) {
    settle(model, kMostChanges);
    if (cost_on_any_grid(model) < cost_on_any_grid(best)) best = std::move(model);
  };
  if (first.guess_proportion() && goes_on()) weigh(find(first));

  // A random walk is cheaper than the terms of a short run are one by one, so these start with all.
  for (const int rank : ranks()) {
    if (!goes_on() || rank * first.now.noise.outputs() > kMostWeighed) break;
    SparseFit model = complete(first, rank, true);
    if (!std::isfinite(cost(model))) continue;
    model.fit.tighten(field_of(model));
    if (!std::isfinite(cost(model))) continue;
    model = descend(std::move(model), 1);
    // It must then do as well without process noise as with it.
    model.fit.release_process_noise(field_of(model));
    weigh(std::move(model));
  }
  return best;
}

SparseFit TermSearch::find_complete(const ParametricFit& start, bool spares_highest) const {
  std::set<int> tried = ranks();
  if (spares_highest && tried.size() > 1) tried.erase(*tried.rbegin());
  std::optional<SparseFit> best;
  for (const int rank : tried) {
    if (best && rank * start.now.noise.outputs() > kMostWeighed) break;
    // Each starts afresh, since a degree that is too low has bent the states.
    SparseFit model = complete(start, rank, best.has_value());
    settle(model, 0);
    const auto schwarz = [](const SparseFit& own) {
      return own.fit.now.deviance +
             static_cast<double>(own.places.size()) * std::log(own.fit.values());
    };
    // Costs on different grids cannot be compared.
    if (best && !model.is_deterministic && model.fit.grid().substeps == best->fit.grid().substeps &&
        !(schwarz(model) < schwarz(*best)))
      break;
    best = std::move(model);
    if (best->is_deterministic || is_spent(*best)) break;
  }
  return *best;
}

SparseFit TermSearch::as_free_run(SparseFit model) const {
  constexpr int kLags = 50;
  model.fit.tighten(field_of(model));
  for (int round = 0; round < kMostSelections && std::isfinite(cost(model)); ++round) {
    // Residuals with a memory say less than their number suggests.
    const std::vector<double>& data = model.fit.grid().series.points.values;
    const auto channels = model.fit.now.states.points.dimension;
    const VectorXd left =
        (VectorXd::Map(data.data(), std::ssize(data)) -
         VectorXd::Map(model.fit.now.states.points.values.data(), std::ssize(data)))
            .unaryExpr([](double x) { return std::isnan(x) ? 0 : x; });
    double multiplier = 1;
    for (int lag = channels; lag <= kLags * channels && 4L * lag < left.size(); lag += channels)
      multiplier += 2 * std::pow(left.head(left.size() - lag).dot(left.tail(left.size() - lag)) /
                                     left.squaredNorm(),
                                 2);
    if (!step(model, multiplier)) break;
    model.fit.converge(field_of(model), 6, multiplier * kSettledDeviance);
  }
  return model;
}

void TermSearch::settle(SparseFit& model, int most_changes) const {
  for (int change = 0;; ++change) {
    model.is_deterministic =
        std::isfinite(cost(model)) && model.fit.drop_process_noise(field_of(model));
    if (!model.is_deterministic || change == most_changes || is_spent(model) || !step(model, 1))
      return;
    model.fit.converge(field_of(model), 10, kSettledDeviance);
  }
}

SparseFit TermSearch::transfer(const SparseFit& found, ParametricFit start,
                               int most_changes) const {
  SparseFit model{std::move(start), found.places, found.forms};
  const TermsLaw field = field_of(model);
  model.fit.now.weights = found.fit.now.weights;
  model.fit.set_proportion(found.fit.now.noise.proportion);
  // These rounds only lead up to the last ones, without process noise.
  const double least_gain = kSettledDeviance + kLeastGainOfEach * model.fit.values();
  do {
    model.fit.converge(field, kMostIterations, least_gain);
  } while (model.fit.resolve_steps(field));
  settle(model, most_changes);
  return model;
}

std::vector<TermSearch::Alternative> TermSearch::alternatives(const SparseFit& model,
                                                              bool beyond) const {
  SparseFit copy = model;
  const auto options = look_around(copy, beyond ? library_.size() : library_.allowed(), 1);
  std::vector<Alternative> found;
  for (const Subset& subset : options ? options->subsets : std::vector<Subset>()) {
    const std::vector<Place> places = options->sum_of(subset).places;
    if (places != model.places)
      found.push_back({without(model.places, places), without(places, model.places),
                       subset.cost - options->present.cost});
  }
  return found;
}

}  // namespace nearflow
