// Learnt models, and their stored form.
#include "models/model.hpp"

#include <fmt/format.h>

#include "core/error.hpp"
#include "core/text.hpp"
#include "dynamics/paths.hpp"
#include "models/delay_map.hpp"
#include "models/equations_model.hpp"
#include "models/graph_model.hpp"
#include "models/local_network.hpp"
#include "models/network.hpp"
#include "models/periodic.hpp"

namespace nearflow {
namespace {

/// Its steps suit the start, and the data that the model's scaling stands for.
Points path_from(const Dynamics& model, const Points& start, const FlowSpec& spec, unsigned seed,
                 const Executor& executor) {
  constexpr int kProbes = 64;
  Points typical = Points::zeros(kProbes, start.dimension);
  Random random(seed, Purpose::kProcessNoise);
  for (double& value : typical.values) value = random.normal();
  const int steps = std::max(steps_of_paths(model, typical, spec.interval),
                             steps_of_paths(model, start, spec.interval));
  return sample_paths(model, start, {spec.stops, spec.interval, steps}, random, executor);
}

}  // namespace

Points StoredModel::to_model(Points states) const {
  for (std::size_t i = 0; i < states.values.size(); ++i)
    states.values[i] = to_model(states.values[i], static_cast<int>(i % states.dimension));
  return states;
}

Points StoredModel::to_data(Points states) const {
  for (std::size_t i = 0; i < states.values.size(); ++i)
    states.values[i] = to_data(states.values[i], static_cast<int>(i % states.dimension));
  return states;
}

Record StoredModel::to_record() const {
  Record record = model->to_record();
  record.put("mean", scaling.mean);
  record.put("std", scaling.std);
  record.put("dt", dt);
  std::vector<double> pairs;
  for (const Transform& transform : transforms)
    pairs.insert(pairs.end(), {transform.power, transform.offset});
  if (!pairs.empty()) record.put("transforms", {transforms.size(), 2}, pairs);
  record.texts["variables"] = fmt::format("{}", fmt::join(variables, "\n"));
  return record;
}

StoredModel StoredModel::from_record(const Record& record) {
  static const std::map<std::string, std::shared_ptr<const LearntModel> (*)(const Record&)>
      readers = {
          {"network", read_network_model},   {"local_network", read_local_network},
          {"map", read_delay_map},           {"equations", read_equations_model},
          {"periodic", read_periodic_model}, {"network_map", read_network_map},
          {"graph", read_graph_model},
      };
  const std::string kind = record.text_or("kind", "network");
  if (kind == "forecaster")
    throw StorageError("it holds the scores of a user's forecaster, which has no model");
  if (!readers.contains(kind))
    throw StorageError(fmt::format("its kind, '{}', is not one that this release knows", kind));
  const std::size_t d = record.values("mean").size();
  StoredModel stored{readers.at(kind)(record),
                     {record.finite("mean", {d}), record.finite("std", {d})},
                     record.arrays.contains("dt") ? record.finite("dt", {})[0] : 0,
                     split_lines(record.text_or("variables", ""))};
  if (std::ranges::min(stored.scaling.std) <= 0) throw StorageError("'std' must be positive");
  if (stored.variables.size() > d)
    throw StorageError(fmt::format("'variables' names more than its {} variables", d));
  while (stored.variables.size() < d)
    stored.variables.push_back(fmt::format("x{}", stored.variables.size()));
  for (std::size_t c = 0; c < d && record.arrays.contains("transforms"); ++c) {
    const double* pair = &record.finite("transforms", {d, 2})[2 * c];
    if (!stored.model->is_map() || (pair[0] != 0 && pair[0] != 0.5 && pair[0] != 1))
      throw StorageError("only a map has 'transforms', and their powers are 0, 0.5 or 1");
    stored.transforms.push_back({pair[0], pair[1]});
  }
  return stored;
}

Points StoredModel::one_point(const std::vector<double>& state) const {
  if (state.size() != variables.size() ||
      !std::ranges::all_of(state, [](double x) { return std::isfinite(x); })) {
    throw InputError(fmt::format("a state of this model is {} finite numbers: {}", variables.size(),
                                 fmt::join(variables, ", ")));
  }
  if (model->inputs().count > 0)
    throw InputError(
        "this model has inputs: give its fit's folder to 'nearflow predict', with --inputs");
  Points point(model->dimension(), state);
  if (!std::ranges::all_of(to_model(point).values, [](double x) { return std::isfinite(x); }))
    throw InputError(
        "this model takes the root or the logarithm of its variables, so they must be positive");
  return point;
}

Linearisation StoredModel::linearised(const Points& states, const Executor& executor) const {
  const int d = states.dimension;
  Linearisation local = linearise(*model, to_model(states), executor);
  if (model->is_map()) local.velocities = to_data(std::move(local.velocities));
  const auto unit = [&](const Points& at, std::size_t i) {
    return scaling.std[i % d] / (transforms.empty() ? 1 : transforms[i % d].slope(at.values[i]));
  };
  for (std::size_t i = 0; i < states.values.size(); ++i) {
    if (!model->is_map()) local.velocities.values[i] *= scaling.std[i % d];
    for (int j = 0; j < d; ++j)
      local.jacobians[i * d + j] *= unit(local.velocities, i) / unit(states, i - i % d + j);
  }
  return local;
}

Points StoredModel::forecast(const std::vector<double>& from, int steps, double interval,
                             const Executor& executor, std::optional<unsigned> seed) const {
  constexpr int kMostSteps = 10'000'000;
  if (steps < 0 || steps > kMostSteps)
    throw InputError(fmt::format("a forecast has 0 to {} steps", kMostSteps));
  // A model does not know its time scale, so each step counts as one.
  const FlowSpec spec{steps, interval,
                      with_budget({1e-8, 1e-10, kPreciseSteps}, std::max(10'000, steps))};
  if (std::abs(spec.time_of(1, *model) / interval - 1) > 1e-6)
    throw InputError(
        fmt::format("this model is a map, which steps by multiples of {}", model->map_interval()));
  const Points start = to_model(one_point(from));
  const Points states = seed && model->diffusion ? path_from(*model, start, spec, *seed, executor)
                                                 : sample_flow(*model, start, spec, executor);
  int count = 1;
  while (count <= steps && !std::isnan(states[count][0])) ++count;
  return to_data(states.part({0, count}));
}

}  // namespace nearflow
