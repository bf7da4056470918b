// `fit`: reads a recording, shows the progress, and prints the result.
#include <fmt/format.h>

#include <mutex>

#include "cli/equation_rows.hpp"
#include "cli/fit_arguments.hpp"
#include "cli/table.hpp"
#include "core/statistics.hpp"
#include "core/text.hpp"
#include "dynamics/grid/stepper.hpp"
#include "io/fit_folder.hpp"
#include "io/reading/calendar.hpp"
#include "queue/progress.hpp"
#include "signal/column_values.hpp"
#include "signal/mixing.hpp"

namespace nearflow::cli {
namespace {

/// The unit of time in which a time scale is a handy number, with its length in seconds.
std::pair<const char*, double> handy_unit(const Recording& rows) {
  for (const auto& unit :
       {std::pair("year", kMeanYear), {"day", kDay}, {"hour", 3600.0}, {"minute", 60.0}}) {
    if (rows.in_seconds && rows.timescale >= 0.9 * unit.second) return unit;
  }
  return {"", 1};
}

std::string duration_text(double time, const Recording& rows, int digits = 3) {
  const auto [name, length] = handy_unit(rows);
  const std::string plain = fmt::format(
      "{:.{}g}{}", time, digits, rows.in_seconds ? " seconds" : (rows.has_dt ? "" : " samples"));
  return length == 1 ? plain : fmt::format("{} = {:.3g} {}s", plain, time / length, name);
}

/// Never any that were interpolated.
const Measurements& measured_rows(const Measurements& even) {
  // NOLINTNEXTLINE(bugprone-return-const-ref-from-parameter): no caller passes a temporary.
  return even.is_resampled && even.needs_own_times() ? *even.as_measured : even;
}

void say_what_was_read(const Recording& rows) {
  say_notes(rows.notes);
  const Measurements& own = measured_rows(rows);
  fmt::print(
      stderr, "{} rows of {}{} in {} run(s); {}\n", own.files.size(),
      rows.is_on_grid() ? fmt::format("{} at {} sites", fmt::join(rows.components, ", "),
                                      fmt::join(rows.space.shape, " x "))
                        : fmt::format("{}", fmt::join(rows.columns, ", ")),
      rows.input_names.empty() ? ""
                               : fmt::format(", driven by {},", fmt::join(rows.input_names, ", ")),
      own.series().runs.size(),
      rows.has_dt
          ? fmt::format("rows are {}{} apart", &own != &rows && own.tick == 0 ? "typically " : "",
                        duration_text(own.dt, rows, 6))
          : "no sampling interval is given (--dt)");
  if (!rows.only_noise)
    fmt::print(stderr, "time scale {} ({:.0f} rows)\n", duration_text(rows.timescale, rows),
               rows.samples_per_timescale());
}

void say_what_would_be_fitted(const Recording& rows, const FitArguments& arguments,
                              const Executor& executor) {
  const FitChoices& choices = arguments.choices;
  if (rows.is_on_grid()) {
    std::fputs(choices.equations ? "the equations' parameters would be fitted\n"
                                 : "one law would be sought for all sites\n",
               stderr);
    return;
  }
  if (const auto flow = states_for_network(rows, arguments.recording, choices, executor)) {
    say_notes(std::span(flow->notes).subspan(rows.notes.size()));
    fmt::print(stderr,
               "{}a network would be fitted to {} samples of {}, by {}, holding out {:g}%\n",
               choices.names("network") ? "" : "if no other model answers, ", flow->files.size(),
               fmt::join(flow->variables, ", "), choices.method, 100 * choices.hold_out);
  }
  if (choices.tries("map")) std::fputs("delay maps would be tried\n", stderr);
  if (seeks_terms(rows, choices)) std::fputs("equations would be sought among terms\n", stderr);
  if (choices.tries("drift")) std::fputs("drift and diffusion would be tried\n", stderr);
  if (choices.equations) std::fputs("the equations' parameters would be fitted\n", stderr);
  std::fputs("a cycle, a trend and linear noise would be tried as rivals of chaos\n", stderr);
}

void add_noise(const Candidate& best, const Recording& rows, std::vector<Row>& table) {
  if (rows.mixing) {
    const Mixing& mixing = *rows.mixing;
    std::vector<double> shares;
    shares.reserve(mixing.noise.size());
    for (int c = 0; c < std::ssize(mixing.noise); ++c)
      shares.push_back(100 * mixing.noise[c] /
                       standard_deviation(present(rows.channels->series().points.coordinate(c))));
    table.push_back(
        {"noise in the columns",
         fmt::format("{:.2g}% to {:.2g}%, and {:.2g}% in the median", std::ranges::min(shares),
                     std::ranges::max(shares), median(shares))});
  }
  const std::vector<std::string>& names = rows.is_on_grid() ? rows.components : rows.columns;
  const Scaling scaling =
      rows.needs_own_times()
          ? rows.as_measured->scaling()
          : component_scaling(rows.series().points, static_cast<int>(names.size()));
  for (std::size_t c = 0; c < names.size(); ++c) {
    std::string text =
        fmt::format("{:.2g} ({:.2g}%)", best.noise[c], 100 * best.noise[c] / scaling.std[c]);
    if (best.equations && !best.equations->noise_models.empty()) {
      const auto& [kind, level] = best.equations->noise_models[c];
      if (kind != "normal") text += ", " + kind;
      if (kind != "normal" && !std::isnan(level))
        text += kind == "negative_binomial" ? fmt::format(" of size {:.3g}", level)
                                            : fmt::format(" at {:.2g}%", 100 * level);
    }
    table.push_back({"noise in " + names[c], text});
  }
}

/// What is determined is known only once the fit `is_over`.
std::string in_brief(const Candidate& candidate, bool is_over = true) {
  std::string text = candidate.description;
  if (!candidate.exponents.empty() && candidate.errors[0] > 0)
    text += fmt::format("; exponent {}{}", with_error(candidate.exponents[0], candidate.errors[0]),
                        is_over && candidate.determined == 0 ? ", not determined" : "");
  if (!candidate.is_void && candidate.score.gains.size() > 0)
    text += fmt::format("; skill {:.1f}", candidate.score.skill());
  if (candidate.held_out.error > 0)
    text += fmt::format("; held-out error {:.2g}", candidate.held_out.error);
  return text;
}

std::vector<Row> report_of(const Fit& fit, const Recording& rows, const std::string& unit,
                           const std::vector<std::string>& files) {
  std::vector<Row> table{{"verdict", fit.verdict.word() + std::string(": ") + fit.verdict.reason}};
  for (const PartialFit& part : fit.parts) {
    std::string name = files.at(std::min<std::size_t>(part.file, files.size() - 1));
    for (const auto& [input, value] : part.inputs) name += fmt::format(", {} = {}", input, value);
    table.push_back(
        {"  " + name,
         part.verdict.word() + (std::isnan(part.exponent)
                                    ? ": " + part.verdict.reason
                                    : ", " + with_error(part.exponent, part.error) + " " + unit)});
  }
  if (const FoundEquations* found = fit.approximation())
    add_equations(*found, found->system.variables.size(), "terms that fall short", table);
  if (!rows.angles.empty() || fit.equations() == nullptr || fit.has_directions)
    add_links(fit.links, table);
  if (fit.best() == nullptr) return table;
  const Candidate& best = *fit.best();
  if (fit.equations() != nullptr) {
    add_equations(*best.equations,
                  best.lags > 1 ? rows.columns.size() : best.equations->system.variables.size(),
                  best.is_noise_driven ? "drift" : "equations", table);
  }
  const auto [handy, length] = handy_unit(rows);
  constexpr int kShownOnGrid = 4;
  const auto count = static_cast<int>(best.exponents.size());
  for (int i = 0; i < (rows.is_on_grid() ? std::min(count, kShownOnGrid) : count); ++i) {
    std::string text = with_error(best.exponents[i], best.errors[i]) + " " + unit;
    if (length != 1)
      text += fmt::format(" = {} per {}",
                          with_error(best.exponents[i] * length, best.errors[i] * length), handy);
    table.push_back({fmt::format("exponent {}", i + 1),
                     i < best.determined ? text : "not determined (" + text + ")"});
  }
  if (rows.is_on_grid() && best.determined > 0)
    table.push_back(
        {"positive exponents",
         fmt::format("{}, on {} sites",
                     std::inner_product(best.exponents.begin(), best.exponents.end(),
                                        best.errors.begin(), 0, std::plus(), std::greater()),
                     fmt::join(fit.densities.grid, " x "))});
  if (!std::isnan(best.drift.exponent))
    table.push_back({"exponent 1 without noise",
                     with_error(best.drift.exponent, best.drift.error) + " " + unit});
  if (!std::isnan(fit.dimension))
    table.push_back({"Kaplan–Yorke dimension", fmt::format("{:.2f}", fit.dimension)});
  if (!std::isnan(best.held_out.horizon))
    table.push_back(
        {"held-out horizon", fmt::format("{}{} ({:.1f} time scales)",
                                         best.held_out.horizon_cut_short ? "at least " : "",
                                         duration_text(best.held_out.horizon, rows),
                                         best.held_out.horizon / rows.timescale)});
  add_noise(best, rows, table);
  if (fit.grid.values_used < fit.grid.values_read)
    table.push_back(
        {"values left out", fmt::format("{} of {}", fit.grid.values_read - fit.grid.values_used,
                                        fit.grid.values_read)});
  for (const Candidate& candidate : fit.candidates)
    table.push_back({(&candidate == &best ? "best model: " : "other model: ") + candidate.kind,
                     in_brief(candidate)});
  for (const Candidate& rival : fit.rivals) {
    if (rival.kind != best.kind) table.push_back({"rival: " + rival.kind, in_brief(rival)});
  }
  return table;
}

/// A bar on a terminal, and in a log a line for each stage and for each ten seconds.
Fit fit_with_progress(const Recording& rows, const FitArguments& arguments,
                      const Executor& executor) {
  std::mutex mutex;
  Progress progress(std::chrono::seconds(10));
  std::pair<std::string, int> shown;
  const auto stage = [&](const std::string& name, double done) {
    const std::lock_guard lock(mutex);
    const std::pair now{name, static_cast<int>(100 * done)};
    if (now.first != shown.first) progress.announce(name);
    if (std::exchange(shown, now) != now) progress.show(done, name, {});
  };
  const auto result = [&](const Candidate& candidate) {
    const std::lock_guard lock(mutex);
    progress.line(fmt::format("  {}: {}", candidate.kind, in_brief(candidate, false)));
  };
  return fit_recording(rows, arguments.recording, arguments.choices, executor, {stage, result});
}

}  // namespace

Json describe_reading(const Measurements& even) {
  const Measurements& measured = measured_rows(even);
  const double used = (even.needs_own_times() ? *even.as_measured : even).values_used;
  Json reading{{"values_used", used},
               {"values_left_out", measured.values_read - used},
               {"columns", measured.columns},
               {"inputs", measured.input_names},
               {"dt", measured.dt},
               {"rows", measured.files.size()},
               {"runs", measured.series().runs.size()},
               {"minimum", Json::array()},
               {"maximum", Json::array()},
               {"notes", even.notes}};
  Points values = measured.series().points;
  if (measured.is_on_grid()) {
    reading.update({{"columns", measured.components}, {"grid", measured.space.shape}});
    values.dimension = measured.space.components;
  }
  for (int c = 0; c < values.dimension && !measured.files.empty(); ++c) {
    std::vector<double> known = present(values.coordinate(c));
    if (known.empty()) known = {NAN};
    const auto [least, most] = std::ranges::minmax(known);
    reading["minimum"].push_back(least);
    reading["maximum"].push_back(most);
  }
  return reading;
}

int fit(const FitArguments& arguments) {
  resolve_fit(arguments.choices, nullptr);
  if (arguments.each || !arguments.by.empty()) return fit_groups(arguments);
  if (!arguments.cluster.empty()) throw InputError("--cluster submits the fits of --each or --by");
  const Path folder = arguments.folder();
  const RecordingOptions& options = arguments.recording;
  Measurements measured = gather_channels(read_tables(options.files, options), options);
  const FitSources sources = arguments.sources(measured);
  check_fit_folder(folder, sources, arguments.keeps_others() && !arguments.dry_run);
  if (arguments.dry_run && arguments.json) {
    Json reading = describe_reading(measured);
    if (arguments.shows_rows) reading["values"] = measured_rows(measured).series().points.values;
    fmt::print("{}\n", dump(reading, 2));
    return kDone;
  }
  const Executor executor(arguments.threads > 0 ? arguments.threads : usual_threads());
  const Recording rows = arguments.choices.describe(std::move(measured), options);
  say_what_was_read(rows);
  check_choices(rows, arguments.choices);
  if (arguments.dry_run) {
    say_what_would_be_fitted(rows, arguments, executor);
    return kDone;
  }

  Fit fitted = fit_with_progress(rows, arguments, executor);
  say_notes(std::span(fitted.notes).subspan(rows.notes.size()));
  const Json summary =
      summarise_fit(rows, fitted, arguments.choices, arguments.choices.method, options.files);
  std::vector<Row> report = report_of(fitted, rows, summary["unit"], options.files);
  if (const auto system = write_fit(folder, files_of_fit(std::move(fitted), summary, sources),
                                    arguments.keeps_others()))
    report.push_back({"equations in", system->string()});
  report.push_back({"written to", folder.string()});
  arguments.json ? fmt::print("{}\n", dump(with_model_paths(summary, folder), 2))
                 : print_table(report);
  return kDone;
}

}  // namespace nearflow::cli
