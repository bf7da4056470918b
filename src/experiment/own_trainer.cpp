// A user's command in the place of a built-in method.
#include "experiment/own_trainer.hpp"

#include <fmt/format.h>
#include <unistd.h>

#include <thread>

#include "experiment/yardstick.hpp"
#include "io/model_file.hpp"
#include "io/process.hpp"
#include "io/reading/table.hpp"
#include "queue/signals.hpp"

namespace nearflow {
namespace {

constexpr int kExitToResume = 75;
/// A command that asks to be run again more often than this, without a stop, is stuck.
constexpr int kMostRestarts = 100;

/// With these, an MPI or a distributed framework would take the command for the worker's own rank.
bool names_a_rank(std::string_view entry) {
  return std::ranges::any_of(
      std::array{"OMPI_", "OPAL_", "ORTE_", "PRTE_", "PMI_", "PMIX_", "HYDRA_", "HYDI_",
                 "MPI_LOCAL", "MPIR_CVAR_", "I_MPI_", "MV2_COMM_",
                 "SLURM_PROCID=", "SLURM_LOCALID=", "SLURM_NTASKS", "SLURM_NPROCS=", "SLURM_STEP",
                 "SLURM_PMI", "SLURM_MPI_TYPE="},
      [&](const char* prefix) { return entry.starts_with(prefix); });
}

std::vector<std::string> environment_for(const Assignment& task) {
  std::map<std::string, std::string> values;
  for (const std::string& text : own_environment()) {
    if (!names_a_rank(text))
      values[text.substr(0, text.find('='))] = text.substr(text.find('=') + 1);
  }
  for (const char* name : {"OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"})
    values[name] = std::to_string(task.executor.threads());
  values.emplace("PYTHONUNBUFFERED", "1");
  if (const auto visible = values.find("CUDA_VISIBLE_DEVICES"); visible != values.end()) {
    std::vector<std::string> gpus(1);
    for (const char c : visible->second)
      c == ',' ? void(gpus.emplace_back()) : gpus.back().push_back(c);
    visible->second = gpus[(task.gpu >= 0 ? task.gpu : task.slot) % gpus.size()];
  } else if (task.gpu >= 0) {
    values["CUDA_VISIBLE_DEVICES"] = std::to_string(task.gpu);
  }
  std::vector<std::string> entries;
  entries.reserve(values.size());
  for (const auto& [name, value] : values) entries.push_back(fmt::format("{}={}", name, value));
  return entries;
}

Json table_of(const Settings& settings, const std::string& prefix) {
  Json table = Json::object();
  for (const auto& [key, value] : settings.values()) {
    if (key.starts_with(prefix)) table[key.substr(prefix.size())] = json_of(value);
  }
  return table;
}

std::string last_line_of(const Path& log) {
  constexpr std::size_t kLongest = 300;
  std::string text = read_file(log).value_or("");
  text.erase(text.find_last_not_of("\r\n ") + 1);
  return text.substr(text.find_last_of("\r\n") + 1).substr(0, kLongest);
}

}  // namespace

std::optional<Remembering> memory_of(const Study& study, int candidate) {
  const Json keys = table_of(study.settings_for(candidate), "method.");
  const Json rows = keys.value("history_rows", Json());
  if (!rows.is_number() || !(rows >= 1 && rows <= kMostRows)) return {};
  return Remembering{rows.get<int>(), keys.value("noisy_history", Json()) == true, {}};
}

void ask_later(Remembering& forecaster, Record& requests) {
  forecaster.forecast = [&, length = forecaster.history_rows](const Points& histories,
                                                              const std::vector<int>& rows) {
    const std::string group = std::to_string(requests.arrays.size() / 2);
    const std::size_t runs = histories.size() / length;
    requests.put(group + "/history", extents(runs, length, histories.dimension), histories.values);
    requests.put(group + "/rows", std::vector<double>(rows.begin(), rows.end()));
    return Points(histories.dimension,
                  std::vector<double>(runs * rows.size() * histories.dimension, NAN));
  };
}

void answer_from(Remembering& forecaster, const Record& answers) {
  forecaster.forecast = [&, length = forecaster.history_rows, next = 0](
                            const Points& histories, const std::vector<int>& rows) mutable {
    const auto shape = extents(histories.size() / length, rows.size(), histories.dimension);
    const auto answer = answers.arrays.find(std::to_string(next++));
    if (answer == answers.arrays.end() || answer->second.shape != shape)
      throw std::runtime_error(fmt::format("its forecasts need an array '{}' of the shape ({})",
                                           next - 1, fmt::join(shape, ", ")));
    return Points(histories.dimension, answer->second.values);
  };
}

TrainedCell run_own_trainer(const Assignment& task, const Study& study, const Truth& truth,
                            std::uint32_t data_seed, const Record& requests) {
  const Settings settings = study.settings_for(task.candidate);
  const Path folder = trainer_folder(task.folder);
  // By its claim, so that a command which has lost the cell cannot overwrite the next one's.
  const Path model = folder / fmt::format("model-{}.h5", task.claim);
  const Path order = folder / fmt::format("cell-{}.json", task.claim);
  make_folder(folder / "checkpoints");
  replace_file(folder / "dataset.h5",
               encode_record(dataset_record(truth, study.noise, data_seed, false), kDatasetFormat),
               Durability::kCached);
  const Path forecasts = folder / fmt::format("forecasts-{}.h5", task.claim);
  const bool has_requests = !requests.arrays.empty();
  if (has_requests)
    replace_file(folder / "requests.h5", encode_record(requests, kDatasetFormat),
                 Durability::kCached);
  Json hyperparameters = table_of(settings, "method.");
  hyperparameters.erase("command");
  replace_file(order,
               dump({{"dataset", (folder / "dataset.h5").string()},
                     {"model", model.string()},
                     {"checkpoints", (folder / "checkpoints").string()},
                     {"requests", has_requests ? Json((folder / "requests.h5").string()) : Json()},
                     {"forecasts", forecasts.string()},
                     {"seed", study.seeds[task.seed]},
                     {"hyperparameters", hyperparameters},
                     {"train", table_of(settings, "train.")},
                     {"network", table_of(settings, "model.")}},
                    1),
               Durability::kCached);
  std::vector<std::string> words = study.command();
  words.push_back(order);

  const auto began = std::chrono::steady_clock::now();
  int code = kExitToResume;
  for (int run = 0; run <= kMostRestarts && code == kExitToResume; ++run) {
    task.folder.write_log("running " + dump(words));
    code = supervise_process(words, study.folder, environment_for(task), task.folder.log(),
                             [&] { return task.should_stop() ? stop_signal() : 0; });
    // A signal to the whole job may reach the command a moment before the worker.
    if (code > 128) std::this_thread::sleep_for(std::chrono::seconds(1));
    if (task.should_stop() &&
        (code != 0 || !(std::filesystem::exists(model) || std::filesystem::exists(forecasts))))
      throw Interrupted();
  }
  if (code != 0) {
    throw std::runtime_error(fmt::format("its command {}; its log ends with: {}",
                                         code > 128
                                             ? fmt::format("was ended by signal {}", code - 128)
                                             : fmt::format("exited with {}", code),
                                         last_line_of(task.folder.log())));
  }
  const bool has_answered = has_requests && std::filesystem::exists(forecasts);
  TrainedCell cell{{has_answered ? StoredModel() : read_model(model), ""}};
  cell.seconds = std::chrono::duration<double>(std::chrono::steady_clock::now() - began).count();
  note_environment(task, 0, cell.provenance);
  if (has_answered) {
    try {
      cell.forecasts = read_foreign_record(forecasts, kDatasetFormat);
    } catch (const StorageError& error) {
      throw std::runtime_error(fmt::format("its forecasts cannot be read: {}", error.what()));
    }
    return cell;
  }
  StoredModel& stored = cell.model.stored;
  if (const double timescale = truth.recorded_timescale(); timescale != 1)
    stored.model = stored.model->sped_up(timescale);
  stored.dt = truth.data.dt;
  if (stored.variables[0] == "x0" && stored.variables.size() == truth.variables.size() &&
      stored.model->to_record().text("kind") == "network")
    stored.variables = truth.variables;
  return cell;
}

}  // namespace nearflow
