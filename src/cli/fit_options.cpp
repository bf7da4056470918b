// The flags of `fit`, and of the commands that read new data.
#include "cli/fit_options.hpp"

#include <fmt/format.h>

#include <set>

#include "core/error.hpp"
#include "io/files.hpp"

namespace nearflow::cli {

CLI::Validator between(double least, double most) {
  return {[=](const std::string& text) {
            const double value = std::strtod(text.c_str(), nullptr);
            return value >= least && value <= most
                       ? ""
                       : fmt::format("{} is not between {} and {}", text, least, most);
          },
          ""};
}

void add_overrides(CLI::App& command, std::vector<std::string>& overrides) {
  command.add_option("--set", overrides, "Override a key, such as train.steps=1000")
      ->type_name("KEY=VALUE")
      ->allow_extra_args(false);
}

void add_format_options(CLI::App& command, RecordingOptions& options) {
  command.add_option("--delimiter", options.delimiter, "What parts the columns")
      ->check(CLI::IsMember({"comma", "semicolon", "tab", "pipe", "space", "any"}));
  command.add_option("--decimal", options.decimal, "The decimal mark")
      ->check(CLI::IsMember({"point", "comma"}));
  command.add_option("--dates", options.dates, "The order of day and month")
      ->check(CLI::IsMember({"dmy", "mdy"}));
  command
      .add_option("--time", options.time,
                  "The time column, its parts with the largest first, or none")
      ->type_name("A[,B...]");
  command
      .add_option("--time-format", options.time_format, "The form of the times, as for strptime")
      ->type_name("PATTERN");
  command.add_option("--runs", options.runs, "The column that tells runs apart, or none")
      ->type_name("COLUMN");
  command.add_option("--dataset", options.dataset,
                     "The array, group or sheet in a file that has several");
  command
      .add_option("--pivot", options.pivot,
                  "In a long table, the column that names each row's variable, or none")
      ->type_name("COLUMN");
  command
      .add_option_function<std::string>(
          "--grid", [&](const std::string& text) { options.take_grid(text); },
          "Each row is a snapshot of so many sites")
      ->type_name("N[xM]");
  command.add_option("--dx", options.dx, "The spacing of a field. Without it, a grid is a lattice")
      ->delimiter(',')
      ->allow_extra_args(false)
      ->type_name("X[,Y]")
      ->check(between(1e-30, 1e30));
  command.add_option("--boundary", options.boundary, "Of the grid (default: periodic)")
      ->check(CLI::IsMember({"periodic", "open"}));
  command.add_option("--ends", options.ends, "Of an open grid: held or insulated (default: found)")
      ->delimiter(',')
      ->allow_extra_args(false)
      ->type_name("FIRST,LAST");

  command.add_flag("--keep-spikes", options.keep_spikes,
                   "Read lone spikes as data, and not as gaps");
}

void add_new_data_options(CLI::App& command, RecordingOptions& options) {
  command.add_option("--columns", options.columns, "Those that stand for the fit's, in its order")
      ->delimiter(',')
      ->allow_extra_args(false)
      ->type_name("LIST");
  add_format_options(command, options);
}

void add_fit_options(CLI::App& command, FitArguments& arguments) {
  const auto add = [&](const char* name, auto& value, const char* description) {
    return command.add_option(name, value, description);
  };
  RecordingOptions& recording = arguments.recording;
  add("FILE", recording.files, "Tables or arrays of measurements, or - for standard input")
      ->required();
  add("--dt", recording.dt, "The time between rows")->check(between(1e-30, 1e30));
  const auto add_list = [&](const char* name, auto& values, const char* description) {
    return add(name, values, description)
        ->delimiter(',')
        ->allow_extra_args(false)
        ->type_name("LIST");
  };
  add_list("--columns", recording.columns, "The state's columns, by name or by number from 1");
  add_list("--inputs", recording.inputs, "Columns that drive the system, and are not predicted");
  add_list("--angles", recording.angles, "Columns in radians, wrapped or not");
  add_list(
      "--models", arguments.choices.models,
      fmt::format("Of {} (default: each that applies)", fmt::join(kinds_of_model(), ", ")).c_str());
  add("--library", arguments.library, "Terms beside the monomials, such as sin(x),x/(K+x) or sin")
      ->allow_extra_args(false)
      ->type_name("LIST");
  add("--degree", arguments.degree, "Of the monomials among the terms (default: 3)");
  CLI::Option* equations =
      add("--equations", arguments.equations, "Fit the parameters of this system alone")
          ->type_name("SYSTEM");
  add("--starts", arguments.choices.starts, "The first values to fit them from (default: 2 to 12)")
      ->check(between(1, 10000))
      ->needs(equations);
  add_list("--holds", arguments.choices.holds, "Their inputs that are steps between the rows")
      ->needs(equations);
  command.add_flag("--internal-rows", arguments.shows_rows)->group("");
  add("--radius", arguments.choices.radius,
      "The sites to each side that a lattice's law or a field's differences reach")
      ->check(between(1, kMostRadius));
  add("--timescale", recording.timescale, "The time of a typical cycle")
      ->check(between(1e-30, 1e30));
  add_list("--noise", recording.noise, "The noise's standard deviation in each column")
      ->check(between(0, 1e100));
  add("--thin", recording.thin, "Average this many rows into each sample")->check(between(1, 1e5));
  add("--dimension", recording.dimension, "Embed in this many delay coordinates")
      ->check(between(1, kMaxDimension));
  add("--delay", recording.delay, "Their delay, in samples after thinning")->check(between(1, 1e4));
  add("--latent", recording.latent, "Reduce the columns to this many variables; 0 keeps them")
      ->check(between(0, kMaxDimension));
  add("--holdout", arguments.choices.hold_out, "The share to hold out (default: 0.1)")
      ->check(between(0.01, 0.5));
  add("--method", arguments.choices.method, "(default: shadowing)");
  add("--refits", arguments.choices.refits,
      "Fits of a winning network to halves of the data (default: up to 4)")
      ->check(between(2, 32));
  add("--seed", arguments.choices.seed, "(default: 0)");
  add_overrides(command, arguments.choices.overrides);
  command.add_flag("--directions", arguments.choices.seeks_directions,
                   "Take each column for a subsystem, and say which drives which");
  add_format_options(command, recording);
  add("--by", arguments.by, "Fit each group of rows with one value in this column alone")
      ->type_name("COLUMN")
      ->excludes(command.add_flag("--each", arguments.each, "Fit each file alone"));
  add("--cluster", arguments.cluster, "Submit those fits with this site profile")
      ->type_name("FILE");
  command.add_flag("--retry-failed", arguments.retry_failed, "Try those fits again that crashed");
  add("--out", arguments.out, "(default: runs/fit- and the file's name)")->type_name("DIR");
  command.add_flag("--force", arguments.force,
                   "Replace the fit of other files in the default folder");
  add("--threads", arguments.threads, "(default: every core)")->check(between(1, 1024));
  command.add_flag("--json", arguments.json, "Print one JSON object");
  command.add_flag("--dry-run", arguments.dry_run, "Read the files, and say what would be chosen");
}

FitArguments complete(FitArguments arguments, const CLI::App& command) {
  if (arguments.choices.models.empty() &&
      command.count("--method") + command.count("--dimension") + command.count("--delay") > 0)
    arguments.choices.models = {"network"};
  if (!arguments.recording.angles.empty() && arguments.equations.empty()) {
    if (arguments.choices.models.empty()) arguments.choices.models = {"terms"};
    if (arguments.choices.tries("map") || arguments.choices.tries("network") ||
        arguments.choices.tries("narx"))
      throw InputError("--angles: only terms and given equations take angles");
  }
  arguments.choices.take_library(arguments.library, arguments.degree);
  if (!arguments.equations.empty())
    arguments.choices.take_equations(arguments.equations, arguments.recording);
  arguments.recording.averaging = arguments.recording.thin;
  const bool is_on_grid = arguments.recording.has_snapshots;
  for (const char* flag : is_on_grid
                              ? std::vector{"--inputs", "--angles", "--thin", "--dimension",
                                            "--delay", "--latent", "--holdout", "--method",
                                            "--refits", "--set", "--by", "--pivot", "--directions"}
                              : std::vector{"--dx", "--boundary", "--ends", "--radius"}) {
    if (command.count(flag) > 0)
      throw InputError(
          fmt::format("{} {} --grid", flag, is_on_grid ? "does not apply with" : "needs"));
  }
  const std::set<std::string> idle{"FILE",           "--out",     "--threads",
                                   "--json",         "--dry-run", "--cluster",
                                   "--retry-failed", "--each",    "--force"};
  for (const CLI::Option* option : command.get_options()) {
    if (idle.contains(option->get_name())) continue;
    for (std::string value : option->results()) {
      // The nodes of a cluster start in another folder.
      if (option->get_name() == "--equations" && std::filesystem::is_regular_file(value))
        value = std::filesystem::absolute(value);
      arguments.deciding_flags.push_back(option->get_name() + "=" + value);
    }
  }
  return arguments;
}

static void parse_words(CLI::App& command, std::vector<std::string> words) {
  std::ranges::reverse(words);
  try {
    command.parse(words);
  } catch (const CLI::ParseError& error) {
    throw InputError(error.what());
  }
}

FitArguments parse_fit_flags(std::vector<std::string> words) {
  CLI::App command;
  FitArguments arguments;
  add_fit_options(command, arguments);
  parse_words(command, std::move(words));
  return complete(arguments, command);
}

RecordingOptions parse_new_data_flags(std::vector<std::string> words) {
  CLI::App command;
  RecordingOptions options;
  add_new_data_options(command, options);
  command.add_option("--dt", options.dt)->check(between(1e-30, 1e30));
  parse_words(command, std::move(words));
  return options;
}

Path FitArguments::folder() const {
  if (!out.empty()) return out;
  return Path("runs") /
         ("fit-" +
          (recording.files[0] == "-" ? "input" : Path(recording.files[0]).stem().string()));
}

FitSources FitArguments::sources(const Measurements& measured) const {
  const std::span values(measured.series().points.values);
  return {recording.files, equations,
          checksum({reinterpret_cast<const char*>(values.data()), values.size_bytes()})};
}

}  // namespace nearflow::cli
