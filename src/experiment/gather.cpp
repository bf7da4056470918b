// Gathers a run folder's cells into an archive, and reads them back.
#include "experiment/gather.hpp"

#include <fmt/format.h>

#include "core/version.hpp"
#include "experiment/survey.hpp"
#include "io/archive.hpp"
#include "io/record_file.hpp"
#include "queue/signals.hpp"

namespace nearflow {
namespace {

/// What the archive says of each cell: nothing that depends on where or when it is gathered.
Json archived_cells(const RunFolder& folder, const Plan& plan) {
  const Survey survey(folder, plan);
  // The archive that is there may hold the last sound copy.
  if (!survey.damage.empty()) throw DamagedFile(survey.damage[0]);
  Json cells = survey.cells;
  for (Json& cell : cells) {
    if (cell["status"] == "running") cell["status"] = "pending";
    for (const char* key : {"model", "log", "job", "step", "steps", "loss"}) cell.erase(key);
  }
  return cells;
}

bool is_current(const Path& archive, const std::string& fingerprint) {
  try {
    return read_texts(archive)["fingerprint"] == fingerprint;
  } catch (const StorageError&) {
    return false;
  }
}

Record archive_row(const RunFolder& folder, const Plan& plan, const Json& cell) {
  Record row;
  if (cell.at("status") == "done" || cell.at("status") == "diverged") {
    const Record file = RunFolder::read_result(folder.cell(cell.at("id")), kModelFormat);
    const std::string evaluation = plan.evaluation(cell.at("dataset"));
    row = (evaluation.empty()
               ? file
               : RunFolder::read_result(folder.cell(cell.at("id"), 0, evaluation), kModelFormat))
              .part("scores/");
    for (const char* group : {"layers/", "history/"}) row.include(group, file.part(group));
    // A model from elsewhere, or of phases, has a standardisation of its own.
    for (const std::string name : {"mean", "std"}) {
      const std::string own = file.arrays.contains("inner_" + name) ? "inner_" + name : name;
      if (file.arrays.contains(own)) row.arrays["model_" + name] = file.array(own);
    }
    for (const char* name : {"best_step", "best_loss", "skipped_updates", "dropped_samples"}) {
      if (auto counter = row.arrays.extract(std::string("history/") + name))
        row.arrays[name] = counter.mapped();
    }
  }
  const auto text = [](const Json& object, const char* key) {
    return object.contains(key) && object.at(key).is_string() ? object.at(key).get<std::string>()
                                                              : "";
  };
  for (const char* key : {"id", "system", "dataset", "method", "status", "reason"})
    row.texts[key] = text(cell, key);
  const Json provenance = cell.value("provenance", Json::array());
  for (const char* key : {"version", "commit", "backend", "variant", "hardware"}) {
    row.texts[key] = provenance.empty() ? "" : text(provenance.back(), key);
  }
  row.texts["provenance"] = dump(provenance);
  row.texts["data"] = dump(cell.at("data"));
  row.texts["hyperparameters"] = dump(cell.at("hyperparameters"));
  for (const Metric& metric : metrics())
    row.put(metric.name, number_or_nan(cell.value(metric.name, Json())));
  for (const char* name : {"noise", "train_seconds"}) row.put(name, number_or_nan(cell.at(name)));
  row.arrays["seed"] = {{}, {cell.at("seed").get<double>()}, Array::Type::kInteger};
  row.arrays["selected"] = {
      {}, {cell.at("selected").get<bool>() ? 1.0 : 0.0}, Array::Type::kBoolean};
  return row;
}

Record shared_part(const RunFolder& folder, const Json& order) {
  const std::string configuration = order.at("plan");
  Record shared;
  const Plan plan = Plan::from_json(configuration);
  for (const auto& system : plan.systems) {
    const TaskFolder task = folder.system(system.first, plan.evaluation_of_truth(system.first));
    if (!task.look().finished) continue;
    const std::string group = "systems/" + system.first + "/";
    Record truth = RunFolder::read_result(task, kSystemFormat);
    std::erase_if(truth.arrays, [](const auto& entry) { return entry.first.starts_with("work/"); });
    shared.include(group, truth);
    for (const auto& [name, text] : truth.texts) shared.texts[group + name] = text;
  }
  shared.texts["/configuration"] = configuration;
  shared.texts["/summary"] = dump(order.at("cells"));
  shared.texts["fingerprint"] = order.at("fingerprint");
  shared.texts["written_by"] = fmt::format("nearflow {} ({})", version(), commit());
  return shared;
}

/// Rank 0's part before the writing: waits for its turn, and says what is to be written, if
/// anything.
Json take_turn(const RunFolder& folder, const std::string& job) {
  const TaskFolder task = folder.archiving();
  std::optional<int> claim;
  while (!stop_requested()) {
    const Plan plan = folder.plan();
    Json order{{"plan", plan.to_json()}, {"cells", archived_cells(folder, plan)}};
    const std::string contents = dump(order);
    order["fingerprint"] = fmt::format("{:08x}-{}", checksum(contents), contents.size());
    if (is_current(folder.archive(), order["fingerprint"])) {
      if (claim) task.release(*claim);
      return {{"outcome", "current"}};
    }
    // What is written is surveyed after the claim, so no archive replaces a fuller one.
    if (claim) {
      order.update({{"outcome", "write"},
                    {"claim", *claim},
                    {"draft", fmt::format("{}{}.h5", kTemporaryPrefix, unique_token())}});
      return order;
    }
    while (!stop_requested()) {
      const TaskState state = task.look();
      Pulse pulse(folder.heartbeats());
      if (!task.holder(state, [&](const std::string& name) { return pulse.is_alive(name); })) {
        claim = task.claim(state, job, true);
        if (claim) break;
      }
      std::this_thread::sleep_for(std::chrono::milliseconds(200));
    }
    // A paused job that wakes later then finds that its draft is gone, and cannot put it in place.
    for (const std::string& name : claim ? list_folder(task.path()) : std::vector<std::string>()) {
      if (name.starts_with(kTemporaryPrefix) && name.ends_with(".h5"))
        discard_file(task.path() / name);
    }
  }
  return {{"outcome", "stopped"}};
}

}  // namespace

bool gather_archive(const RunFolder& folder, const Heartbeat* heartbeat, const World& world) {
  const TaskFolder task = folder.archiving();
  while (true) {
    const Json order =
        Json::parse(world.on_root([&] { return dump(take_turn(folder, heartbeat->job())); }));
    if (order["outcome"] != "write") return order["outcome"] == "current";
    const int claim = order["claim"];
    const Path draft = task.path() / order["draft"].get<std::string>();
    const Json& cells = order["cells"];
    const Plan plan = Plan::from_json(order["plan"]);
    try {
      write_archive(
          draft,
          {[&] { return shared_part(folder, order); }, static_cast<int>(cells.size()),
           [&](int row) { return archive_row(folder, plan, cells[row]); }, stop_requested},
          world);
    } catch (const Interrupted&) {
      discard_file(draft);
      return false;
    } catch (const StorageError&) {
      discard_file(draft);
      // A job that lost its claim, and its draft with it, has only to wait for the new holder.
      if (!world.any(!task.still_holds(claim))) throw;
    }
    const std::string answer = world.on_root([&] {
      const bool placed = task.still_holds(claim) && move_into_place(draft, folder.archive());
      discard_file(draft);
      task.release(claim);
      return placed ? "placed" : "lost";
    });
    if (answer == "placed") return true;
  }
}

std::vector<Json> read_archived_cells(const Path& archive) {
  try {
    std::vector<Json> cells = Json::parse(read_text_dataset(archive, "summary", kArchiveFormat));
    // An earlier release's lack some keys.
    for (Json& cell : cells) {
      cell.emplace("dataset", cell.at("system"));
      cell.emplace("data", Json::object());
      cell.emplace("baselines", nullptr);
      for (const Metric& metric : metrics()) cell.emplace(metric.name, nullptr);
    }
    return cells;
  } catch (const std::exception& error) {
    throw InputError(
        fmt::format("{} is not an archive that can be read: {}", archive.string(), error.what()));
  }
}

}  // namespace nearflow
