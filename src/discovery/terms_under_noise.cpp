// Terms that need process noise, as the drift of a system that noise may drive.
#include "discovery/terms_under_noise.hpp"

#include "discovery/find_diffusion.hpp"

namespace nearflow {
namespace {

/// Of the filter's columns, those of the forms come after the places.
std::vector<Place> places_among(const std::vector<Place>& places, std::vector<int> chosen) {
  std::erase_if(chosen, [&](int column) { return column >= std::ssize(places); });
  return places_at(places, chosen);
}

/// The filter's problem for terms that need process noise, which may give way to other `places`.
DiffusionProblem under_noise(const TermsProblem& problem, const Observations& rows,
                             const std::shared_ptr<const TermLibrary>& library,
                             const SparseFit& model, const std::vector<Place>& places) {
  const Penalties penalties{*library, problem.outputs(), model.fit.values()};
  const Observations& searched = model.fit.grid();
  DiffusionProblem asked{
      rows,
      rows.series.points,
      problem.period * problem.rows.step / rows.step,
      model.fit.now.noise,
      1,
      Eigen::VectorXd::Constant(std::ssize(places) + weights_of(model.forms).size(), kAlwaysKept),
      [library, places, forms = model.forms,
       d = problem.outputs()](const std::vector<int>& chosen) {
        return std::make_shared<TermsLaw>(*library, d, places_among(places, chosen), forms);
      },
      {{}, model.fit.now.weights}};
  for (double& noise : asked.noise.process) noise *= std::sqrt(rows.step / searched.step);
  for (int k = 0; k < asked.penalties.size(); ++k) {
    const bool is_place = k < std::ssize(places);
    if (is_place && !problem.is_rotated) asked.penalties(k) = penalties.of_place(places[k]);
    if (!is_place || std::ranges::binary_search(model.places, places[k]))
      asked.first.columns.push_back(k);
  }
  return asked;
}

}  // namespace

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
  if (driven && !driven->is_approximate && driven->hints_at_colour &&
      model.fit.mistakes_colour_for_process_noise(TermsLaw(*library, d, model.places, model.forms)))
    return {};
  return driven;
}

}  // namespace nearflow
