// A model with inputs as a family of systems, in which each input is a parameter.
#include "analysis/held_inputs.hpp"

#include "models/delay_map.hpp"
#include "models/equations_model.hpp"

namespace nearflow {
namespace {

/// The inputs' share of each sum joins its bias.
std::shared_ptr<const LearntModel> held_map(const StoredModel& stored,
                                            const std::vector<double>& values) {
  const auto [shape, weights] = parts_of_map(*stored.model);
  DelayShape held = shape;
  held.channels = shape.outputs;
  RowMatrix window = RowMatrix::Zero(shape.window(), held.window());
  for (int k = 0; const int c : coordinates_beside_inputs(stored)) window(c, k++) = 1;
  for (int c = 0; c + 1 < shape.window(); ++c) {
    if (const int input = c % shape.channels - shape.outputs; input >= 0)
      window(c, held.window() - 1) = stored.to_model(values[input], c);
  }
  window(shape.window() - 1, held.window() - 1) = 1;
  Eigen::VectorXd own(held.size());
  held.linear(own) = shape.linear(weights).lazyProduct(window);
  held.first(own) = shape.first(weights).lazyProduct(window);
  held.outer(own) = shape.outer(weights);
  held.second(own) = shape.second(weights);
  return delay_map(held, {own.data(), std::size_t(own.size())}, stored.model->map_interval());
}

}  // namespace

std::vector<int> coordinates_beside_inputs(const StoredModel& stored) {
  const Range inputs = stored.model->inputs();
  const int channels = equations_of(stored) != nullptr ? stored.model->dimension()
                                                       : parts_of_map(*stored.model).first.channels;
  std::vector<int> kept = Range{0, stored.model->dimension()}.indices();
  std::erase_if(kept, [&](int c) {
    const int offset = c % channels - inputs.first % channels;
    return offset >= 0 && offset < inputs.count;
  });
  return kept;
}

StoredModel with_inputs_held(const StoredModel& stored, const std::vector<double>& values) {
  StoredModel held{{}, {}, stored.dt, {}};
  for (const int c : coordinates_beside_inputs(stored)) {
    held.scaling.mean.push_back(stored.scaling.mean[c]);
    held.scaling.std.push_back(stored.scaling.std[c]);
    held.variables.push_back(stored.variables[c]);
    if (!stored.transforms.empty()) held.transforms.push_back(stored.transforms[c]);
  }
  if (equations_of(stored) == nullptr) {
    held.model = held_map(stored, values);
    return held;
  }
  Equations system = *equations_of(stored);
  for (std::size_t k = 0; k < values.size(); ++k) system.parameters[system.inputs[k]] = values[k];
  system.inputs.clear();
  return model_of(system, held.scaling, stored.dt);
}

}  // namespace nearflow
