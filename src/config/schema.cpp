// The keys of the configuration, with their types and ranges.
#include "config/schema.hpp"

#include <algorithm>

#include "core/grid.hpp"
#include "core/text.hpp"
#include "dynamics/protocol.hpp"
#include "train/method.hpp"

namespace nearflow {
namespace {

using Type = KeySpec::Type;

std::string last_part(const std::string& key) { return key.substr(key.rfind('.') + 1); }

using S = SystemSettings;
const Keys<S> kSystemKeys = {
    {"builtin", &S::builtin},
    {"dimension", &S::dimension, 1, kMaxDimension},
    {"variables", &S::variables},
    {"equations", &S::equations},
    {"diffusion", &S::diffusion},
    {"diffusion_correlation", &S::diffusion_correlation, -1, 1},
    {"functions", &S::functions},
    {"unknown", &S::unknown},
    {"inputs", &S::inputs},
    {"fixed", &S::fixed},
    {"angles", &S::angles},
    {"drive_period", &S::drive_period, 1e-30, 1e30},
    {"grid", &S::grid, 1, kMostSites},
    {"length", &S::length, 1e-30, 1e30},
    {"ends", &S::ends},
    {"radius", &S::radius, 1, kMostRadius},
    {"step", &S::step, 1e-30, 1e30},
    {"timescale", &S::timescale, 1e-30, 1e30, {"auto"}},
    {"burn_in", &S::burn_in, 0, 1e30},
    {"initial_mean", &S::initial_mean, -1e20, 1e20},
    {"initial_std", &S::initial_std, 0, 1e20},
};
const std::vector<KeySpec> kParameterKeys = {{"parameters.*", Type::kNumber, -1e300, 1e300}};

const std::vector<KeySpec> kProtocolKeys = {
    {"start.*", Type::kScalar, -1e300, 1e300},
    {"start_time", Type::kNumber, -1e300, 1e300},
    {"per_run", Type::kTexts},
    {"holds", Type::kTexts},
    {"bounds.*", Type::kNumbers, -INFINITY, INFINITY},
    {"priors.*", Type::kText},
    {"measured.*", Type::kText},
    {"measured.*.value", Type::kText},
    {"measured.*.over", Type::kWord, 0, 0, {"instant", "mean", "total"}},
    {"measured.*.noise",
     Type::kWord,
     0,
     0,
     {"normal", "proportional", "lognormal", "poisson", "negative_binomial"}},
    {"measured.*.std", Type::kScalar, 1e-300, 1e300},
    {"measured.*.delay", Type::kScalar, -1e300, 1e300},
    {"measured.*.lag", Type::kScalar, 1e-300, 1e300},
};

using R = RecordingOptions;
const Keys<R> kRecordingKeys = {
    {"recordings", &R::files},
    {"columns", &R::columns},
    {"time", &R::time},
    {"dt", &R::dt, 1e-30, 1e30},
    {"thin", &R::thin, 1, 1e5},
    {"delay", &R::delay, 1, 1e4},
    {"delimiter", &R::delimiter, {"comma", "semicolon", "tab", "pipe", "space", "any"}},
    {"time_format", &R::time_format},
    {"runs", &R::runs},
    {"decimal", &R::decimal, {"point", "comma"}},
    {"dates", &R::dates, {"dmy", "mdy"}},
    {"dataset", &R::dataset},
};

using D = DataSettings;
const Keys<D> kDataKeys = {
    {"seed", &D::seed, 0, 2147483647, {"seed"}},
    {"trajectories", &D::trajectories, 1, 100000},
    {"length", &D::length, 2, 1e7},
    {"samples_per_timescale", &D::samples_per_timescale, 1, 1e5},
    {"test_trajectories", &D::test_trajectories, 1, 100000},
    {"test_length", &D::test_length, 2, 1e7},
    {"noise_kind", &D::noise_kind, {"white", "red", "proportional", "heavy", "process"}},
    {"rtol", &D::rtol, 1e-13, 1e-3},
    {"atol", &D::atol, 1e-20, 1e-3},
};

using T = TrainingSettings;
const Keys<T> kModelKeys = {
    {"width", &T::width, 1, 1024},
    {"radius", &T::radius, 0, kMostRadius},
    {"parents", &T::parents, {"all", "learnt"}},
    {"depth", &T::depth, 1, kMaxDepth},
    {"activation", &T::activation, {std::begin(kActivationNames), std::end(kActivationNames)}},
};
const Keys<T> kTrainKeys = {
    {"steps", &T::steps, 1, 1e7},
    {"batch", &T::batch, 1, 262144},
    {"horizon", &T::horizon, 1, 1000},
    {"learning_rate", &T::learning_rate, 1e-12, 1e6},
    {"optimizer", &T::optimizer, {"adabelief", "adam", "soap"}},
    {"clip", &T::clip, 0, 1e30},
    {"schedule", &T::schedule, {"constant", "cosine"}},
    {"beta1", &T::beta1, 0, 0.99999},
    {"beta2", &T::beta2, 0, 0.9999999},
    {"epsilon", &T::epsilon, 1e-30, 1},
    {"weight_decay", &T::weight_decay, 0, 100},
    {"input_scale", &T::input_scale, 1e-3, 1e3},
    {"output_scale", &T::output_scale, 0, 1e4},
    {"validate_every", &T::validate_every, 1, 1e7},
    {"keep", &T::keep, {"best", "last"}},
    {"patience", &T::patience, 1, 1e7},
    {"rtol", &T::rtol, 1e-12, 0.1},
    {"atol", &T::atol, 1e-14, 0.1},
    {"max_solver_steps", &T::max_solver_steps, 1, 4096},
    {"bandwidths", &T::bandwidths, 0.01, 10},
};

using E = EvaluateSettings;
const Keys<E> kEvaluateKeys = {
    {"vpt_threshold", &E::vpt_threshold, 1e-6, 100},
    {"vpt_length", &E::vpt_length, 1e-3, 1e4, {"test"}},
    {"escape_radius", &E::escape_radius, 10, 1000},
    {"bandwidths", &E::bandwidths, 0.01, 10},
    {"mmd_points", &E::mmd_points, 2, 100000},
    {"mmd_times", &E::mmd_times, 2, 1001},
    {"mmd_length", &E::mmd_length, 1e-3, 1e4},
    {"mmd_tolerance", &E::mmd_tolerance, 1e-12, 0.1, {"train"}},
    {"lyapunov_tolerance", &E::lyapunov_tolerance, 1e-13, 1e-2, {"data"}},
    {"patch", &E::patch, 1, kMaxDimension},
    {"exponents", &E::exponents, 1, 256},
    {"lyapunov_starts", &E::lyapunov_starts, 1, 10000},
    {"lyapunov_length", &E::lyapunov_length, 1, 100000},
    {"lyapunov_alignment", &E::lyapunov_alignment, 0, 10000},
    {"sinkhorn_segment", &E::sinkhorn_segment, 2, 1e6},
    {"sinkhorn_points", &E::sinkhorn_points, 1, 2000},
    {"sinkhorn_epsilon", &E::sinkhorn_epsilon, 1e-4, 100},
    {"sinkhorn_threshold", &E::sinkhorn_threshold, 1e-12, 1},
    {"sinkhorn_iterations", &E::sinkhorn_iterations, 1, 1e6},
};

using U = RunSettings;
const Keys<U> kRunKeys = {
    {"checkpoint_seconds", &U::checkpoint_seconds, 0, 1e6},
    {"heartbeat_timeout", &U::heartbeat_timeout, 0.2, 1e6},
    {"ranks_per_cell", &U::ranks_per_cell, 1, 4096},
};

using J = JobSettings;
const Keys<J> kJobKeys = {
    {"systems", &J::systems},
    {"noise", &J::noise, 0, 10},
    {"seeds", &J::seeds, 0, 2147483647},
    {"selection", &J::selection, {"clean", "noisy", "none"}},
    {"search", &J::search, {"full", "halving"}},
    {"select_by", &J::select_by, {"sinkhorn", "vpt", "forecast_error"}},
};

/// The tables of a job and of a system's file. A system's own keys stand under `prefix`.
Schema shared_tables(const std::string& prefix) {
  Schema schema;
  schema.add(kSystemKeys, prefix)
      .add(kParameterKeys, prefix)
      .add(kProtocolKeys, prefix)
      .add(kRecordingKeys, prefix);
  schema.add(kDataKeys, "data.").add(kModelKeys, "model.").add(kTrainKeys, "train.");
  return schema.add(kEvaluateKeys, "evaluate.");
}

}  // namespace

Schema& Schema::add(const std::vector<KeySpec>& keys, const std::string& prefix) {
  for (const KeySpec& key : keys) {
    const std::string name = prefix + key.name;
    keys_.emplace(name, key);
    if (name.find('.') != std::string::npos) add_table(name.substr(0, name.rfind('.')));
  }
  return *this;
}

Schema& Schema::add_table(const std::string& name) {
  if (std::count(tables_.begin(), tables_.end(), name) == 0) tables_.push_back(name);
  return name.find('.') == std::string::npos ? *this : add_table(name.substr(0, name.rfind('.')));
}

const KeySpec* Schema::find(const Entry& entry) const {
  const std::string last = last_part(entry.key);
  const std::string table = entry.key.substr(0, entry.key.size() - last.size());
  if (keys_.contains(entry.key)) return &keys_.at(entry.key);
  if (std::count(tables_.begin(), tables_.end(), entry.key) > 0) {
    if (entry.kind == Entry::Kind::kTable) return nullptr;
    entry.refuse("wrong type: this is a table, written [" + entry.key + "]");
  }
  if (entry.kind == Entry::Kind::kTable && std::ranges::count(tables_, table + "*") > 0)
    return nullptr;
  if (keys_.contains(table + "*")) return &keys_.at(table + "*");
  // Within a table of any name.
  for (const std::string& any : tables_) {
    if (!any.ends_with(".*") || !table.starts_with(any.substr(0, any.size() - 1)) ||
        table == any + ".")
      continue;
    Entry general = entry;
    general.key = any;
    general.key.append(".").append(last);
    return find(general);
  }
  std::vector<std::string> known = tables_;
  for (const auto& key : keys_) known.push_back(key.first);
  std::vector<std::string> siblings;
  std::string elsewhere;
  for (const std::string& name : known) {
    if (name == table + last_part(name)) siblings.push_back(last_part(name));
    if (last_part(name) == last && (elsewhere.empty() || name.size() < elsewhere.size()))
      elsewhere = name;
  }
  // The right name in the wrong table is likelier than a slip that lands on a real name.
  std::string hint =
      elsewhere.empty() ? suggestion(last, siblings) : "; did you mean '" + elsewhere + "'?";
  if (hint.empty()) {
    for (const std::string& sibling : siblings)
      hint += (hint.empty() ? "; the keys here are " : ", ") + sibling;
  }
  entry.refuse("unknown key" + hint);
}

Schema job_schema(const std::map<std::string, const MethodInfo*>& tables) {
  Schema keys = shared_tables("system.").add(kRunKeys, "run.").add(kJobKeys);
  for (const auto& [name, method] : tables) {
    const std::string table = "methods." + name + ".";
    if (method == nullptr) {
      keys.add({{"command", Type::kTexts}, {"*", Type::kScalar, -1e300, 1e300}}, table);
    } else {
      keys.add(method->keys, table).add(std::vector<KeySpec>{{"method", Type::kText}}, table);
    }
    keys.add(kTrainKeys, table + "train.").add(kModelKeys, table + "model.");
  }
  return keys;
}

const Schema& system_file_schema() {
  static const Schema schema = shared_tables("").add(Keys<S>{{"name", &S::name}});
  return schema;
}

JobSettings parse_job(const Settings& settings) { return parse(kJobKeys, settings, ""); }

RunSettings parse_run(const Settings& settings) { return parse(kRunKeys, settings, "run."); }

Config parse_config(const Settings& settings, const MethodInfo* method) {
  Config config{parse(kSystemKeys, settings, "system."), parse(kDataKeys, settings, "data."),
                parse(kTrainKeys, settings, "train.", parse(kModelKeys, settings, "model.")),
                parse(kEvaluateKeys, settings, "evaluate.")};
  constexpr std::string_view kParameters = "system.parameters.";
  for (const auto& [key, value] : settings.values()) {
    if (key == "system.name") config.system.name = std::get<std::string>(value);
    if (key.starts_with("system.") && is_of_protocol(key.substr(key.find('.') + 1)))
      config.system.protocol.set(key.substr(key.find('.') + 1), value);
    if (key.starts_with(kParameters))
      config.system.parameters[key.substr(kParameters.size())] = std::get<double>(value);
  }
  config.system.tolerances = {config.data.rtol, config.data.atol, kPreciseSteps};
  config.train.method = method;
  if (method != nullptr) config.train.options = method->parse_options(settings);
  return config;
}

RecordingOptions parse_recording(const Settings& settings) {
  RecordingOptions options = parse(kRecordingKeys, settings, "system.");
  for (const KeySpec& key : kRecordingKeys) {
    if (options.files.empty() && settings.has("system." + key.name))
      throw SettingError("system." + key.name, "this key is for a list of recordings");
  }
  for (const char* key : {"system.builtin", "system.equations", "system.variables", "system.angles",
                          "system.drive_period"}) {
    if (!options.files.empty() && settings.has(key))
      throw SettingError(key, "a system with recordings does not have this key");
  }
  const SystemSettings system = parse(kSystemKeys, settings, "system.");
  options.timescale = system.timescale;
  options.dimension = system.dimension;
  return options;
}

}  // namespace nearflow
