// Sparse identification of equations, from a library of terms to a judged result.
#include "discovery/find_terms.hpp"

#include <fmt/format.h>

#include "discovery/doubts.hpp"
#include "discovery/grow_terms.hpp"
#include "discovery/hypothesis.hpp"
#include "discovery/links.hpp"
#include "discovery/origin_search.hpp"
#include "discovery/terms_under_noise.hpp"

namespace nearflow {
namespace {

std::ptrdiff_t count_weights(const SparseFit& model) {
  return std::ssize(model.places) + weights_of(model.forms).size();
}

int most_weights(const SparseFit& model, const TermLibrary& library) {
  return (model.fit.now.noise.outputs() - library.form.derivatives) *
         std::max(kFewTerms, library.allowed() / 3);
}

bool is_dense(const SparseFit& model, const TermLibrary& library) {
  return count_weights(model) > most_weights(model, library);
}

FittedField judged(const TermsProblem& problem, const std::shared_ptr<const TermLibrary>& library,
                   SparseFit model) {
  const auto field =
      std::make_shared<TermsLaw>(*library, problem.outputs(), model.places, model.forms);
  const std::optional<QuadraticModel> near = model.fit.expand(*field);
  FittedField fitted{equations_with(problem, *library, model.places, model.forms),
                     field,
                     std::make_shared<ParametricFit>(model.fit),
                     Eigen::VectorXd::Ones(count_weights(model)),
                     {}};
  fitted.take_estimates(near);
  fitted.judge(model.is_deterministic, problem.period * problem.rows.step /
                                           (model.fit.grid().step * model.fit.grid().substeps));
  return fitted;
}

/// Forms are sought on a few of the rows, and must then prove better on all that were searched.
/// Gives the equations that fit about as well, in words.
std::vector<std::string> take_on_forms(Hypothesis& own, const Executor& executor) {
  const TermsProblem& problem = own.problem;
  const TermLibrary& library = *own.library;
  const ParametricFit& start = own.start;
  SparseFit& model = own.model;
  const TermSearch search(library, start.work() + problem.most_work, executor, problem.report);
  const Observations few = part_to_search(problem.rows, problem.period, kValuesOfTrial);
  const bool is_part = few.series.points.size() < start.states_at_rows().points.size();
  const ParametricFit fresh = first_fit(few, problem, executor);
  fresh.add_work(start.work());
  SparseFit small = is_part ? search.transfer(model, fresh, 0) : model;
  const double before = search.cost_on_any_grid(small);
  small = search.find_better(is_part ? fresh : start, std::move(small));
  const bool is_better = search.cost_on_any_grid(small) < before - kCloseRival;
  if (!is_part) model = small;
  Grown grown = grow_terms(search, small, problem.library.grows, executor);
  grown.has_changed |= is_part && is_better;
  std::vector<SparseFit> all = std::move(grown.rivals);
  all.resize(std::min(all.size(), kMostDoubts), model);
  if (grown.has_changed) all.push_back(std::move(grown.model));
  // A map's states are tied by its terms alone, so wrong ones can bend them beyond repair.
  if (SparseFit bare{is_part ? fresh : start, {}};
      problem.rows.is_map && !search.is_spent(bare) &&
      bare.fit.try_weights(search.field_of(bare), {})) {
    grown = grow_terms(search, bare, problem.library.grows, executor);
    if (grown.has_changed) all.push_back(std::move(grown.model));
  }
  if (is_part) {
    for (SparseFit& other : all) other = search.transfer(other, start, TermSearch::kMostChanges);
  }
  all.insert(all.begin(), model);
  // Under process noise the states are smoother than the true ones, which bends a straight law.
  const auto cost = [&](const SparseFit& one) {
    const bool has_grown =
        problem.library.grows &&
        (!with_terms(one.forms).empty() || std::ranges::any_of(one.places, [&](const Place& place) {
          return place.term >= library.allowed();
        }));
    return search.cost_on_any_grid(one) +
           (has_grown && !one.is_deterministic ? kLeastGainOfProcessNoise : 0);
  };
  std::ranges::stable_sort(all, {}, cost);
  model = all[0];
  model.forms = with_weights(model.forms, model.fit.now.weights);
  std::vector<std::string> doubts;
  const FoundEquations best = equations_with(problem, library, model.places, model.forms);
  for (const SparseFit& other : std::span(all).subspan(1)) {
    if (cost(other) > cost(model) + kCloseRival ||
        (with_terms(other.forms).empty() && with_terms(model.forms).empty()))
      continue;
    FoundEquations rival = equations_with(problem, library, other.places, other.forms);
    for (int k = 0; auto& weight : rival.weights) weight.value = other.fit.now.weights(k++);
    const std::string doubt = doubt_by_rival(best, rival);
    if (!doubt.empty() && std::ranges::count(doubts, doubt) == 0) doubts.push_back(doubt);
  }
  return doubts;
}

/// Terms that have been searched for, with the other equations that fit about as well.
struct Searched : Hypothesis {
  std::vector<std::string> other_forms = {};
  bool is_complete = false;
};

void grow(Searched& own, const Executor& executor) {
  const double before = own.cost();
  own.other_forms = take_on_forms(own, executor);
  if (own.cost() < before) try_instrument(own, executor);
}

/// The best terms that do not read the time, and after them any better ones that do.
std::vector<Searched> search_under(const TermsProblem& problem, const Executor& executor) {
  Searched own{{problem, executor}, {}, problem.is_rotated};
  own.model = own.is_complete ? own.search(executor).find_complete(own.start, false)
                              : own.search(executor).find(own.start);
  if (own.is_complete || (problem.seeks_noise && own.model.is_deterministic)) return {own};
  if (!problem.form.centre.empty()) try_origins(own, false, executor);
  std::vector<Hypothesis> starts;
  if (const auto closer = problem.seeks_noise ? std::nullopt : try_instrument(own, executor))
    starts.push_back(*closer);
  // Forms that only stand in for the time would mislead the search with it.
  starts.push_back(own);
  if (!problem.seeks_noise) grow(own, executor);
  std::vector all{own};
  if (!with_terms(own.model.forms).empty()) starts.push_back(own);
  for (const Hypothesis& from : starts) {
    if (all.back().model.is_deterministic) break;
    if (const auto timed = try_time(from, executor)) {
      Searched other{*timed};
      if (!problem.seeks_noise) try_instrument(other, executor);
      if (!problem.seeks_noise) grow(other, executor);
      // Any one column is some function of the time, which the rivals of chaos describe.
      const bool may_stand = other.model.is_deterministic
                                 ? problem.outputs() - problem.form.derivatives > 1
                                 : !has_distortion(other.model.forms);
      if (may_stand && other.cost() < all.back().cost() - kCloseRival)
        all = {own, std::move(other)};
    }
  }
  for (Searched& one : all) {
    if (one.model.is_deterministic && is_dense(one.model, *one.library)) {
      // A whole degree that is enough, while a higher one is on offer, approximates nothing.
      SparseFit whole = TermSearch(*one.library, INFINITY, executor).find_complete(one.start, true);
      one.is_complete = whole.is_deterministic &&
                        std::ssize(whole.places) < problem.outputs() * one.library->allowed();
      if (one.is_complete) one.model = std::move(whole);
    }
    // Under process noise, the terms that an origin would save may yet give way to a diffusion.
    if (!one.is_complete && (one.model.is_deterministic || !problem.form.centre.empty()))
      try_origins(one, true, executor);
  }
  return all;
}

FittedField concluded(const Searched& own, const Executor& executor) {
  const auto& [problem, start, library, searched] = static_cast<const Hypothesis&>(own);
  const TermSearch search = own.search(executor);
  const std::size_t part = start.states_at_rows().points.size();
  const bool was_cut_short = !searched.is_deterministic && search.is_spent(searched);
  // Far more rows than were searched sharpen the coefficients, but are too dear to weigh terms on.
  const bool is_large = problem.rows.series.points.size() > 3 * part;
  SparseFit model = searched;
  if (model.is_deterministic && part < problem.rows.series.points.size())
    model = search.transfer(model, first_fit(problem.rows, problem, executor),
                            is_large || own.is_complete ? 0 : TermSearch::kMostChanges);

  FittedField fitted = judged(problem, library, model);
  std::string& shortfall = fitted.found.shortfall;
  const bool approximates = !own.is_complete && is_dense(model, *library);
  fitted.found.is_nearly_right &= !approximates;
  if (shortfall.empty() && approximates)
    shortfall = fmt::format("it takes {} terms, which approximate some other function",
                            fitted.found.with_role(FoundEquations::Role::kPlain).size());
  if (shortfall.empty())
    question(search, is_large ? searched : model, own.is_complete, fitted.found);
  if (shortfall.empty()) {
    fitted.found.doubts.insert(fitted.found.doubts.begin(), own.other_forms.begin(),
                               own.other_forms.end());
    if (!own.is_complete)
      fitted.found.links = find_links(search, is_large ? searched : model, fitted);
  }
  if (was_cut_short) shortfall += ". That is as far as a brief search came; --models terms goes on";
  for (const std::string& term : library->redundant())
    fitted.found.doubts.push_back(
        fmt::format("on this data {} is a sum of other terms, so it was left out", term));
  // Each weight costs the filter a pass in each iteration, and a long approximation seldom repays
  // that.
  if (model.is_deterministic || !std::isfinite(model.fit.now.deviance) ||
      (approximates && count_weights(model) > 4L * kFewTerms))
    return fitted;
  fitted.with_diffusion = [asked = problem, terms = library, model](const Executor& threads) {
    // Shared noise, too, takes many terms to mimic, so they are counted once it has had its part.
    auto driven = add_diffusion_to_terms(asked, terms, model, threads);
    if (driven)
      driven->is_approximate |= std::ssize(driven->found.with_role(FoundEquations::Role::kPlain)) >
                                most_weights(model, *terms);
    return driven;
  };
  return fitted;
}

}  // namespace

FittedField find_terms(const TermsProblem& problem, const Executor& executor) {
  TermLibrary::check(Equations{problem.variables, {}, {}, problem.inputs}.coordinates(),
                     problem.library,
                     static_cast<int>(problem.rows.series.window_starts(1).size()));
  std::vector<TermsProblem> problems{centred_beyond(problem, kLostFromZero),
                                     centred_beyond(problem, kFarFromZero)};
  if (problems[0].form.centre == problems[1].form.centre) problems.pop_back();
  std::vector<std::vector<Searched>> found(problems.size());
  executor.for_each(static_cast<int>(found.size()),
                    [&](int k) { found[k] = search_under(problems[k], executor); });
  const std::vector<Searched>& best =
      *std::ranges::min_element(found, {}, [](const auto& all) { return all.back().cost(); });
  if (problem.seeks_noise && best.back().model.is_deterministic) return {};
  FittedField fitted = concluded(best.back(), executor);
  if (best.size() == 1 || fitted.found.shortfall.empty()) return fitted;
  // Unless a diffusion bears it out, time only stands for what the terms lack.
  FittedField timeless = concluded(best[0], executor);
  if (!fitted.with_diffusion) return timeless;
  timeless.with_diffusion = [timed = fitted.with_diffusion,
                             plain = timeless.with_diffusion](const Executor& threads) {
    auto driven = timed(threads);
    if (driven && !driven->is_approximate && reads_time(driven->found)) return driven;
    return plain ? plain(threads) : std::nullopt;
  };
  return timeless;
}

std::vector<FittedField> find_lagged_terms(const TermsProblem& problem, const Executor& executor) {
  const Observations part = part_to_search(problem.rows, problem.period, problem.most_values);
  const ParametricFit start = first_fit(part, problem, executor);
  const auto library = library_for(problem, start);
  const TermSearch search(*library, problem.most_work, executor);
  std::vector<SparseFit> models{search.find(start)};
  if (!models[0].is_deterministic) models.push_back(search.as_free_run(models[0]));
  std::vector<FittedField> all;
  for (SparseFit& model : models) {
    if (!std::isfinite(model.fit.now.deviance)) continue;
    const bool is_free_run = model.fit.now.noise.holds_process;
    if (part.series.points.size() < problem.rows.series.points.size()) {
      ParametricFit whole = first_fit(problem.rows, problem, executor);
      const TermsLaw field = search.field_of(model);
      whole.now.weights = model.fit.now.weights;
      whole.anneal_to(field, model.fit.now.noise, 1);
      whole.now.noise.holds_process = is_free_run;
      whole.converge(field, 8, 10 * kSettledDeviance);
      model.fit = std::move(whole);
    }
    model.is_deterministic |= is_free_run;
    if (std::isfinite(model.fit.now.deviance)) all.push_back(judged(problem, library, model));
  }
  return all;
}

}  // namespace nearflow
