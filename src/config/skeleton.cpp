// A model's periodic orbits and covariant vectors, for its analysis.
#include "config/skeleton.hpp"

#include <fmt/format.h>

#include <bit>
#include "analysis/covariant.hpp"
#include "analysis/held_inputs.hpp"
#include "analysis/periodic_orbits.hpp"
#include "core/error.hpp"
#include "core/statistics.hpp"
#include "models/equations_model.hpp"

namespace nearflow {

namespace {

/// A map of so many steps to a time scale samples a flow, whose orbits take no whole number of
/// them.
bool samples_a_flow(const AnyModel& model) {
  constexpr double kLeastSteps = 6;
  return equations_of(model.stored) == nullptr && model.stored.model->is_map() &&
         model.timescale >= kLeastSteps * model.stored.model->map_interval();
}

/// The cleaned states in the stretches along which the model leads from each to the next.
std::vector<Points> unbroken_runs(const AnyModel& model) {
  constexpr double kBreak = 0.3;
  const Points data = model.stored.to_model(model.states);
  std::vector<Points> runs;
  if (!model.is_learnt || data.size() < 2 || !(model.step > 0)) return runs;
  FlowSpec spec = exact_flow(1, model.step);
  spec.give_up_together = false;
  const Points next = sample_flow(*model.stored.model, data, spec, Executor());
  for (int i = 0; i < static_cast<int>(data.size()); ++i) {
    if (i == 0 || !(distance_from_data(next.part({2 * i - 1, 1}), data.part({i, 1}),
                                       model.stored.model->cycles) < kBreak))
      runs.emplace_back(data.dimension, std::vector<double>());
    runs.back().push_back(data[i]);
  }
  return runs;
}

/// The largest in size, but for an autonomous cycle's own.
double leading_multiplier(const PeriodicOrbit& own) {
  return std::abs(own.multipliers[own.orbit.has_free_period() && own.multipliers[0] == 1.0 &&
                                          own.multipliers.size() > 1
                                      ? 1
                                      : 0]);
}

}  // namespace

DrawnModels drawn_models_of(const AnyModel& model, const Variation& variation) {
  DrawnModels all;
  for (const Parameters& draw : model.draws) {
    Equations system = *equations_of(model.stored);
    for (const auto& [name, value] : draw) {
      if (name != variation.parameter) system.parameters[name] = value;
    }
    all.push_back(model_of(system, model.stored.scaling, model.stored.dt));
  }
  return all;
}

Scatter::Scatter(std::vector<double> drawn, double best) {
  const auto count = static_cast<double>(drawn.size());
  std::erase_if(drawn, [](double value) { return std::isnan(value); });
  share = static_cast<double>(drawn.size()) / count;
  for (double& value : drawn) value = std::pow(value - best, 2);
  // The draws come in pairs, so they have half as many degrees of freedom.
  if (drawn.size() > 3)
    error = 2 * std::sqrt(mean(drawn)) * (1 + 2.5 / static_cast<double>(drawn.size()));
}

Json rows_of(const Points& points) {
  Json rows = Json::array();
  for (std::size_t i = 0; i < points.size(); ++i)
    rows.push_back(std::vector(points[i].begin(), points[i].end()));
  return rows;
}

double distance_from_data(const Points& states, const Points& data, const Cycles& cycles) {
  const Points own = cycles.comparable(states);
  const Points known = cycles.comparable(data);
  double most = NAN;
  for (std::size_t i = 0; i < own.size(); ++i) {
    double least = NAN;
    for (std::size_t k = 0; k < known.size() && !(least < most); ++k)
      least = std::fmin(least, squared_distance(own[i], known[k]));
    most = std::fmax(most, least);
  }
  return std::sqrt(most);
}

Json describe_orbits(const AnyModel& model, const DrawnModels& draws, const Attractor& attractor,
                     Section section, int most, const Executor& executor) {
  constexpr int kUsualCrossings = 3, kMostCrossings = 12, kFewVariables = 10, kCyclesForEach = 40,
                kShownPoints = 128;
  const StoredModel& stored = model.stored;
  if (most > kMostCrossings)
    throw InputError(fmt::format("--orbits: the limit is {}", kMostCrossings));
  if (most > 0 && samples_a_flow(model))
    throw InputError(
        "--orbits: this delay map samples a flow, whose orbits take no whole number of its steps. "
        "Fit terms or a network");
  if (most < 0)
    most =
        stored.model->dimension() <= kFewVariables && !samples_a_flow(model) ? kUsualCrossings : 0;
  Json all = Json::array();
  if (most == 0 || (attractor.is_point && !stored.model->is_map())) return all;
  std::vector<Crossings> runs =
      cross(*stored.model, attractor.starts.every(most > kUsualCrossings ? 1 : 2), section,
            kCyclesForEach * most, attractor.timescale, executor);
  for (const Points& run : unbroken_runs(model))
    runs.push_back(cross_samples(*stored.model, run, section, model.step));
  const Points data = model.is_learnt ? stored.to_model(model.states) : Points();
  for (const PeriodicOrbit& own :
       find_periodic_orbits(stored.model, runs, section, most, executor)) {
    std::vector<double> periods(draws.size(), NAN);
    std::vector<double> sizes = periods;
    executor.for_each(static_cast<int>(draws.size()), [&](int k) {
      if (const auto other = own.under(draws[k].model))
        std::tie(periods[k], sizes[k]) = std::pair(other->period(), leading_multiplier(*other));
    });
    Json multipliers = Json::array();
    for (const auto& value : own.multipliers) multipliers.push_back({value.real(), value.imag()});
    Points path = own.orbit.path(own.unknowns);
    path = path.every(divide_up<std::size_t>(path.size() - 1,
                                             kShownPoints * std::bit_floor(own.crossings.size())));
    const Scatter scatter(periods, own.period());
    all.push_back(
        {{"period", own.period()},
         {"period_error", scatter.error},
         {"share", scatter.share},
         {"state", stored.to_data(own.crossings.part({0, 1})).values},
         {"multipliers", multipliers},
         {"largest_multiplier", leading_multiplier(own)},
         {"multiplier_error", Scatter(sizes, leading_multiplier(own)).error},
         {"crossings", own.crossings.size()},
         {"distance", data.size() > 0 ? distance_from_data(path, data, stored.model->cycles) : NAN},
         {"path", rows_of(stored.to_data(path))}});
  }
  return all;
}

Json describe_covariant(const AnyModel& model, const Attractor& attractor, Record& vectors,
                        const Executor& executor) {
  // In time scales, and samples to each.
  constexpr int kLength = 400, kMargin = 20, kSamples = 20;
  constexpr std::size_t kMostRowsOfOrbits = 20'000, kShownPoints = 3000;
  const StoredModel& stored = model.stored;
  const Dynamics& field = *stored.model;
  const Spectrum& spectrum = attractor.spectrum;
  int unstable = 0;
  int stable = 0;
  for (std::size_t k = 0; k < spectrum.exponents.size(); ++k) {
    const double doubt = 4 * spectrum.standard_errors[k] + 0.01 / attractor.timescale;
    unstable += spectrum.exponents[k] > doubt ? 1 : 0;
    stable += spectrum.exponents[k] < -doubt ? 1 : 0;
  }
  Json all{{"file", nullptr},
           {"unstable", unstable},
           {"stable", stable},
           {"smallest_angle_along_data", nullptr}};
  const auto add = [&](const std::string& group, const Points& run, double step, int margin) {
    const CovariantVectors own(field, run, step, margin);
    const std::vector<double> angles = own.angles(unstable, stable);
    const int n = own.growth.dimension;
    const std::size_t count = own.states.size();
    if (count == 0) return std::nan("");
    // In the data's own units a vector has another length, which goes into its growth.
    std::vector<double> flat;
    Points growth = own.growth;
    for (std::size_t i = 0; i < count; ++i) {
      for (int k = 0; k < n; ++k) {
        const Eigen::VectorXd vector =
            own.vectors[i].col(k).cwiseProduct(Eigen::VectorXd::Map(stored.scaling.std.data(), n));
        for (const double value : vector) flat.push_back(value / vector.norm());
        growth[i][k] -= std::log(vector.norm()) / step;
        if (i > 0) growth[i - 1][k] += std::log(vector.norm()) / step;
        if (i + 1 == count) growth[i][k] = own.growth[i][k];
      }
    }
    vectors.put(group + "/states", extents(count, run.dimension),
                stored.to_data(own.states).values);
    vectors.put(group + "/vectors", extents(count, n, n), flat);
    vectors.put(group + "/growth", extents(count, n), growth.values);
    vectors.put(group + "/step", step);
    if (!angles.empty()) vectors.put(group + "/angles", angles);
    if (!all.contains("states")) {
      const auto ahead = static_cast<std::size_t>(std::max(1.0, attractor.timescale / step));
      const std::vector<double> rates = own.growth.coordinate(0);
      all["states"] = all["growth_ahead"] = Json::array();
      for (std::size_t i = 0; i + ahead <= count; i += divide_up(count, kShownPoints)) {
        all["states"].push_back(stored.to_data(own.states.part({static_cast<int>(i), 1})).values);
        all["growth_ahead"].push_back(mean(std::span(rates).subspan(i, ahead)));
      }
    }
    return angles.empty() ? NAN : std::ranges::min(angles);
  };
  const double step = field.is_map() ? field.map_interval() : attractor.timescale / kSamples;
  FlowSpec spec = exact_flow(kLength * kSamples, step);
  spec.tolerances = with_budget(spec.tolerances, kLength);
  all["smallest_angle"] =
      add("free_run", sample_flow(field, attractor.starts.part({0, 1}), spec, executor), step,
          kMargin * kSamples);
  if (const std::vector<Points> runs = unbroken_runs(model); !runs.empty()) {
    const Points& longest = *std::ranges::max_element(runs, {}, &Points::size);
    const auto rows = static_cast<int>(std::min(kMostRowsOfOrbits, longest.size()));
    all["smallest_angle_along_data"] =
        add("data", longest.part({0, rows}), model.step,
            static_cast<int>(kMargin * attractor.timescale / model.step / 2));
  }
  return all;
}

}  // namespace nearflow
