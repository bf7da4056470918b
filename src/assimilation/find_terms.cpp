#include "assimilation/find_terms.hpp"

#include <fmt/format.h>

#include <set>

#include "assimilation/find_diffusion.hpp"
#include "assimilation/grow_terms.hpp"
#include "assimilation/links.hpp"

namespace nearflow {
namespace {

/// The search needs no more rows to a time scale than this.
constexpr double kEnoughRowsInCycle = 100;
/// What terms of a higher degree must gain beyond their price, to show that a library lacks some.
constexpr double kLeastGainOfProbe = 10;
/// Sums with more terms than this in each equation, and than a third of the library, approximate
/// some other function.
constexpr int kFewTerms = 6;
constexpr std::size_t kMostDoubts = 3;

Observations part_to_search(const Observations& all, double period, double most_values) {
  constexpr int kStretches = 8;
  const auto values = static_cast<double>(all.series.points.values.size());
  if (values <= most_values) return all;
  const int stride = all.is_map ? 1
                                : static_cast<int>(std::clamp(period / kEnoughRowsInCycle, 1.0,
                                                              std::ceil(values / most_values)));
  const Series kept =
      hold_out(all.series, std::min(1.0, most_values * stride / values), kStretches).held_out;
  Observations part = all.with(kept.part({}));
  part.step *= stride;
  for (const Range& run : kept.runs)
    part.series.append(
        Series::of_equal_runs(kept.points.part(run).every(stride), divide_up(run.count, stride)));
  return part;
}

std::string list_of(const std::vector<Place>& places, const TermLibrary& library,
                    const std::vector<std::string>& variables) {
  std::vector<std::string> parts;
  parts.reserve(places.size());
  for (const Place& place : places)
    parts.push_back(fmt::format("{} in the equation of {}", library.name(place.term),
                                variables[place.equation]));
  return fmt::format("{}", fmt::join(parts, " and "));
}

FoundEquations equations_with(const TermsProblem& problem, const TermLibrary& library,
                              const std::vector<Place>& places,
                              const std::vector<UsedForm>& forms) {
  Equations system{problem.variables,
                   std::vector<std::string>(problem.variables.size()),
                   {},
                   problem.inputs,
                   problem.rows.is_map ? problem.rows.step : 0};
  system.angles = problem.library.angles;
  // A window moves on by one sample, and its last sample is the one that has equations.
  const int channels = problem.rows.series.points.dimension;
  const int first = (problem.rows.lags - 1) * channels;
  for (int c = 0; c < first; ++c) system.equations[c] = system.coordinates()[c + channels];
  for (int c = 0; c < problem.form.derivatives; ++c) system.equations[c] = system.variables[c + 1];
  return written_out(std::move(system), first, library, places, forms);
}

/// Equations that leave only noise may still be a mere approximation, or one of several.
void question(const TermSearch& search, const SparseFit& model, const TermLibrary& library,
              bool is_complete, FoundEquations& found) {
  const std::vector<std::string>& names = found.system.variables;
  for (const auto& other : library.size() > library.allowed()
                               ? search.alternatives(model, true)
                               : std::vector<TermSearch::Alternative>()) {
    std::vector<Place> beyond = other.added;
    std::erase_if(beyond, [&](const Place& place) { return place.term < library.allowed(); });
    if (beyond.empty() || other.loss > -kLeastGainOfProbe) continue;
    beyond.resize(1);
    found.short_equations = {names[beyond[0].equation]};
    found.shortfall =
        fmt::format("terms beyond it explain more, such as {}", list_of(beyond, library, names));
    return;
  }
  if (is_complete) return;
  for (const auto& other : search.alternatives(model, false)) {
    if (other.loss > kCloseRival || found.doubts.size() == kMostDoubts) break;
    const std::string added = list_of(other.added, library, names);
    const std::string dropped = list_of(other.dropped, library, names);
    found.doubts.push_back(fmt::format(
        "the data fits about as well {}{}{}", added.empty() ? "without " : "with " + added,
        added.empty() || dropped.empty() ? "" : ", in place of ", dropped));
  }
}

std::ptrdiff_t count_weights(const SparseFit& model) {
  return std::ssize(model.places) + weights_of(model.forms).size();
}

bool is_dense(const SparseFit& model, const TermLibrary& library) {
  const int equations = model.fit.now.noise.outputs() - library.form.derivatives;
  return count_weights(model) > equations * std::max(kFewTerms, library.allowed() / 3);
}

/// Hidden derivatives start as those of the smoothed variables.
ParametricFit first_fit(const Observations& rows, const TermsProblem& problem) {
  ParametricFit fit(rows, problem.outputs(), problem.noise);
  Series& states = fit.now.states;
  const Scaling& scaling = rows.scaling;
  for (int c = 0; c < problem.form.derivatives; ++c) {
    for (const Range& run : states.runs) {
      for (const int i : run.indices()) {
        const int before = std::max(run.first, i - 1);
        const int after = std::min(run.end() - 1, i + 1);
        states.points[i][c + 1] = (states.points[after][c] - states.points[before][c]) /
                                  (std::max(1, after - before) * fit.grid().step) * scaling.std[c] /
                                  scaling.std[c + 1];
      }
    }
    fit.now.noise.process[c] = fit.now.noise.least_process(c);
  }
  fit.now.noise.exact_outputs = problem.form.derivatives;
  return fit;
}

std::shared_ptr<const TermLibrary> library_for(const TermsProblem& problem,
                                               const ParametricFit& start) {
  const Observations& grid = start.grid();
  return std::make_shared<TermLibrary>(
      Equations{problem.variables, {}, {}, problem.inputs}.coordinates(), problem.library,
      in_own_units(windows_of(start.states_at_rows().points, grid.lags), grid.scaling_of_window()),
      problem.form);
}

/// It keeps its library alive.
std::shared_ptr<const ParametricField> field_at(const std::shared_ptr<const TermLibrary>& library,
                                                int equations, const std::vector<Place>& places,
                                                const std::vector<UsedForm>& forms) {
  const auto both = std::make_shared<std::pair<std::shared_ptr<const TermLibrary>, TermsField>>(
      library, TermsField(*library, equations, places, forms));
  return {both, &both->second};
}

FittedField judged(const TermsProblem& problem, const std::shared_ptr<const TermLibrary>& library,
                   SparseFit model) {
  const auto field = field_at(library, problem.outputs(), model.places, model.forms);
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

/// Of the filter's columns, those of the forms come after the places.
std::vector<Place> places_among(const std::vector<Place>& places, std::vector<int> chosen) {
  std::erase_if(chosen, [&](int column) { return column >= std::ssize(places); });
  return places_at(places, chosen);
}

/// The filter's problem for terms that need process noise, which may give way to other `places`.
DiffusionProblem under_noise(const TermsProblem& problem, const Observations& rows,
                             const std::shared_ptr<const TermLibrary>& library,
                             const SparseFit& model, const std::vector<Place>& places) {
  const Prices prices{*library, problem.outputs(), model.fit.values()};
  const Observations& searched = model.fit.grid();
  DiffusionProblem asked{rows,
                         rows.series.points,
                         problem.period * problem.rows.step / rows.step,
                         model.fit.now.noise,
                         1,
                         Eigen::VectorXd::Constant(
                             std::ssize(places) + weights_of(model.forms).size(), kAlwaysKept / 2),
                         [library, places, forms = model.forms,
                          d = problem.outputs()](const std::vector<int>& chosen) {
                           return field_at(library, d, places_among(places, chosen), forms);
                         },
                         {{}, model.fit.now.weights}};
  for (double& noise : asked.noise.process) noise *= std::sqrt(rows.step / searched.step);
  for (int k = 0; k < asked.prices.size(); ++k) {
    const bool is_place = k < std::ssize(places);
    if (is_place && !problem.is_rotated) asked.prices(k) = prices.of_place(places[k]);
    if (!is_place || std::ranges::binary_search(model.places, places[k]))
      asked.first.columns.push_back(k);
  }
  return asked;
}

std::optional<DriftAndDiffusion> add_diffusion_to_terms(
    const TermsProblem& problem, const std::shared_ptr<const TermLibrary>& library,
    const SparseFit& model, const Executor& executor) {
  // Each costs a pass of the filter.
  constexpr int kMostOthers = 20;
  const int d = problem.outputs();
  std::set<Place> open(model.places.begin(), model.places.end());
  const int given = problem.form.derivatives;
  if ((d - given) * library->allowed() <= kMostOthers && !problem.is_rotated) {
    for (int k = given * library->allowed(); k < d * library->allowed(); ++k)
      open.insert({k / library->allowed(), k % library->allowed()});
  } else if (!problem.is_rotated) {
    for (const auto& other : TermSearch(*library, INFINITY, executor).alternatives(model, false)) {
      if (open.size() + other.added.size() <= model.places.size() + kMostOthers)
        open.insert(other.added.begin(), other.added.end());
    }
  }
  const std::vector<Place> places(open.begin(), open.end());
  auto driven = find_diffusion(
      under_noise(problem, part_to_search(problem.rows, problem.period, kMostFilteredValues),
                  library, model, places),
      [&](const std::vector<int>& chosen) {
        return std::pair(
            equations_with(problem, *library, places_among(places, chosen), model.forms),
            Eigen::VectorXd::Ones(std::ssize(chosen)).eval());
      },
      executor);
  if (driven && driven->hints_at_colour &&
      model.fit.mistakes_colour_for_kicks(*field_at(library, d, model.places, model.forms),
                                          executor))
    return {};
  return driven;
}

/// Forms are sought on a few of the rows, and must then prove better on all that were searched.
/// Gives the equations that fit about as well, in words.
std::vector<std::string> take_on_forms(const TermsProblem& problem, const TermLibrary& library,
                                       const ParametricFit& start, SparseFit& model,
                                       const Executor& executor) {
  constexpr double kMostValuesForForms = 5000, kShareOfForms = 2;
  const TermSearch search(library, INFINITY, executor);
  const Observations few = part_to_search(problem.rows, problem.period, kMostValuesForForms);
  const bool is_part = few.series.points.size() < start.states_at_rows().points.size();
  Grown grown =
      grow_terms(search, is_part ? search.transfer(model, first_fit(few, problem), 0) : model,
                 problem.library.grows, kShareOfForms * problem.most_work, executor);
  std::vector<SparseFit> all = std::move(grown.rivals);
  all.resize(std::min(all.size(), kMostDoubts), model);
  if (grown.has_changed) all.push_back(std::move(grown.model));
  if (is_part) {
    for (SparseFit& own : all) own = search.transfer(own, start, TermSearch::kMostChanges);
  }
  all.insert(all.begin(), model);
  // Under process noise the states are smoother than the true ones, which bends a straight law.
  const auto cost = [&](const SparseFit& own) {
    const bool has_grown =
        problem.library.grows &&
        (!own.forms.empty() || std::ranges::any_of(own.places, [&](const Place& place) {
          return place.term >= library.allowed();
        }));
    return search.cost_on_any_grid(own) +
           (has_grown && !own.is_deterministic ? kLeastGainOfProcessNoise : 0);
  };
  std::ranges::stable_sort(all, {}, cost);
  model = all[0];
  model.forms = with_weights(model.forms, model.fit.now.weights);
  std::vector<std::string> doubts;
  const FoundEquations best = equations_with(problem, library, model.places, model.forms);
  for (const SparseFit& other : std::span(all).subspan(1)) {
    if (cost(other) > cost(model) + kCloseRival || (other.forms.empty() && model.forms.empty()))
      continue;
    FoundEquations rival = equations_with(problem, library, other.places, other.forms);
    for (int k = 0; auto& weight : rival.weights) weight.value = other.fit.now.weights(k++);
    const std::vector<std::string> sides = rival.right_sides(3);
    std::vector<std::string> parts;
    for (std::size_t c = 0; c < sides.size(); ++c) {
      const auto terms = [&](const FoundEquations& found) {
        std::set<std::string> own;
        for (const auto& weight : found.weights) {
          if (weight.variable == problem.variables[c]) own.insert(weight.term);
        }
        return own;
      };
      if (terms(rival) != terms(best))
        parts.push_back(fmt::format("{}{} = {}", problem.variables[c],
                                    problem.rows.is_map ? "[next]" : "'", sides[c]));
    }
    const std::string doubt =
        fmt::format("the data fits about as well with {}", fmt::join(parts, " and "));
    if (!parts.empty() && std::ranges::count(doubts, doubt) == 0) doubts.push_back(doubt);
  }
  return doubts;
}

}  // namespace

FittedField find_terms(const TermsProblem& problem, const Executor& executor) {
  TermLibrary::check(Equations{problem.variables, {}, {}, problem.inputs}.coordinates(),
                     problem.library,
                     static_cast<int>(problem.rows.series.window_starts(1).size()));
  const Observations part = part_to_search(problem.rows, problem.period, problem.most_values);
  const ParametricFit start = first_fit(part, problem);
  const auto library = library_for(problem, start);
  const TermSearch search(*library, problem.most_work, executor);
  const auto leaves_kicks = [&](const SparseFit& own) {
    if (problem.seeks_noise) return true;
    if (!std::isfinite(own.fit.now.deviance) || is_dense(own, *library)) return false;
    const DiffusionProblem asked = under_noise(problem, part, library, own, own.places);
    const Whiteness white = DiffusionFit(asked, executor).whiteness();
    return white.is_noise() && !white.by_state.is_plain();
  };
  bool is_complete = problem.is_rotated;
  SparseFit searched =
      is_complete ? search.find_complete(start, false) : search.find(start, leaves_kicks);
  if (!is_complete && !problem.seeks_noise)
    searched = search.find_better(start, std::move(searched));
  if (problem.seeks_noise && searched.is_deterministic) return {};
  std::vector<std::string> other_forms;
  if (!is_complete && !problem.seeks_noise && !library->forms.empty() &&
      std::isfinite(searched.fit.now.deviance))
    other_forms = take_on_forms(problem, *library, start, searched, executor);
  if (!is_complete && searched.is_deterministic && is_dense(searched, *library)) {
    // A whole degree that is enough, while a higher one is on offer, approximates nothing.
    SparseFit whole = TermSearch(*library, INFINITY, executor).find_complete(start, true);
    is_complete =
        whole.is_deterministic && std::ssize(whole.places) < problem.outputs() * library->allowed();
    if (is_complete) searched = std::move(whole);
  }
  const bool was_cut_short = !searched.is_deterministic && search.is_spent(searched);
  // Far more rows than were searched sharpen the coefficients, but are too dear to weigh terms on.
  const bool is_large = problem.rows.series.points.size() > 3 * part.series.points.size();
  SparseFit model = searched;
  if (model.is_deterministic && part.series.points.size() < problem.rows.series.points.size())
    model = search.transfer(model, first_fit(problem.rows, problem),
                            is_large || is_complete ? 0 : TermSearch::kMostChanges);

  FittedField fitted = judged(problem, library, model);
  std::string& shortfall = fitted.found.shortfall;
  const bool approximates = !is_complete && is_dense(model, *library);
  if (shortfall.empty() && approximates)
    shortfall = fmt::format("it takes {} terms, which approximate some other function",
                            fitted.found.with_role(FoundEquations::Role::kPlain).size());
  if (shortfall.empty())
    question(search, is_large ? searched : model, *library, is_complete, fitted.found);
  if (shortfall.empty()) {
    fitted.found.doubts.insert(fitted.found.doubts.begin(), other_forms.begin(), other_forms.end());
    if (!is_complete) fitted.found.links = find_links(search, is_large ? searched : model);
  }
  if (was_cut_short) shortfall += ". That is as far as a brief search came; --models terms goes on";
  for (const std::string& term : library->redundant())
    fitted.found.doubts.push_back(
        fmt::format("on this data {} is a sum of other terms, so it was left out", term));
  if (!model.is_deterministic && !approximates && std::isfinite(model.fit.now.deviance))
    fitted.with_diffusion = std::bind_front(add_diffusion_to_terms, problem, library, model);
  return fitted;
}

std::vector<FittedField> find_lagged_terms(const TermsProblem& problem, const Executor& executor) {
  const Observations part = part_to_search(problem.rows, problem.period, problem.most_values);
  const ParametricFit start = first_fit(part, problem);
  const auto library = library_for(problem, start);
  const TermSearch search(*library, problem.most_work, executor);
  std::vector<SparseFit> models{search.find(start, [](const SparseFit& /*any*/) { return true; })};
  if (!models[0].is_deterministic) models.push_back(search.as_free_run(models[0]));
  std::vector<FittedField> all;
  for (SparseFit& model : models) {
    if (!std::isfinite(model.fit.now.deviance)) continue;
    const bool is_free_run = model.fit.now.noise.holds_process;
    if (part.series.points.size() < problem.rows.series.points.size()) {
      ParametricFit whole = first_fit(problem.rows, problem);
      const TermsField field = search.field_of(model);
      whole.now.weights = model.fit.now.weights;
      whole.anneal_to(field, model.fit.now.noise, 1);
      whole.now.noise.holds_process = is_free_run;
      whole.converge(field, 8, 10 * kSettledDeviance, executor);
      model.fit = std::move(whole);
    }
    model.is_deterministic |= is_free_run;
    if (std::isfinite(model.fit.now.deviance)) all.push_back(judged(problem, library, model));
  }
  return all;
}

}  // namespace nearflow
