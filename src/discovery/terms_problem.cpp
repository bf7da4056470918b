// A recording in which terms are sought, and what every such search needs of it.
#include "discovery/terms_problem.hpp"

namespace nearflow {

Equations TermsProblem::system() const {
  Equations own{variables,
                std::vector<std::string>(variables.size()),
                {},
                inputs,
                rows.is_map ? rows.step : 0};
  own.angles = library.angles;
  if (form.has_time) own.drive_period = INFINITY;
  return own;
}

Observations part_to_search(const Observations& all, double period, double most_values) {
  // The search needs no more rows to a time scale than this.
  constexpr double kEnoughRowsInCycle = 100;
  constexpr int kStretches = 8;
  const auto values = static_cast<double>(all.series.points.values.size());
  if (values <= most_values) return all;

  const int stride = all.is_map ? 1
                                : static_cast<int>(std::clamp(period / kEnoughRowsInCycle, 1.0,
                                                              std::ceil(values / most_values)));
  const Series kept =
      hold_out(all.series, std::min(1.0, most_values * stride / values), kStretches).held_out;
  Observations part = all.with(kept.every(stride));
  part.step *= stride;
  return part;
}

ParametricFit first_fit(const Observations& rows, const TermsProblem& problem,
                        const Executor& executor) {
  ParametricFit fit(rows, problem.outputs(), executor, problem.noise);
  Series& states = fit.now.states;
  const Scaling& scaling = rows.scaling;
  for (int c = 0; c < problem.form.derivatives; ++c) {
    for (const Range& run : states.runs) {
      for (const int i : run.indices()) {
        const int before = std::max(run.first, i - 1);
        const int after = std::min(run.end() - 1, i + 1);
        states.points[i][c + 1] =
            (states.points[after][c] - states.points[before][c]) /
            (states.times.empty() || after == before ? std::max(1, after - before) * fit.grid().step
                                                     : states.times[after] - states.times[before]) *
            scaling.std[c] / scaling.std[c + 1];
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
  TermsForm form = problem.form;
  for (int c = 0; c < problem.outputs(); ++c)
    form.sizes.push_back(grid.scaling.std[c] / (grid.is_map ? 1 : grid.step));
  return std::make_shared<TermLibrary>(
      problem.system().coordinates(), problem.library,
      in_own_units(windows_of(start.states_at_rows().points, grid.lags), grid.scaling_of_window()),
      form);
}

FoundEquations equations_with(const TermsProblem& problem, const TermLibrary& library,
                              const std::vector<Place>& places,
                              const std::vector<UsedForm>& forms) {
  Equations system = problem.system();
  // A window moves on by one sample, and its last sample is the one that has equations.
  const int channels = problem.rows.series.points.dimension;
  const int first = (problem.rows.lags - 1) * channels;
  for (int c = 0; c < first; ++c) system.equations[c] = system.coordinates()[c + channels];
  for (int c = 0; c < problem.form.derivatives; ++c) system.equations[c] = system.variables[c + 1];
  FoundEquations found = written_out(std::move(system), first, library, places, forms);
  found.clock = problem.clock;
  // With a drive alone the system repeats itself, and has an attractor.
  for (int k = 0; const UsedForm& used : problem.form.has_time&& found.drifting().empty()
                                             ? with_terms(forms)
                                             : std::vector<UsedForm>()) {
    if (used.form->arguments == std::vector{channels - 1})
      found.frequency = found.with_role(FoundEquations::Role::kInner)[k].name;
    k += static_cast<int>(used.constants.size());
  }
  return found;
}

}  // namespace nearflow
