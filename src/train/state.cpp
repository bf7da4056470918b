// The state of a training, as a checkpoint keeps it.
#include "train/state.hpp"

#include <cmath>
#include <type_traits>

#include "core/random.hpp"

namespace nearflow {
namespace {

/// These names are a stored format.
template <class State, class Visit>
void for_each_field(State& state, const Visit& visit) {
  visit("step", state.step);
  visit("dimension", state.network.shape.dimension);
  visit("width", state.network.shape.width);
  visit("depth", state.network.shape.depth);
  visit("parameters", state.network.parameters);
  visit("optimiser/mean", state.optimiser.mean);
  visit("optimiser/variance", state.optimiser.variance);
  visit("optimiser/updates", state.optimiser.updates);
  visit("optimiser/covariances", state.soap.covariances);
  visit("optimiser/eigenvectors", state.soap.vectors);
  visit("best_parameters", state.best_parameters);
  visit("history/best_loss", state.best_loss);
  visit("history/best_step", state.best_step);
  visit("history/step", state.history_steps);
  visit("history/validation_loss", state.validation_losses);
  visit("history/trajectory_loss", state.trajectory_losses);
  visit("history/skipped_updates", state.skipped_updates);
  visit("history/dropped_samples", state.dropped_samples);
  visit("first_loss", state.first_loss);
  visit("latest_loss", state.latest_loss);
  visit("bad_steps_in_a_row", state.bad_steps_in_a_row);
  visit("seconds", state.seconds);
}

}  // namespace

Network random_network(const NetworkShape& shape, std::uint32_t seed) {
  Random random(seed, Purpose::kWeights);
  Network network{shape, {}};
  for (int layer = 0; layer < shape.layers(); ++layer) {
    const double bound = 1 / std::sqrt(shape.inputs(layer));
    for (int i = 0; i < shape.outputs(layer) * (shape.inputs(layer) + 1); ++i) {
      network.parameters.push_back(bound * (2 * random.uniform() - 1));
    }
  }
  return network;
}

Record TrainingState::history() const { return to_record().part("history/"); }

Record TrainingState::to_record() const {
  Record record;
  for_each_field(*this, [&](const char* name, const auto& field) { record.put(name, field); });
  record.include("method/", method);
  return record;
}

TrainingState TrainingState::from_record(const Record& record) {
  TrainingState state;
  for_each_field(state, [&]<class Field>(const char* name, Field& field) {
    if constexpr (std::is_arithmetic_v<Field>) {
      field = static_cast<Field>(record.number(name));
    } else {
      field = record.values(name);
    }
  });
  state.method = record.part("method/");
  return state;
}

}  // namespace nearflow
