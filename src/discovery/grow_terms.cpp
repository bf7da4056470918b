// Goes on from a polynomial to the library's other forms, where they explain more or are simpler.
#include "discovery/grow_terms.hpp"

#include <ranges>
#include <set>
#include "discovery/around_states.hpp"

namespace nearflow {
namespace {

/// With more channels, an equation's forms read only those that its terms do.
constexpr int kFewChannels = 3;
constexpr int kMostOpenPlaces = 64;
/// The proposals that the estimator tries in a round, and how far behind they may seem to be.
constexpr int kTrials = 4;
constexpr double kHopeless = 2 * kCloseRival, kLeap = 30;

/// For each equation, the channels that its forms may read.
std::vector<std::vector<bool>> scope_of(const TermLibrary& library, const SparseFit& model) {
  std::vector scope(model.fit.now.noise.outputs(),
                    std::vector(library.channels, library.channels <= kFewChannels));
  for (std::size_t equation = 0; equation < scope.size(); ++equation)
    scope[equation][equation] = true;
  for (const Place& place : model.places) {
    for (const int c : library[place.term].channels()) scope[place.equation][c] = true;
  }
  for (const UsedForm& used : model.forms) {
    for (const FormTerm& term : used.terms) {
      for (const int c : used.form->arguments) scope[term.equation][c] = true;
      if (term.factor >= 0) scope[term.equation][term.factor] = true;
    }
  }
  return scope;
}

/// The model's own, and the simplest others in each equation's scope.
std::vector<Place> open_places(const TermLibrary& library, const SparseFit& model,
                               const std::vector<std::vector<bool>>& scope) {
  std::set<Place> open(model.places.begin(), model.places.end());
  for (int term = 0; term < library.allowed(); ++term) {
    const std::vector<int> channels = library[term].channels();
    if (open.size() >= kMostOpenPlaces && channels.size() > 1) break;
    for (int equation = library.form.derivatives; equation < std::ssize(scope); ++equation) {
      if (std::ranges::all_of(channels, [&](int c) { return scope[equation][c]; }))
        open.insert({equation, term});
    }
  }
  return {open.begin(), open.end()};
}

/// Equations that are enough gain nothing from a form of a channel that they have only linearly.
Forms promising_forms(const TermLibrary& library, const SparseFit& model) {
  std::vector<bool> is_curved(library.channels, !model.is_deterministic);
  for (const Place& place : model.places) {
    const std::vector<int> channels = library[place.term].channels();
    for (const int c : channels) is_curved[c] = is_curved[c] || channels.size() > 1;
  }
  for (const UsedForm& used : model.forms) {
    for (const int c : used.form->arguments) is_curved[c] = true;
  }
  Forms forms = library.forms;
  std::erase_if(forms, [&](const auto& form) {
    return form->rank > 0 &&
           std::ranges::none_of(form->arguments, [&](int c) { return is_curved[c]; });
  });
  return forms;
}

bool have_same_forms(const std::vector<UsedForm>& some, const std::vector<UsedForm>& others) {
  return std::ranges::is_permutation(some, others, [](const UsedForm& one, const UsedForm& other) {
    return one.form == other.form && one.terms == other.terms;
  });
}

/// With one more form, or with another in the place of one. The best come first.
std::vector<SumOfTerms> propose(const FormSearch& search, const SumOfTerms& present,
                                const Forms& forms, const Executor& executor) {
  std::vector<SumOfTerms> all = search.extend(present, forms, executor);

  for (std::size_t f = 0; f < present.forms.size(); ++f) {
    SumOfTerms without = present;
    without.forms.erase(without.forms.begin() + static_cast<std::ptrdiff_t>(f));
    Forms others = forms;
    std::erase_if(others, [&](const auto& form) {
      return form == present.forms[f].form || form->arguments != present.forms[f].form->arguments;
    });
    std::ranges::move(search.extend(without, others, executor), std::back_inserter(all));
  }
  std::ranges::stable_sort(all, {}, &SumOfTerms::cost);
  all.resize(std::min<std::size_t>(all.size(), kTrials));
  executor.for_each(static_cast<int>(all.size()), [&](int k) { all[k] = search.polish(all[k]); });
  all.push_back(present);
  std::ranges::stable_sort(all, {}, &SumOfTerms::cost);
  return all;
}

std::optional<SparseFit> fitted_in_full(const TermSearch& search, const SparseFit& model,
                                        const SumOfTerms& sum) {
  SparseFit trial{model.fit, sum.places, sum.forms};
  const std::vector<UsedForm> known = with_weights(model.forms, model.fit.now.weights);
  trial.forms.insert(trial.forms.end(), known.begin() + std::ssize(with_terms(known)), known.end());
  Eigen::VectorXd weights(std::ssize(sum.places) + weights_of(trial.forms).size());
  weights << sum.weights.head(std::ssize(sum.places)), weights_of(trial.forms);
  const TermsLaw field = search.field_of(trial);
  trial.fit.now.damping = 0;
  if (!trial.fit.try_weights(field, weights)) return {};
  trial.fit.converge(field, 8, kSettledDeviance);
  if (!std::isfinite(trial.fit.now.deviance)) return {};
  trial = search.improve(std::move(trial));
  trial.forms = with_weights(trial.forms, trial.fit.now.weights);
  // One that has left its bounds only stands in for a simpler form, or has a pole.
  for (const UsedForm& used : trial.forms) {
    if (!used.form->admits(used.constants)) return {};
  }
  return trial;
}

}  // namespace

Grown grow_terms(const TermSearch& search, SparseFit model, bool beyond, const Executor& executor) {
  const TermLibrary& library = search.library();
  const auto cost = [&](const SparseFit& own) { return search.cost_on_any_grid(own); };
  const int most_rounds = 3 + 2 * model.fit.now.noise.outputs();

  Grown grown{model, {}};
  std::vector<SparseFit> tried{model};
  for (int round = 0; round < most_rounds && !search.is_spent(model); ++round) {
    const Forms forms = promising_forms(library, model);
    if (forms.empty() || !std::isfinite(cost(model))) break;
    const AroundStates here(search, model);
    const auto scope = scope_of(library, model);
    const FormSearch proposer(here.regression, search.penalties(model),
                              open_places(library, model, scope), scope,
                              [&](double work) { return search.is_spent(model, work); });
    const SumOfTerms present = proposer.polish({model.places, with_terms(model.forms)});
    const std::vector<SumOfTerms> proposals = propose(proposer, present, forms, executor);
    model.fit.add_work(proposer.work());
    // While much is missing, any great gain will do, since a later round can replace a form.
    const auto has_leapt = [&] {
      return !tried.back().is_deterministic && cost(tried.back()) < cost(model) - kLeap;
    };
    for (const SumOfTerms& sum : proposals | std::views::take(kTrials)) {
      if (has_leapt() || (tried.size() > 1 && search.is_spent(model))) break;
      if (sum.cost > proposals[0].cost + kHopeless + (present.cost - proposals[0].cost) / 4) break;
      if (std::ranges::any_of(tried, [&](const SparseFit& own) {
            return own.places == sum.places && have_same_forms(with_terms(own.forms), sum.forms);
          }))
        continue;
      if (auto trial = fitted_in_full(search, model, sum)) tried.push_back(*trial);
    }
    if (beyond && !has_leapt() && library.size() > library.allowed()) {
      const auto others = search.alternatives(model, true);
      // Only if it promises as much as a form does.
      if (!others.empty() && others[0].loss < std::min(0.0, proposals[0].cost - present.cost) / 2) {
        SparseFit& trial = tried.emplace_back(search.improve(model, true));
        trial.forms = with_weights(trial.forms, trial.fit.now.weights);
      }
    }
    const SparseFit& best = *std::ranges::min_element(tried, {}, cost);
    if (!(cost(best) < cost(model) - 1)) break;
    grown = {model = best, {}, true};
  }
  std::ranges::stable_sort(tried, {}, cost);
  for (const SparseFit& other : tried) {
    const auto is_like = [&](const SparseFit& own) {
      return std::ranges::is_permutation(own.forms, other.forms, {}, &UsedForm::form,
                                         &UsedForm::form);
    };
    if (cost(other) < cost(model) + kCloseRival && !is_like(model) &&
        std::ranges::none_of(grown.rivals, is_like))
      grown.rivals.push_back(other);
  }
  return grown;
}

}  // namespace nearflow
