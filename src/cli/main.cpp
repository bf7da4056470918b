#include <fmt/format.h>
#include <malloc.h>

#include <CLI/CLI.hpp>
#include <csignal>
#include <cstdio>
#include <set>

#include "cli/fit_arguments.hpp"
#include "core/error.hpp"
#include "core/version.hpp"
#include "kernels/cpu/instruction_sets.hpp"

namespace nearflow::cli {
namespace {

/// CLI11's own ranges let NaN pass.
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

void add_fit_options(CLI::App& command, FitArguments& arguments) {
  const auto add = [&](const char* name, auto& value, const char* description) {
    return command.add_option(name, value, description);
  };
  RecordingOptions& recording = arguments.recording;
  TableFormat& format = recording;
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
  add_list("--models", arguments.choices.models,
           "Of network, map and terms (default: each that applies)");
  add("--library", arguments.library, "Terms beside the monomials, such as sin(x),x/(1+x) or sin")
      ->allow_extra_args(false)
      ->type_name("LIST");
  add("--degree", arguments.degree, "Of the monomials among the terms (default: 3)");
  add("--equations", arguments.equations, "Fit the parameters of this system alone")
      ->type_name("SYSTEM");
  add("--time", recording.time, "The time column, or none");
  add("--timescale", recording.timescale, "The time of a typical cycle")
      ->check(between(1e-30, 1e30));
  add_list("--noise", recording.noise, "The noise's standard deviation in each column")
      ->check(between(0, 1e100));
  add("--thin", recording.thin, "Average this many rows into each sample")->check(between(1, 1e5));
  add("--dimension", recording.dimension, "Embed in this many delay coordinates")
      ->check(between(1, kMaxDimension));
  add("--delay", recording.delay, "Their delay, in samples after thinning")->check(between(1, 1e4));
  add("--holdout", arguments.choices.hold_out, "The share to hold out (default: 0.1)")
      ->check(between(0.01, 0.5));
  add("--method", arguments.choices.method, "(default: shadowing)");
  add("--refits", arguments.choices.refits,
      "Fits of a winning network to halves of the data (default: up to 4)")
      ->check(between(2, 32));
  add("--seed", arguments.choices.seed, "(default: 0)");
  add_overrides(command, arguments.choices.overrides);
  add("--delimiter", format.delimiter, "What parts the columns")
      ->check(CLI::IsMember({"comma", "semicolon", "tab", "pipe", "space"}));
  add("--decimal", format.decimal, "The decimal mark")->check(CLI::IsMember({"point", "comma"}));
  add("--dates", format.dates, "The order of day and month")->check(CLI::IsMember({"dmy", "mdy"}));
  add("--dataset", format.dataset, "The array, group or sheet in a file that has several");
  command.add_flag("--keep-spikes", recording.keep_spikes,
                   "Read lone spikes as data, and not as gaps");
  add("--by", arguments.by, "Fit each group of rows with one value in this column alone")
      ->type_name("COLUMN")
      ->excludes(command.add_flag("--each", arguments.each, "Fit each file alone"));
  add("--cluster", arguments.cluster, "Submit those fits with this site profile")
      ->type_name("FILE");
  command.add_flag("--retry-failed", arguments.retry_failed, "Try those fits again that crashed");
  add("--out", arguments.out, "(default: runs/fit- and the file's name)")->type_name("DIR");
  add("--threads", arguments.threads, "(default: every core)")->check(between(1, 1024));
  command.add_flag("--json", arguments.json, "Print one JSON object");
  command.add_flag("--dry-run", arguments.dry_run, "Read the files, and say what would be chosen");
}

/// Adds what depends on which flags were given.
FitArguments complete(FitArguments arguments, const CLI::App& command) {
  if (arguments.choices.models.empty() &&
      command.count("--method") + command.count("--dimension") + command.count("--delay") > 0)
    arguments.choices.models = {"network"};
  arguments.choices.take_library(arguments.library, arguments.degree);
  if (!arguments.equations.empty())
    arguments.choices.take_equations(arguments.equations, arguments.recording);
  const std::set<std::string> idle{"FILE",      "--out",     "--threads",      "--json",
                                   "--dry-run", "--cluster", "--retry-failed", "--each"};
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

void add_job_options(CLI::App& command, JobArguments& arguments, const char* dry_run) {
  command.add_option("JOB", arguments.job, "The job, a TOML file")->required();
  command.add_option("--out", arguments.out, "The run folder (default: runs/ and the job's name)")
      ->type_name("DIR");
  add_overrides(command, arguments.overrides);
  command.add_flag("--dry-run", arguments.dry_run, dry_run);
  command.add_flag("--retry-failed", arguments.retry_failed, "Try failed cells again");
}

int dispatch(int argc, char** argv) {
  CLI::App app("Learns chaotic dynamics from noisy data, with the right Jacobians and statistics.",
               "nearflow");
  app.set_version_flag("--version", fmt::format("nearflow {} ({})", version(), commit()));
  app.require_subcommand(0, 1);
  app.footer(
      "Exit codes: 0 done, 1 a cell or the program failed, 2 bad input, 75 stopped with work "
      "left.");
  int code = kBadInput;
  const auto command = [&](const char* name, const char* description, auto action) {
    return app.add_subcommand(name, description)->callback([&code, action] { code = action(); });
  };

  RunArguments job;
  CLI::App* sub = command("run", "Start a sweep or resume it, alone or under mpirun or srun",
                          [&] { return run(job); });
  add_job_options(*sub, job, "Check the job and print its plan");
  sub->add_option("--backend", job.backend, "Where to compute (default: auto)")
      ->check(CLI::IsMember({"auto", "cpu", "cuda", "reference"}));
  sub->add_option("--threads", job.threads,
                  "Threads of each process (default: its share of the cores)")
      ->check(CLI::Range(1, 1024));
  sub->add_option("--ranks-per-cell", job.ranks_per_cell, "Worker ranks that share each batch")
      ->check(CLI::Range(1, 4096));

  std::string profile;
  sub = command("submit", "Send a sweep to SLURM as an array job",
                [&] { return submit(job, profile); });
  add_job_options(*sub, job, "Check the job and print the batch script");
  sub->add_option("--cluster", profile, "The site profile, such as slurm/cpu.toml")
      ->required()
      ->type_name("FILE");

  std::string folder;
  bool json = false;
  sub = command("status", "Show how far a sweep has come", [&] { return status(folder, json); });
  sub->add_option("DIR", folder, "The run folder")->required();
  sub->add_flag("--json", json, "Print one JSON object");

  bool cells = false;
  std::string format = "table";
  sub = command("results", "Print the mean and standard deviation over seeds",
                [&] { return results(folder, cells, format); });
  sub->add_option("DIR", folder, "The run folder, or an archive")->required();
  sub->add_flag("--cells", cells, "Print every cell");
  sub->add_option("--format", format, "(default: table)")
      ->check(CLI::IsMember({"table", "csv", "json"}));

  sub = command("archive", "Gather results.h5 from a sweep, finished or not",
                [&] { return archive(folder); });
  sub->add_option("DIR", folder, "The run folder")->required();

  sub = command("report", "Draw the figures and the page of a sweep or a fit",
                [&] { return report(folder); });
  sub->add_option("DIR", folder, "The run folder, an archive, or a fit's folder")->required();

  FitArguments fitting;
  CLI::App* const fit_command =
      command("fit", "Learn a recording's dynamics and its Lyapunov spectrum",
              [&] { return fit(complete(fitting, *app.get_subcommand("fit"))); });
  add_fit_options(*fit_command, fitting);

  PredictArguments forecast;
  sub = command("predict", "Print a forecast as CSV", [&] { return predict(forecast); });
  sub->add_option("MODEL", forecast.source,
                  "A fit's folder, to go on from its end, a model's file or a system")
      ->required();
  sub->add_option("--from", forecast.from, "The first state, for a model's file")
      ->delimiter(',')
      ->allow_extra_args(false)
      ->type_name("X,Y,Z");
  sub->add_option("--inputs", forecast.inputs, "The future values of a fit's inputs")
      ->type_name("FILE");
  sub->add_option("--steps", forecast.steps, "How many states follow it")->required();
  sub->add_option("--dt", forecast.dt, "The time between them (default: that of the model's data)")
      ->check(between(1e-30, 1e30));

  AnalyzeArguments analysis;
  sub = command("analyze", "Give a model's fixed points, spectrum, return map and bifurcations",
                [&] { return analyze(analysis); });
  sub->add_option("MODEL", analysis.source, "A model's file, a fit's folder or a system")
      ->required();
  sub->add_option("--vary", analysis.vary, "Draw a bifurcation diagram over a parameter")
      ->type_name("NAME=FROM:TO");
  sub->add_option("--section", analysis.section,
                  "At the maxima of a variable, or where it rises through a value")
      ->type_name("NAME[=VALUE]");
  add_overrides(*sub, analysis.overrides);
  sub->add_option("--out", analysis.out, "(default: runs/analysis- and the model's name)")
      ->type_name("DIR");
  sub->add_flag("--json", analysis.json, "Print one JSON object, and write files only with --out");

  SimulateArguments simulation;
  sub = command("simulate", "Print a system's trajectory as CSV",
                [&] { return simulate(simulation); });
  sub->add_option("SYSTEM", simulation.system, "A name, such as lorenz63, or a system's file")
      ->required();
  sub->add_option("--noise", simulation.noise, "Relative to each variable's spread (default: 0)")
      ->check(between(0, 10));
  sub->add_option("--rows", simulation.rows, "(default: 30000)")->check(between(1, kMostRows));
  sub->add_option("--dt", simulation.dt, "The time between rows (default: 1% of the time scale)")
      ->check(between(1e-30, 1e30));
  sub->add_option("--seed", simulation.seed, "(default: 0)");
  add_overrides(*sub, simulation.overrides);

  command("doctor", "Report what this machine has, and check each back end on it", doctor);
  command("internal-scores", "", list_scores)->group("");

  try {
    if (const char* name = std::getenv("NEARFLOW_INSTRUCTION_SET")) cpu::use_instruction_set(name);
    app.parse(argc, argv);
  } catch (const CLI::ParseError& error) {
    return app.exit(error) == 0 ? kDone : kBadInput;
  }
  if (app.get_subcommands().empty()) std::fputs(app.help().c_str(), stderr);
  if (std::fflush(stdout) != 0) throw StorageError("cannot write to standard output");
  return code;
}

}  // namespace

int report_failure() {
  const auto report = [](const std::exception& error, ExitCode code) {
    std::fprintf(stderr, "nearflow: %s\n", error.what());
    return code;
  };
  try {
    throw;
  } catch (const InputError& error) {
    return report(error, kBadInput);
  } catch (const Interrupted& error) {
    return report(error, kStopped);
  } catch (const std::exception& error) {
    return report(error, kFailed);
  }
}

}  // namespace nearflow::cli

int main(int argc, char** argv) {
  // A limit on the size of files then fails a write, which is reported and cleaned up.
  std::signal(SIGXFSZ, SIG_IGN);
  // A fit frees and takes large arrays in every iteration. Keeping them saves a tenth of its time.
  mallopt(M_MMAP_THRESHOLD, 32 << 20);
  mallopt(M_TRIM_THRESHOLD, 128 << 20);
  try {
    return nearflow::cli::dispatch(argc, argv);
  } catch (const std::exception&) {
    return nearflow::cli::report_failure();
  }
}
