// A fit's summary, and the files of its folder.
#include "io/fit_folder.hpp"

#include <fmt/format.h>

#include "core/version.hpp"
#include "dynamics/grid/grid_dynamics.hpp"
#include "dynamics/grid/grid_equations.hpp"
#include "fit/equation_problems.hpp"
#include "io/model_file.hpp"
#include "io/stored_fit.hpp"
#include "io/system_file.hpp"
#include "signal/mixing.hpp"

namespace nearflow {
namespace {

Json describe_links(const std::vector<FoundEquations::Link>& links) {
  Json all;
  for (const auto& link : links)
    all.push_back({{"from", link.from},
                   {"to", link.to},
                   {"present", link.is_present},
                   {"strength", link.is_present ? link.strength : 0},
                   {"error", link.error},
                   {"p_value", link.p_value},
                   {"bound", link.is_present ? NAN : link.strength}});
  return all;
}

/// The keys of a summary that tell of equations. They are null where there are none.
Json describe_equations(const FoundEquations* found) {
  Json keys;
  for (const char* key : {"equations",
                          "equation_variables",
                          "is_map",
                          "terms",
                          "parameters",
                          "correlations",
                          "indistinct",
                          "explains_data",
                          "falls_short",
                          "diffusion",
                          "inner_constants",
                          "links",
                          "functions",
                          "log_likelihood",
                          "starts",
                          "starts_agreeing",
                          "tried",
                          "noise_models",
                          "diffusion_correlation",
                          "noise_memory",
                          "instrument",
                          "drifting",
                          "tipping"})
    keys[key] = nullptr;
  if (found == nullptr) return keys;
  keys.update({{"equations", found->right_sides()},
               {"equation_variables", found->system.variables},
               {"is_map", found->system.step > 0},
               {"explains_data", found->shortfall.empty()},
               {"falls_short", found->short_equations}});
  for (std::size_t c = 0; c < found->diffusion.size(); ++c)
    keys["diffusion"].push_back({{"variable", found->system.variables[c]},
                                 {"expression", found->diffusion[c].expression},
                                 {"value", found->diffusion[c].value},
                                 {"error", found->diffusion[c].error}});
  const std::vector<double>& correlation = found->system.diffusion_correlation;
  for (auto row = correlation.begin(); row != correlation.end();
       row += std::ssize(found->diffusion))
    keys["diffusion_correlation"].push_back(std::vector(row, row + std::ssize(found->diffusion)));
  for (const auto& own : found->instrument())
    keys["instrument"][own.variable][own.what] = {{"value", own.value}, {"error", own.error}};
  for (const auto& own : found->drifting())
    keys["drifting"].push_back({{"variable", own.variable},
                                {"term", own.what},
                                {"rate", own.value},
                                {"error", own.error}});
  for (const auto& own : found->weights) {
    if (own.name == found->memory)
      keys["noise_memory"] = {{"value", own.value}, {"error", own.error}};
  }
  if (found->tipping)
    keys["tipping"] = {{"time", found->tipping->value}, {"error", found->tipping->error}};
  const auto weights = found->with_role(FoundEquations::Role::kPlain);
  if (found->is_sum_of_terms) {
    keys["terms"] = Json::array();
    for (const auto& weight : weights)
      keys["terms"].push_back({{"variable", weight.variable},
                               {"term", found->in_numbers(weight.term)},
                               {"form", weight.term},
                               {"coefficient", weight.value},
                               {"error", weight.error},
                               {"parameter", weight.name}});
    keys["inner_constants"] = Json::object();
    for (const auto& weight : found->with_role(FoundEquations::Role::kInner))
      keys["inner_constants"][weight.name] = {{"value", weight.value}, {"error", weight.error}};
    keys["links"] = describe_links(found->links);
    return keys;
  }
  for (const auto& function : found->functions) {
    Json& own = keys["functions"][function.name] = {
        {"arguments", function.arguments},
        {"expression", function.expression.empty() ? Json() : Json(function.expression)}};
    if (function.arguments.size() == 1)
      own.update({{"points", function.points.values},
                  {"values", function.values},
                  {"errors", function.errors}});
  }
  keys["log_likelihood"] = found->log_likelihood;
  for (const auto& [first, reached] : found->starts)
    keys["tried"].push_back({{"first", first}, {"log_likelihood", reached}});
  if (!found->starts.empty())
    keys.update({{"starts", found->starts.size()}, {"starts_agreeing", found->starts_agreeing}});
  for (const auto& [kind, level] : found->noise_models)
    keys["noise_models"].push_back({{"kind", kind}, {"level", level}});
  keys["indistinct"] = found->indistinct;
  keys["parameters"] = keys["correlations"] = Json::object();
  for (const auto& [name, value] : found->system.parameters)
    keys["parameters"][name] = {{"value", value}, {"error", 0}, {"fixed", true}};
  for (const auto& weight : std::span(found->weights).subspan(weights.size()))
    keys["parameters"].erase(weight.name);
  for (std::size_t k = 0; k < weights.size(); ++k) {
    const auto& weight = weights[k];
    const auto [low, high] = weight.interval.value_or(
        std::array{weight.value - 0.98 * weight.error, weight.value + 0.98 * weight.error});
    Json& own = keys["parameters"][weight.name];
    own.update({{"error", weight.error}, {"fixed", false}, {"low", low}, {"high", high}});
    if (!weight.values.empty()) own.update({{"values", weight.values}, {"errors", weight.errors}});
    for (std::size_t j = 0; j < weights.size(); ++j)
      keys["correlations"][weights[k].name][weights[j].name] =
          found->correlations[k * found->weights.size() + j];
  }
  return keys;
}

/// Terms that fall short, where no equations stand.
Json describe_approximation(const Fit& fit) {
  const FoundEquations* found = fit.approximation();
  if (found == nullptr) return nullptr;
  const Json all = describe_equations(found);
  Json own{{"leaves", found->shortfall}};
  for (const char* key :
       {"equations", "equation_variables", "is_map", "terms", "inner_constants", "falls_short"})
    own[key] = all[key];
  return own;
}

/// The keys of a summary that tell of a grid. They are null where there is none.
Json describe_grid(const Recording& rows, const Fit& fit) {
  Json keys{{"grid", rows.space.shape},
            {"dx", rows.space.is_field() ? Json(rows.space.spacing) : Json()},
            {"boundary", rows.is_open ? "open" : "periodic"},
            {"radius", nullptr},
            {"ends", nullptr},
            {"spectrum_grid", fit.densities.grid},
            {"dimension_density", fit.densities.dimension},
            {"entropy_density", fit.densities.entropy}};
  if (rows.is_on_grid()) {
    keys["columns"] = rows.components;
    if (fit.best() == nullptr) return keys;
    keys["radius"] = static_cast<int>(fit.best()->measures.at("radius"));
    if (const auto& ends = fit.best()->forecaster->stored.model->on_grid()->system().grid.ends;
        !ends.empty())
      keys["ends"] = names_of(ends);
    keys["is_map"] = fit.best()->forecaster->stored.model->is_map();
  } else {
    for (Json& value : keys) value = nullptr;
  }
  return keys;
}

/// The keys of a summary that tell of a network. They are null where none was trained.
Json describe_network(const Candidate* network, const std::string& method) {
  Json keys;
  for (const char* key :
       {"thin", "dimension", "delay", "variables", "samples", "runs", "method", "refits"})
    keys[key] = nullptr;
  if (network == nullptr || !network->flow) return keys;
  const Recording& states = *network->flow;
  return {{"thin", states.thin},
          {"dimension", states.dimension()},
          {"delay", states.delay * states.thin},
          {"variables", states.variables},
          {"samples", states.series().points.size()},
          {"runs", states.series().runs.size()},
          {"method", method},
          {"refits", network->refits}};
}

/// Between all parameters, in the order of their names. It is zero for one that is fixed, or that
/// the data leaves free.
void put_covariance(const FoundEquations& found, Record& arrays) {
  const Parameters& all = found.system.parameters;
  const std::size_t count = found.weights.size();
  if (count == 0 || found.correlations.size() != count * count) return;
  std::vector<std::size_t> places;
  places.reserve(count);
  for (const auto& weight : found.weights)
    places.push_back(std::distance(all.begin(), all.find(weight.name)));
  std::vector<double> covariance(all.size() * all.size());
  for (std::size_t k = 0; k < count * count; ++k) {
    const double own =
        found.correlations[k] * found.weights[k / count].error * found.weights[k % count].error / 4;
    if (std::isfinite(own)) covariance[places[k / count] * all.size() + places[k % count]] = own;
  }
  arrays.put("covariance", extents(all.size(), all.size()), covariance);
}

/// The rows beside their cleaned values, and how a forecast goes on from them.
void put_rows(Fit& fit) {
  const Candidate& best = fit.candidates[0];
  const Measurements& grid = fit.grid;
  Record& arrays = fit.arrays;
  const auto put = [&](const std::string& name, const Points& points) {
    arrays.put(name, extents(points.size(), points.dimension), points.values);
  };
  const auto in_channels = [&](const Points& points) {
    return grid.mixing ? grid.mixing->restore(points) : points;
  };
  arrays.put("rows/time", grid.samples.times);
  arrays.put("rows/runs", static_cast<double>(grid.series().runs.size()));
  put("rows/data", (grid.channels ? *grid.channels : grid).series().points);
  put("rows/cleaned", in_channels(best.cleaned));
  if (grid.mixing) put("rows/latent", best.cleaned);
  if (!grid.input_names.empty()) put("rows/inputs", grid.inputs);
  if (best.states.size() > 0) {
    put("rows/states", best.states);
    for (const auto& function :
         best.equations ? best.equations->functions : std::vector<FoundEquations::Function>()) {
      const std::string group = fmt::format("functions/{}/", function.name);
      put(group + "points", function.points);
      arrays.put(group + "values", function.values);
      arrays.put(group + "errors", function.errors);
    }
  }
  if (fit.free_run.size() > 0) put("rows/free_run", in_channels(fit.free_run));
  if (const Candidate* network = fit.find("network"); network != nullptr && network->flow)
    arrays.put("forecast_error",
               Points(1, network->held_out.by_lead).every(network->flow->thin).values);
  for (const Candidate& candidate : fit.candidates) {
    if (!candidate.held_out.by_lead.empty())
      arrays.put("candidates/" + candidate.kind + "/held_out_error", candidate.held_out.by_lead);
  }
  if (fit.last_row < 0) return;
  arrays.include("forecast/", best.forecaster->save(fit.analysis));
  const Calendar calendar = calendar_at(grid, fit.last_row);
  arrays.put("forecast/row", fit.last_row);
  arrays.put("forecast/clock_step", grid.clock_step);

  arrays.put("forecast/calendar", {calendar.origin.value_or(NAN), calendar.in_months ? 1.0 : 0.0,
                                   calendar.unit, static_cast<double>(calendar.form)});
  arrays.texts["forecast/time_name"] = grid.time_name;
  if (fit.band.centre.size() == 0) return;
  put("forecast/centre", fit.band.centre);
  put("forecast/low", fit.band.low);
  put("forecast/high", fit.band.high);
}

}  // namespace

Json summarise_fit(const Recording& rows, const Fit& fit, const FitPlan& plan,
                   const std::string& method, const std::vector<std::string>& files) {
  Candidate none;
  none.noise = rows.noise;
  none.held_out.horizon = 0;
  const Candidate& best = fit.best() != nullptr ? *fit.best() : none;

  Json candidates = Json::array();
  for (const Candidate& candidate : fit.candidates) {
    candidates.push_back({{"kind", candidate.kind},
                          {"description", candidate.description},
                          {"is_model", &candidate == fit.model()},
                          {"lyapunov", candidate.exponents},
                          {"lyapunov_error", candidate.errors},
                          {"determined", candidate.determined},
                          {"held_out_error", candidate.held_out.error},
                          {"skill", candidate.score.skill()},
                          {"free_run_skill", candidate.score.of_free_runs},
                          {"noise", rows.mixing ? rows.mixing->noise : candidate.noise}});
    candidates.back().update(Json(candidate.measures));
    if (candidate.equations)
      candidates.back().update(describe_equations(candidate.equations.get()));
  }
  Json rivals = Json::array();
  for (const Candidate& rival : fit.rivals) {
    rivals.push_back(
        {{"kind", rival.kind}, {"description", rival.description}, {"skill", rival.score.skill()}});
    rivals.back().update(Json(rival.measures));
  }
  Json parts = Json::array();
  for (const PartialFit& part : fit.parts)
    parts.push_back({{"file", files.at(std::min<std::size_t>(part.file, files.size() - 1))},
                     {"inputs", part.inputs},
                     {"verdict", part.verdict.word()},
                     {"reason", part.verdict.reason},
                     {"lyapunov", part.exponent},
                     {"lyapunov_error", part.error}});
  std::vector<std::string> angles;
  angles.reserve(rows.angles.size());
  for (const int c : rows.angles) angles.push_back(rows.columns[c]);
  const char* unit = rows.in_seconds ? "per second" : "per unit of time";
  Json summary{
      {"verdict", fit.verdict.word()},
      {"reason", fit.verdict.reason},
      {"source", fit.best() != nullptr ? Json(best.kind) : Json()},
      {"lyapunov", best.exponents},
      {"lyapunov_error", best.errors},
      {"determined", best.determined},
      {"candidates", candidates},
      {"rivals", rivals},
      {"parts", parts},
      {"unit", rows.has_dt ? unit : "per sample"},
      {"kaplan_yorke", fit.dimension},
      {"horizon", best.held_out.horizon},
      {"horizon_is_lower_bound", best.held_out.horizon_cut_short},
      {"dt", fit.grid.dt},
      {"values_used", fit.grid.values_used},
      {"values_left_out", fit.grid.values_read - fit.grid.values_used},
      {"timescale", rows.timescale},
      {"columns", rows.channels ? rows.channels->columns : rows.columns},
      {"latent", rows.mixing ? Json(rows.mixing->latent()) : Json()},
      {"inputs", rows.input_names},
      {"angles", angles},
      {"approximation", describe_approximation(fit)},
      {"constants", std::map(rows.constants.begin(), rows.constants.end())},
      {"noise", rows.mixing ? rows.mixing->noise : best.noise},
      {"noise_driven",
       best.is_noise_driven || best.leaves_only_noise ? Json(best.is_noise_driven) : Json()},
      {"drift_lyapunov", best.drift.exponent},
      {"drift_lyapunov_error", best.drift.error},

      {"holdout", plan.hold_out},

      {"seed", plan.seed},
      {"files", files},
      {"notes", fit.notes},
      {"version", fmt::format("{} ({})", version(), commit())}};
  summary.update(describe_equations(fit.equations()));
  // By the columns' own names.
  if (Json& known = summary["instrument"]; !known.is_null()) {
    Json named;
    for (std::size_t c = 0; c < rows.columns.size(); ++c) {
      if (const std::string name = channel_names(rows)[c]; known.contains(name))
        named[rows.columns[c]] = known[name];
    }
    known = named;
  }
  summary["links"] = describe_links(fit.links);
  summary["directions"] = fit.has_directions;
  summary.update(describe_grid(rows, fit));
  summary.update(describe_network(fit.find("network"), method));
  return summary;
}

Json with_model_paths(Json summary, const Path& folder) {
  const auto path = [&](const std::string& name) {
    return name.empty()
               ? Json()
               : Json(std::filesystem::absolute(folder / name).lexically_normal().string());
  };
  summary["model"] = nullptr;
  for (Json& candidate : summary["candidates"]) {
    candidate["model"] = path(file_of(candidate["kind"], candidate["is_model"]));
    if (candidate["is_model"]) summary["model"] = path(kModelFile);
  }
  return summary;
}

FileSet files_of_fit(Fit fit, const Json& summary, const FitSources& sources) {
  FileSet files{{kCleanedFile, {}}, {kSystemFile, {}}};
  for (const std::string& name : model_files()) files[name] = {};
  for (const Candidate& own : fit.candidates) {
    if (own.is_rival()) continue;
    const std::string bytes = encode_record(own.forecaster->stored.to_record(), kModelFormat);
    files[file_of(own.kind, &own == fit.model())] = bytes;
    if (&own == fit.model()) files[kModelFile] = bytes;
  }
  const Candidate* best = fit.best();
  if (best != nullptr) {
    const bool has_own_variables =
        best->equations && !best->equations->is_sum_of_terms && best->kind != "state_space";
    files[kCleanedFile] = cleaned_csv(
        fit.grid, fit.grid.mixing ? fit.grid.mixing->restore(best->cleaned) : best->cleaned,
        *best->forecaster, has_own_variables ? best->states : Points());
    put_rows(fit);
  }
  if (best != nullptr && best->equations) put_covariance(*best->equations, fit.arrays);
  if (best != nullptr && best->equations)
    files[kSystemFile] = fit.arrays.texts["/system"] = system_file(
        *best->equations,
        fit.grid.is_on_grid() ? Points(fit.grid.space.components, best->cleaned.part({0, 1}).values)
                              : best->states,
        summary.at("timescale"));
  fit.arrays.texts["/summary"] = dump(summary);
  fit.arrays.texts["written"] = sources.record(files);
  files[kFitFile] = encode_record(fit.arrays, kFitFormat);
  return files;
}

}  // namespace nearflow
