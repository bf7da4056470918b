// The table of training methods, and what each must give.
#pragma once

#include "core/settings.hpp"
#include "kernels/backend.hpp"
#include "models/model.hpp"
#include "train/settings.hpp"
#include "train/state.hpp"
#include "train/training_data.hpp"

namespace nearflow {

/// A way to train: a loss, and how its batches are drawn. This class is the paper's Vanilla.
class Method {
 public:
  /// Keeps a reference to `data`. Throws SettingError for settings that cannot work on it.
  Method(const TrainingSettings& settings, const TrainingData& data);
  virtual ~Method() = default;

  const LossSpec& loss() const { return loss_; }

  /// Work that is too long to do while a job is only being checked.
  virtual void prepare(const Executor& /*executor*/) {}
  /// Comes before each step, and may come again after an interruption. What the method learns
  /// besides the network goes into `state.method`, which is checkpointed. Returns the points that
  /// take the place of the training set from here on, if they have changed since the last call.
  virtual std::optional<Points> before_step(TrainingState& /*state*/, std::uint32_t /*seed*/,
                                            const Team& /*team*/, const Executor& /*executor*/) {
    return {};
  }
  /// The best that the method knows of the true states behind the training set.
  virtual Points estimated_states(const TrainingState& /*state*/) const {
    return data_.train.points;
  }
  /// What a user should know of how the training went, if anything.
  virtual std::string remark(const TrainingState& state) const {
    return state.best_step > 0
               ? ""
               : "no step lowered the validation loss, so the model is the untrained one";
  }
  virtual Batch training_batch(Random random) const;
  virtual Batch validation_batch(Random random) const;

 protected:
  /// Of the samples that the loss can have. Throws SettingError for `key` if there are none.
  void find_starts(const char* key);
  /// Gives a batch on a ring the patches that its loss compares.
  virtual void add_patches(Batch& /*batch*/, const Series& /*series*/, Random& /*random*/) const {}
  /// Compares patches of the network's window, with a weight that means as much for each value as
  /// it does for whole states. Returns that weight.
  double compare_patches();

  const NetworkShape shape_;
  const TrainingData& data_;
  LossSpec loss_;
  int batch_size_;
  std::vector<std::uint32_t> train_starts_;
  std::vector<std::uint32_t> validation_starts_;
};

/// A model that no training loop has made.
struct Solved {
  StoredModel stored;
  std::string remark;
  std::vector<std::string> equations = {};
};

struct MethodInfo {
  std::string name;
  /// Its keys, which a cell's settings hold under "method.". Defaults are in configs/methods/.
  std::vector<KeySpec> keys;
  std::function<std::any(const Settings&)> parse_options;
  /// The keys that always name a cell, searched or not.
  std::vector<std::string> hyperparameters;
  std::unique_ptr<Method> (*make)(const TrainingSettings& settings, const TrainingData& data);
  /// Rough core-seconds of one step, to start long cells first.
  double (*step_cost)(const TrainingSettings& settings, int dimension);
  /// If it has this, it takes the place of training a network.
  Solved (*solve)(const TrainingSettings& settings, const TrainingData& data,
                  const Executor& executor) = nullptr;
  bool learns_maps = false;
};

const std::vector<MethodInfo>& methods();
/// Null for an unknown name.
const MethodInfo* find_method(const std::string& name);

/// What takes the place of training a network for these settings on such a grid, if anything does.
/// Throws SettingError.
decltype(MethodInfo::solve) solver_of(const TrainingSettings& settings, const Grid& grid);

/// The network that the settings ask for. Throws SettingError unless it suits the data.
NetworkShape network_shape(const TrainingSettings& settings, int dimension, const Grid& grid);
inline NetworkShape network_shape(const TrainingSettings& settings, const TrainingData& data) {
  return network_shape(settings, data.dimension(), data.grid);
}
/// A trained one, in the data's own units.
StoredModel trained_model(const Network& network, const TrainingData& data);

/// The method that the settings name. See Method's constructor.
inline std::unique_ptr<Method> make_method(const TrainingSettings& settings,
                                           const TrainingData& data) {
  return settings.method->make(settings, data);
}

template <class Derived, class Options>
MethodInfo describe_method(const char* name, const Keys<Options>& keys,
                           const std::vector<std::string>& hyperparameters,
                           decltype(MethodInfo::step_cost) step_cost) {
  const auto make = [](const TrainingSettings& settings, const TrainingData& data) {
    return std::unique_ptr<Method>(new Derived(settings, data));
  };
  const auto parse_options = [keys](const Settings& all) { return parse(keys, all, "method."); };
  return {name, {keys.begin(), keys.end()}, parse_options, hyperparameters, make, step_cost};
}

/// Rough core-seconds of a step of plain rollouts.
double rollout_cost(const TrainingSettings& settings, int dimension);

MethodInfo dyslim_method();
MethodInfo neighborhood_method();
MethodInfo shadowing_method();
MethodInfo terms_method();
MethodInfo weak_method();
MethodInfo teacher_forcing_method();

/// Makes `spec`, which has its dt, the weak form over so many rows. A residual has the size of a
/// state.
void set_bump(int width, LossSpec& spec);

}  // namespace nearflow
