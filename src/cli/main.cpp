// The program's entry, with its commands and their flags.
#include <fmt/format.h>

#include <csignal>
#include <cstdio>

#include "cli/fit_options.hpp"
#include "core/error.hpp"
#include "core/memory.hpp"
#include "core/version.hpp"
#include "kernels/cpu/instruction_sets.hpp"

namespace nearflow::cli {
namespace {

void add_job_options(CLI::App& command, JobArguments& arguments, const char* dry_run) {
  command.add_option("JOB", arguments.job, "The job, a TOML file")->required();
  command.add_option("--out", arguments.out, "The run folder (default: runs/ and the job's name)")
      ->type_name("DIR");
  add_overrides(command, arguments.overrides);
  command.add_flag("--dry-run", arguments.dry_run, dry_run);
  command.add_flag("--retry-failed", arguments.retry_failed, "Try failed cells again");
  command.add_flag("--skip-refused", arguments.skip_refused,
                   "Leave out the systems that cannot be run");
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

  ReportArguments reporting;
  bool cells = false;
  bool compares = false;
  std::string format = "table";
  sub = command("results", "Print the mean and standard deviation over seeds", [&] {
    return compares ? compare(reporting.sources, format)
                    : results(reporting.sources, cells, format);
  });
  sub->add_option("DIR", reporting.sources, "Run folders, or archives")->required();
  sub->add_flag("--compare", compares, "Rank the methods across the systems, with tests")
      ->excludes(sub->add_flag("--cells", cells, "Print every cell"));
  sub->add_option("--format", format, "(default: table)")
      ->check(CLI::IsMember({"table", "csv", "json", "latex"}));

  sub = command("archive", "Gather results.h5 from a sweep, finished or not",
                [&] { return archive(folder); });
  sub->add_option("DIR", folder, "The run folder")->required();

  sub = command("report", "Draw the figures and the page of a sweep or a fit",
                [&] { return report(reporting); });
  sub->add_option("DIR", reporting.sources, "Run folders or archives, or a fit's folder")
      ->required();
  sub->add_option("--axes", reporting.axes, "The two variables in which attractors are drawn")
      ->delimiter(',')
      ->allow_extra_args(false)
      ->type_name("X,Y");
  sub->add_option(
         "--systems", reporting.systems,
         "Those to draw one by one, as names or patterns (default: all, if there are up to 4)")
      ->delimiter(',')
      ->allow_extra_args(false)
      ->type_name("A,B");
  sub->add_option("--out", reporting.out,
                  "(default: report/ in the first folder, or report-joint/ for several)")
      ->type_name("DIR");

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
  CLI::Option* steps = sub->add_option("--steps", forecast.steps, "How many states follow it");
  sub->add_option("--leads", forecast.leads, "In place of those, the times after the end of a fit")
      ->delimiter(',')
      ->allow_extra_args(false)
      ->type_name("LIST")
      ->excludes(steps);
  sub->add_option("--dt", forecast.dt, "The time between them (default: that of the model's data)")
      ->check(between(1e-30, 1e30));
  sub->add_option("--after", forecast.after.files, "Go on from the end of another recording")
      ->allow_extra_args(false)
      ->type_name("FILE");
  add_new_data_options(*sub, forecast.after);

  RecordingOptions unseen;
  sub = command("clean", "Print another recording without its noise, by a fit's model",
                [&] { return clean(folder, unseen); });
  sub->add_option("DIR", folder, "A fit's folder")->required();
  sub->add_option("FILE", unseen.files, "Tables or arrays with the fit's columns and inputs")
      ->required();
  sub->add_option("--dt", unseen.dt,
                  "The time between rows, where the time column has another unit")
      ->check(between(1e-30, 1e30));
  add_new_data_options(*sub, unseen);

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
  sub->add_option("--orbits", analysis.orbits,
                  "Seek the periodic orbits of up to so many crossings (default: 3)")
      ->type_name("N")
      ->check(CLI::NonNegativeNumber);
  sub->add_flag("--covariant", analysis.covariant,
                "Write the covariant Lyapunov vectors, also with --json");
  add_overrides(*sub, analysis.overrides);
  sub->add_option("--out", analysis.out, "(default: runs/analysis- and the model's name)")
      ->type_name("DIR");
  sub->add_flag("--json", analysis.json, "Print one JSON object, and write files only with --out");

  SimulationOptions simulation;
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

  YardstickArguments yardstick;
  const auto add_noise = [&](const char* description) {
    sub->add_option("--noise", yardstick.noise, description)->check(between(0, 10));
    add_overrides(*sub, yardstick.overrides);
  };
  sub = command("score", "Give a model the scores of a sweep's cell",
                [&] { return score(yardstick); });
  sub->add_option("MODEL", yardstick.model, "A model's file, a fit's folder or a file of equations")
      ->required();
  sub->add_option("--system", yardstick.system, "The true system")->required();
  add_noise("Of the noisy validation set (default: 0)");
  sub->add_flag("--quick", yardstick.quick, "Coarser scores, from short runs");
  sub->add_flag("--json", yardstick.json, "Print one JSON object");

  sub = command("dataset", "Write the data that a sweep's cells see",
                [&] { return dataset(yardstick); });
  sub->add_option("SYSTEM", yardstick.system, "A name, such as lorenz63, or a system's file")
      ->required();
  sub->add_option("--out", yardstick.out, "An HDF5 file")->required()->type_name("FILE");
  add_noise("Relative to each variable's spread (default: 0)");

  std::string collection;
  std::vector<std::string> names;
  sub = command("import", "Write a system's file for each system of a collection",
                [&] { return import_systems(folder, names); });
  sub->add_option("COLLECTION", collection, "It needs the Python package of that name")
      ->required()
      ->check(CLI::IsMember({"dysts"}));
  sub->add_option("FOLDER", folder, "Where the files go")->required();
  sub->add_option("NAME", names, "Names or patterns (default: all)");

  bool require_gpu = false;
  command("doctor", "Report what this machine has, and check each back end on it", [&] {
    return doctor(require_gpu);
  })->add_flag("--require-gpu", require_gpu, "Fail unless there is a GPU");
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
  nearflow::keep_freed_memory();
  try {
    return nearflow::cli::dispatch(argc, argv);
  } catch (const std::exception&) {
    return nearflow::cli::report_failure();
  }
}
