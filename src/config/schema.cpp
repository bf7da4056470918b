#include "config/schema.hpp"

#include <algorithm>

#include "core/points.hpp"
#include "core/text.hpp"
#include "kernels/network.hpp"

namespace nearflow {
namespace {

using Type = KeySpec::Type;

std::string last_part(const std::string& key) { return key.substr(key.rfind('.') + 1); }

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
  for (const std::string& name : {entry.key, table + "*"}) {
    if (keys_.contains(name)) return &keys_.at(name);
  }
  if (std::count(tables_.begin(), tables_.end(), entry.key) > 0) {
    if (entry.kind == Entry::Kind::kTable) return nullptr;
    entry.refuse("wrong type: this is a table, written [" + entry.key + "]");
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

const std::vector<KeySpec>& system_keys() {
  static const std::vector<KeySpec> keys = {
      {"builtin", Type::kText},
      {"dimension", Type::kInteger, 1, kMaxDimension},
      {"variables", Type::kTexts},
      {"equations", Type::kTexts},
      {"parameters.*", Type::kNumber, -1e30, 1e30},
      {"timescale", Type::kNumberOrWord, 1e-9, 1e9, {"auto"}},
      {"burn_in", Type::kNumber, 0, 1e12},
      {"initial_mean", Type::kNumbers, -1e20, 1e20},
      {"initial_std", Type::kNumbers, 0, 1e20},
      {"recordings", Type::kTexts},
      {"columns", Type::kTexts},
      {"time", Type::kText},
      {"dt", Type::kNumber, 1e-30, 1e30},
      {"thin", Type::kInteger, 1, 1e5},
      {"delay", Type::kInteger, 1, 1e4},
      {"delimiter", Type::kWord, 0, 0, {"comma", "semicolon", "tab", "pipe", "space"}},
      {"decimal", Type::kWord, 0, 0, {"point", "comma"}},
      {"dates", Type::kWord, 0, 0, {"dmy", "mdy"}},
      {"dataset", Type::kText},
  };
  return keys;
}

const std::vector<KeySpec>& data_keys() {
  static const std::vector<KeySpec> keys = {
      {"seed", Type::kInteger, 0, 2147483647}, {"trajectories", Type::kInteger, 1, 100000},
      {"length", Type::kInteger, 2, 1e7},      {"samples_per_timescale", Type::kNumber, 1, 1e5},
      {"rtol", Type::kNumber, 1e-13, 1e-3},    {"atol", Type::kNumber, 1e-20, 1e-3},
  };
  return keys;
}

const std::vector<KeySpec>& model_keys() {
  static const std::vector<KeySpec> keys = {
      {"width", Type::kInteger, 1, 1024},
      {"depth", Type::kInteger, 1, kMaxDepth},
  };
  return keys;
}

const std::vector<KeySpec>& train_keys() {
  static const std::vector<KeySpec> keys = {
      {"steps", Type::kInteger, 1, 1e7},
      {"batch", Type::kInteger, 1, 262144},
      {"horizon", Type::kInteger, 1, 1000},
      {"learning_rate", Type::kNumber, 1e-12, 1e6},
      {"optimizer", Type::kWord, 0, 0, {"adabelief", "soap"}},
      {"schedule", Type::kWord, 0, 0, {"constant", "cosine"}},
      {"beta1", Type::kNumber, 0, 0.99999},
      {"beta2", Type::kNumber, 0, 0.9999999},
      {"epsilon", Type::kNumber, 1e-30, 1},
      {"weight_decay", Type::kNumber, 0, 100},
      {"input_scale", Type::kNumber, 1e-3, 1e3},
      {"output_scale", Type::kNumber, 0, 1e4},
      {"validate_every", Type::kInteger, 1, 1e7},
      {"keep", Type::kWord, 0, 0, {"best", "last"}},
      {"patience", Type::kInteger, 1, 1e7},
      {"rtol", Type::kNumber, 1e-12, 0.1},
      {"atol", Type::kNumber, 1e-14, 0.1},
      {"max_solver_steps", Type::kInteger, 1, 4096},
      {"bandwidths", Type::kNumbers, 0.01, 10},
  };
  return keys;
}

const std::vector<KeySpec>& evaluate_keys() {
  static const std::vector<KeySpec> keys = {
      {"vpt_threshold", Type::kNumber, 1e-6, 100},
      {"escape_radius", Type::kNumber, 10, 1000},
      {"bandwidths", Type::kNumbers, 0.01, 10},
      {"mmd_points", Type::kInteger, 2, 100000},
      {"mmd_times", Type::kInteger, 2, 1001},
      {"mmd_length", Type::kNumber, 1e-3, 1e4},
      {"lyapunov_starts", Type::kInteger, 1, 10000},
      {"lyapunov_length", Type::kInteger, 1, 100000},
      {"lyapunov_alignment", Type::kInteger, 0, 10000},
      {"sinkhorn_segment", Type::kInteger, 2, 1e6},
      {"sinkhorn_points", Type::kInteger, 1, 2000},
      {"sinkhorn_epsilon", Type::kNumber, 1e-4, 100},
      {"sinkhorn_threshold", Type::kNumber, 1e-12, 1},
      {"sinkhorn_iterations", Type::kInteger, 1, 1e6},
  };
  return keys;
}

const std::vector<KeySpec>& run_keys() {
  static const std::vector<KeySpec> keys = {
      {"checkpoint_seconds", Type::kNumber, 0, 1e6},
      {"heartbeat_timeout", Type::kNumber, 0.2, 1e6},
      {"ranks_per_cell", Type::kInteger, 1, 4096},
  };
  return keys;
}

}  // namespace nearflow
