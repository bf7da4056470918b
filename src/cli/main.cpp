#include <fmt/format.h>

#include <CLI/CLI.hpp>
#include <cstdio>

#include "cli/commands.hpp"
#include "core/error.hpp"
#include "core/version.hpp"
#include "kernels/cpu/instruction_sets.hpp"

namespace nearflow::cli {
namespace {

void add_job_options(CLI::App& command, JobArguments& arguments, const char* dry_run) {
  command.add_option("JOB", arguments.job, "The job, a TOML file")->required();
  command.add_option("--out", arguments.out, "The run folder (default: runs/ and the job's name)")
      ->type_name("DIR");
  command.add_option("--set", arguments.overrides, "Override a key, such as train.steps=1000")
      ->type_name("KEY=VALUE")
      ->allow_extra_args(false);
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
  try {
    return nearflow::cli::dispatch(argc, argv);
  } catch (const std::exception&) {
    return nearflow::cli::report_failure();
  }
}
