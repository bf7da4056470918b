// Small random problems on which one back end can be checked against another.
#include "train/trial.hpp"

#include <cmath>
#include <limits>

#include "core/random.hpp"
#include "train/method.hpp"

namespace nearflow {

Trial::Trial(const NetworkShape& shape, const std::string& method, int batch_size, int neighbors,
             std::uint32_t seed)
    : network(random_network(shape, seed)), data(shape.dimension, {}) {
  constexpr int kPoints = 400;
  for (double& parameter : network.parameters) parameter *= 2.5;
  Random random(seed, Purpose::kSelfCheck);
  for (int i = 0; i < kPoints * shape.dimension; ++i) {
    const double before = i < shape.dimension ? 0 : data.values[i - shape.dimension];
    data.values.push_back(0.95 * before + 0.4 * random.normal() / std::sqrt(shape.inputs(0)));
  }
  spec.dt = 0.04;
  spec.tolerances = {3e-8, 3e-8, 256};
  if (method == "dyslim" || method == "blocks") {
    spec.lambda_start = 2;
    spec.lambda_step = 10;
  }
  spec.forcing = method == "teacher_forcing" ? 0.3 : 0;
  spec.is_map = method == "map";
  if (method == "weak") set_bump(7, spec);
  if (spec.is_piecewise()) {
    spec.horizon = 4;
  } else if ((shape.radius > 0 && method != "vanilla") || method == "blocks") {
    const bool has_sets = method != "dyslim";
    spec.whole = method == "blocks" ? 5 * neighbors : 0;
    spec.patch = shape.inputs(0);
    spec.set_size = has_sets ? neighbors : 0;
    spec.estimator = has_sets ? Estimator::kPrinted : Estimator::kBiased;
    spec.lambda_step = 10;
  } else if (method == "neighborhood") {
    spec.neighbors = neighbors;
    spec.lambda_neighborhood = 5;
  }
  constexpr int kHalfWidth = 8;
  for (int i = 0; i < batch_size; ++i) {
    batch.centres.push_back(random.below(kPoints - spec.horizon - kHalfWidth));
    for (int k = 0; k < spec.neighbors; ++k)
      batch.neighbors.push_back(batch.centres.back() + 1 + random.below(kHalfWidth));
  }
  if (spec.patch > 0) draw_patches(5 * neighbors, seed);
}

void Trial::draw_patches(int count, std::uint32_t seed) {
  Random random(seed, Purpose::kSelfCheck, 1);
  batch.patches.resize(count);
  for (Patch& patch : batch.patches)
    patch = {random.below(batch.size()),
             random.below(network.shape.sites()) * network.shape.components};
}

void Trial::set_horizon(int horizon) {
  const Points first = data;
  for (int more = horizon - spec.horizon; more > 0; more -= static_cast<int>(first.size()))
    data.push_back(first.values);
  spec.horizon = horizon;
}

double disagreement_with_reference(Backend& backend, const NetworkShape& shape) {
  const auto results = [&](Backend& judged) {
    std::vector<std::vector<double>> all;
    for (const std::string method :
         {"vanilla", "dyslim", "neighborhood", "weak", "teacher_forcing"}) {
      // A ring has as many rows as a batch, and the reference is slow.
      Trial trial(shape, method, method == "neighborhood" || shape.radius > 0 ? 2 : 9, 9);
      if (shape.radius > 0) trial.set_horizon(2);
      const auto objective = trial.objective(judged);
      const LossValue value = objective->value(trial.network, trial.batch);
      all.insert(
          all.end(),
          {value.samples, {value.coupling}, objective->gradient(trial.network, trial.batch).sum});
    }
    const Trial trial(shape, "vanilla", 1);
    all.push_back(judged
                      .rollout(trial.network, trial.data.every(shape.radius > 0 ? 400 : 50),
                               {3, 0.2, trial.spec.tolerances, 100})
                      .values);
    const Points points = Trial({shape.inputs(0)}, "vanilla", 1).data;
    all.push_back({judged.kernel_sum({}, points), judged.kernel_sum({}, points, points.every(3))});
    return all;
  };
  const auto expected = results(*make_reference_backend(Executor()));
  const auto actual = results(backend);
  double worst = 0;
  for (std::size_t i = 0; i < actual.size(); ++i)
    worst = std::max(worst, relative_error(actual[i], expected[i]));
  return worst;
}

double relative_error(std::span<const double> actual, std::span<const double> expected) {
  if (actual.size() != expected.size()) return INFINITY;
  double miss = 0;
  double size = 0;
  for (std::size_t i = 0; i < actual.size(); ++i) {
    if (std::isfinite(actual[i]) && std::isfinite(expected[i])) {
      miss += (actual[i] - expected[i]) * (actual[i] - expected[i]);
      size += expected[i] * expected[i];
    } else if (actual[i] != expected[i] && !(std::isnan(actual[i]) && std::isnan(expected[i]))) {
      return INFINITY;
    }
  }
  return miss == 0 ? 0 : std::sqrt(miss / size);
}

}  // namespace nearflow
