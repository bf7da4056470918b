#include <fmt/format.h>
#include <unistd.h>

#include <atomic>

#include "cli/fit_arguments.hpp"
#include "cli/table.hpp"
#include "core/statistics.hpp"
#include "io/fit_folder.hpp"

namespace nearflow::cli {
namespace {

void say_what_was_chosen(const Recording& recording, const FitChoices& choices) {
  for (const std::string& note : recording.notes) fmt::print(stderr, "note: {}\n", note);
  fmt::print(stderr, "{} samples of {} in {} run(s); {}\n", recording.series().points.size(),
             fmt::join(recording.variables, ", "), recording.series().runs.size(),
             recording.has_dt ? fmt::format("rows are {:.6g} apart", recording.dt)
                              : "no sampling interval is given (--dt)");
  if (recording.only_noise) return;
  fmt::print(stderr,
             "time scale {:.3g} ({:.0f} rows); fitting {} with {} refits, and holding out {:g}%\n",
             recording.timescale, recording.timescale / recording.dt, choices.method,
             choices.refits, 100 * choices.hold_out);
}

void print_report(const Json& summary, const Recording& recording, const Path& folder) {
  std::vector<Row> table{{"verdict", fmt::format("{}: {}", summary["verdict"].get<std::string>(),
                                                 summary["reason"].get<std::string>())}};
  for (std::size_t i = 0; i < summary["lyapunov"].size(); ++i) {
    table.push_back({fmt::format("exponent {}", i + 1),
                     fmt::format("{:.4g} ± {:.2g} {}", number_or_nan(summary["lyapunov"][i]),
                                 number_or_nan(summary["lyapunov_error"][i]),
                                 summary["unit"].get<std::string>())});
  }
  if (const double dimension = number_or_nan(summary["kaplan_yorke"]); !std::isnan(dimension))
    table.push_back({"Kaplan–Yorke dimension", fmt::format("{:.2f}", dimension)});
  if (summary["model"].is_string()) {
    const double horizon = summary["horizon"];
    table.push_back(
        {"held-out horizon",
         fmt::format("{}{:.3g}{} ({:.1f} time scales)",
                     summary["horizon_is_lower_bound"] ? "at least " : "", horizon,
                     recording.has_dt ? "" : " samples", horizon / recording.timescale)});
  }
  for (std::size_t c = 0; c < recording.columns.size(); ++c) {
    const double noise = summary["noise"][c];
    const double spread =
        standard_deviation(recording.series().points.coordinate(static_cast<int>(c)));
    table.push_back({"noise in " + recording.columns[c],
                     fmt::format("{:.2g} ({:.2g}%)", noise, 100 * noise / spread)});
  }
  table.push_back({"written to", folder.string()});
  print_table(table);
}

}  // namespace

int fit(const FitArguments& arguments) {
  const Path folder =
      arguments.out.empty()
          ? Path("runs") / ("fit-" + Path(arguments.recording.files[0]).stem().string())
          : Path(arguments.out);
  resolve_fit(arguments.choices, nullptr);
  check_fit_folder(folder);
  const Executor executor(arguments.threads > 0 ? arguments.threads : available_cores());
  const Recording recording = load_recording(arguments.recording, executor);
  say_what_was_chosen(recording, arguments.choices);
  if (arguments.dry_run) return kDone;

  const bool terminal = isatty(STDERR_FILENO) != 0;
  std::atomic<int> shown{0};
  Fit fitted = fit_recording(recording, arguments.choices, executor, [&](double done) {
    const int percent = static_cast<int>(100 * done);
    if (terminal && shown.exchange(percent) != percent)
      fmt::print(stderr, "\rfitting {:3}%", percent);
  });
  if (terminal) std::fputs("\r            \r", stderr);
  for (const std::string& note : fitted.notes) fmt::print(stderr, "note: {}\n", note);
  const Json summary =
      write_fit(folder, recording, std::move(fitted), arguments.choices, arguments.choices.method,
                resolve_fit(arguments.choices, &recording).settings, arguments.recording.files);
  if (arguments.json) {
    fmt::print("{}\n", dump(summary, 2));
  } else {
    print_report(summary, recording, folder);
  }
  return kDone;
}

}  // namespace nearflow::cli
