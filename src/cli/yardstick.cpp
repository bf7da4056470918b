// `score` and `dataset`: a sweep's scores and data, for models from elsewhere.
#include "experiment/yardstick.hpp"

#include <fmt/format.h>

#include "cli/commands.hpp"
#include "cli/table.hpp"
#include "config/any_model.hpp"
#include "io/record_file.hpp"
#include "metrics/baselines.hpp"

namespace nearflow::cli {

int score(const YardstickArguments& arguments) {
  const Executor executor(usual_threads());
  const StoredModel model = load_any_model(arguments.model, executor).stored;
  Json cell = Yardstick(arguments.system, arguments.noise, arguments.overrides, executor)
                  .score(model, arguments.quick);
  cell["model"] = arguments.model;
  if (arguments.json) {
    fmt::print("{}\n", dump(cell, 2));
    return kDone;
  }
  const auto text = [](const Json& value) { return rounded(value, 4); };
  std::vector<Row> table{{"", "model"}};
  for (const Baseline& baseline : kBaselines) table[0].emplace_back(baseline.heading);
  for (const Metric& metric : metrics()) {
    if (metric.need == Metric::kGrid && cell[metric.name].is_null()) continue;
    table.push_back({metric.heading, text(cell[metric.name])});
    for (const Baseline& baseline : kBaselines)
      table.back().push_back(text(cell["baselines"][baseline.name][metric.name]));
  }
  print_table(std::exchange(table, {}));
  table.push_back({"MMD² of the true system", text(cell["mmd_baseline"])});
  for (std::size_t i = 0; i < cell["true_lyapunov"].size(); ++i)
    table.push_back(
        {fmt::format("exponent {}", i + 1),
         fmt::format("{} (true: {})", text(cell["lyapunov"][i]), text(cell["true_lyapunov"][i]))});
  for (const Json& remark : cell["remarks"]) table.push_back({"note", remark});
  print_table(table);
  return kDone;
}

int dataset(const YardstickArguments& arguments) {
  const Path out = std::filesystem::absolute(arguments.out);
  require_writable(out.parent_path());
  if (std::filesystem::exists(out)) {
    try {
      decode_record(read_file(out).value_or(""), kDatasetFormat, out);
    } catch (const StorageError&) {
      throw InputError(
          fmt::format("{} is there already, and is no dataset. Use another --out", arguments.out));
    }
  }
  const Executor executor(usual_threads());
  const Record record =
      Yardstick(arguments.system, arguments.noise, arguments.overrides, executor).dataset();
  make_folder(out.parent_path());
  replace_file(out, encode_record(record, kDatasetFormat));
  fmt::print("{}\n", arguments.out);
  return kDone;
}

}  // namespace nearflow::cli
