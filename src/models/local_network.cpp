// A network that all sites of a grid share.
#include "models/local_network.hpp"

#include <fmt/format.h>

#include <Eigen/Core>

#include "core/error.hpp"
#include "core/settings.hpp"
#include "core/text.hpp"
#include "core/vectorised.hpp"
#include "dynamics/grid/grid_dynamics.hpp"
#include "dynamics/grid/grid_equations.hpp"
#include "models/network.hpp"

namespace nearflow {
namespace {

constexpr int kSitesInVector = 8;

/// to[o] += sum_i matrix[o * down + i * across] from[i], for arrays over sites.
NEARFLOW_VECTORISED void add_product_over_sites(const double* matrix, int down, int across,
                                                int outputs, int inputs,
                                                const double* __restrict from, int count,
                                                double* __restrict to) {
  constexpr int kRows = 4;
  for (int first = 0; first < count; first += kSitesInVector) {
    for (int o = 0; o < outputs; o += kRows) {
      double sums[kRows][kSitesInVector] = {};
      const double* rows[kRows];
      for (int r = 0; r < kRows; ++r) rows[r] = matrix + std::min(o + r, outputs - 1) * down;
      for (int i = 0; i < inputs; ++i) {
#pragma GCC unroll 4
        for (int r = 0; r < kRows; ++r) {
#pragma omp simd
          for (int k = 0; k < kSitesInVector; ++k)
            sums[r][k] += rows[r][i * across] * from[i * kSitesAtOnce + first + k];
        }
      }
      for (int r = 0; r < std::min(kRows, outputs - o); ++r) {
        for (int k = 0; k < kSitesInVector; ++k)
          to[(o + r) * kSitesAtOnce + first + k] += sums[r][k];
      }
    }
  }
}

class LocalNetworkModel : public LearntModel {
 public:
  LocalNetworkModel(const GridSystem& system, const Scaling& scaling) : field_(system, scaling) {}

  int dimension() const override { return field_.dimension(); }
  double map_interval() const override { return field_.map_interval(); }
  const GridDynamics* on_grid() const override { return &field_; }
  void evaluate(const double* in, double* out, int tangents, int lanes) const override {
    field_.evaluate(in, out, tangents, lanes);
  }

  Record to_record() const override {
    const GridSystem& system = field_.system();
    const LocalNetwork& own = law();
    Record record{{},
                  {{"kind", "local_network"},
                   {"activation", kActivationNames[static_cast<int>(own.activation)]}}};
    record.put("grid", std::vector<double>(system.grid.shape.begin(), system.grid.shape.end()));
    if (!system.grid.ends.empty())
      record.texts["ends"] = fmt::format("{}", fmt::join(names_of(system.grid.ends), "\n"));
    if (system.grid.is_field()) record.put("spacing", system.grid.spacing);
    record.put("step", system.step);
    record.put("radius", system.radius);
    std::vector<int> features;
    for (const auto& [component, shift, order] : system.features)
      features.insert(features.end(), {component, shift[0], shift[1], order[0], order[1]});
    record.put("features", extents(system.features.size(), 5), {features.begin(), features.end()});
    for (const auto& [name, scaling] :
         {std::pair("feature", &own.of_features), {"output", &own.of_outputs}}) {
      record.put(fmt::format("{}_mean", name), scaling->mean);
      record.put(fmt::format("{}_std", name), scaling->std);
    }
    for (int layer = 0; layer <= own.depth; ++layer) {
      const auto first = system.weights.begin() + own.offset(layer);
      const auto end = system.weights.begin() + own.offset(layer + 1);
      record.put(layer_path(layer, "weight"), extents(own.outputs_of(layer), own.inputs_of(layer)),
                 {first, end - own.outputs_of(layer)});
      record.put(layer_path(layer, "bias"), std::vector(end - own.outputs_of(layer), end));
    }
    if (own.has_linear_part)
      record.put("linear", extents(own.dimension, system.features.size()),
                 {system.weights.begin() + own.offset(own.depth + 1), system.weights.end()});
    return record;
  }

  std::shared_ptr<const LearntModel> sped_up(double factor) const override {
    const auto faster = std::make_shared<LocalNetwork>(law());
    GridSystem system = field_.system();
    system.law = faster;
    system.step /= factor;
    for (auto* part : {&faster->of_outputs.mean, &faster->of_outputs.std}) {
      for (double& value : *part) value *= is_map() ? 1 : factor;
    }
    return std::make_shared<LocalNetworkModel>(system, field_.scaling);
  }

 private:
  const LocalNetwork& law() const { return static_cast<const LocalNetwork&>(*field_.system().law); }

  GridDynamics field_;
};

/// An array of whole numbers within limits.
std::vector<int> whole_numbers(const Record& record, const std::string& name, int least, int most) {
  std::vector<int> numbers;
  for (const double value : record.values(name)) {
    if (!(value >= least && value <= most && value == std::round(value)))
      throw StorageError(fmt::format("'{}' holds whole numbers from {} to {}", name, least, most));
    numbers.push_back(static_cast<int>(value));
  }
  return numbers;
}

}  // namespace

/// The activations of some sites, and the way back from one output.
struct LocalNetwork::Pass {
  Pass(const LocalNetwork& own, const Eigen::VectorXd& all, const MatrixView& points)
      : law(own), weights(all.data()), count(static_cast<int>(points.rows())) {
    thread_local std::vector<double> room;
    const int features = law.variables;
    room.resize(std::size_t(features + 3 * law.depth * law.width + law.dimension) * kSitesAtOnce);
    standard = room.data();
    hidden = standard + features * kSitesAtOnce;
    gates = hidden + law.depth * law.width * kSitesAtOnce;
    adjoints = gates + law.depth * law.width * kSitesAtOnce;
    results = adjoints + law.depth * law.width * kSitesAtOnce;
    for (int f = 0; f < features; ++f)
      over(standard, f) =
          (points.col(f).array() - law.of_features.mean[f]) * (1 / law.of_features.std[f]);
    for (int layer = 0; layer <= law.depth; ++layer) {
      const int outputs = law.outputs_of(layer);
      double* sums = layer == law.depth ? results : of_layer(hidden, layer);
      const double* matrix = &weights[law.offset(layer)];
      for (int o = 0; o < outputs; ++o)
        over(sums, o).setConstant(matrix[outputs * law.inputs_of(layer) + o]);
      add_product_over_sites(matrix, law.inputs_of(layer), 1, outputs, law.inputs_of(layer),
                             input_of(layer), count, sums);
      for (int o = 0; o < outputs && layer < law.depth; ++o)
        activate(sums, of_layer(gates, layer), o);
    }
    if (law.has_linear_part)
      add_product_over_sites(&weights[law.offset(law.depth + 1)], features, 1, law.dimension,
                             features, standard, count, results);
  }

  Eigen::Map<Eigen::ArrayXd> over(double* arrays, int index) const {
    return {arrays + index * kSitesAtOnce, count};
  }

  double* of_layer(double* arrays, int layer) const {
    return arrays + layer * law.width * kSitesAtOnce;
  }
  const double* input_of(int layer) const {
    return layer == 0 ? standard : of_layer(hidden, layer - 1);
  }

  void activate(double* sums, double* derivatives, int unit) const {
    const double linear = linear_part(law.activation);
    const double cubic = cubic_part(law.activation);
    auto z = over(sums, unit);
    const Eigen::Array<double, Eigen::Dynamic, 1, 0, kSitesAtOnce> s =
        (1 + (-z * (linear + cubic * z * z)).exp()).inverse();
    if (law.activation == Activation::kTanh) {
      over(derivatives, unit) = 2 * linear * s * (1 - s);
      z = 2 * s - 1;
    } else {
      over(derivatives, unit) = s + z * s * (1 - s) * (linear + 3 * cubic * z * z);
      z *= s;
    }
  }

  /// Sets `adjoints` to an output's derivatives in each hidden unit's sum.
  void pull_back(int output) const {
    const double* last = &weights[law.offset(law.depth) + output * law.width];
    for (int layer = law.depth - 1; layer >= 0; --layer) {
      double* own = of_layer(adjoints, layer);
      for (int u = 0; u < law.width; ++u)
        over(own, u).setConstant(layer == law.depth - 1 ? law.of_outputs.std[output] * last[u] : 0);
      if (layer < law.depth - 1)
        add_product_over_sites(&weights[law.offset(layer + 1)], 1, law.width, law.width, law.width,
                               of_layer(adjoints, layer + 1), count, own);
      for (int u = 0; u < law.width; ++u) over(own, u) *= over(of_layer(gates, layer), u);
    }
  }

  const LocalNetwork& law;
  const double* weights;
  int count;
  double *standard, *hidden, *gates, *adjoints, *results;
};

void LocalNetwork::add_to(const Eigen::VectorXd& weights, const MatrixView& points, Block values,
                          Block jacobians) const {
  const Pass pass(*this, weights, points);
  const int size = variables;
  for (int o = 0; o < dimension; ++o) {
    values.col(o).array() += of_outputs.mean[o] + of_outputs.std[o] * pass.over(pass.results, o);
    if (jacobians.cols() == 0) continue;
    pass.pull_back(o);
    for (int f = 0; f < size; ++f)
      pass.over(pass.standard, f)
          .setConstant(
              has_linear_part ? of_outputs.std[o] * weights[offset(depth + 1) + o * size + f] : 0);
    add_product_over_sites(weights.data(), 1, inputs, inputs, width, pass.adjoints, pass.count,
                           pass.standard);
    for (int f = 0; f < size; ++f)
      jacobians.col(o * size + f).array() += pass.over(pass.standard, f) * (1 / of_features.std[f]);
  }
}

void LocalNetwork::add_weight_jacobian(const Eigen::VectorXd& weights, const MatrixView& points,
                                       double* to, int stride) const {
  const Pass pass(*this, weights, points);
  const int size = variables;
  for (int o = 0; o < dimension; ++o) {
    pass.pull_back(o);
    for (int i = 0; i < pass.count; ++i) {
      double* row = to + (i * dimension + o) * stride;
      for (int layer = 0; layer <= depth; ++layer) {
        const int from = inputs_of(layer);
        const int units = outputs_of(layer);
        const double* input = pass.input_of(layer) + i;
        for (int u = 0; u < units; ++u) {
          const double adjoint = layer < depth
                                     ? pass.of_layer(pass.adjoints, layer)[u * kSitesAtOnce + i]
                                     : (u == o ? of_outputs.std[o] : 0);
          for (int k = 0; k < from; ++k) row[u * from + k] += adjoint * input[k * kSitesAtOnce];
          row[units * from + u] += adjoint;
        }
        row += units * (from + 1);
      }
      for (int f = 0; has_linear_part && f < size; ++f)
        row[o * size + f] += of_outputs.std[o] * pass.standard[f * kSitesAtOnce + i];
    }
  }
}

GridSystem LocalNetwork::on(Grid grid, std::vector<Feature> features,
                            const std::vector<double>& weights) const {
  const auto law = std::make_shared<LocalNetwork>(*this);
  law->variables = static_cast<int>(features.size());
  law->cost = 2.0 * law->weight_count() + 40.0 * depth * width;
  law->weight_groups.assign(weights.size(), 0);
  return {std::move(grid), std::move(features), law,
          Eigen::VectorXd::Map(weights.data(), std::ssize(weights))};
}

GridSystem system_of_ring(const Grid& grid, const Network& network, const Scaling& scaling) {
  const NetworkShape& shape = network.shape;
  const auto law = std::make_shared<LocalNetwork>();
  law->dimension = shape.components;
  std::vector<Feature> features;
  std::tie(law->inputs, law->width, law->depth, law->activation) =
      std::tuple(shape.inputs(0), shape.width, shape.depth, shape.activation);
  for (int k = 0; k < law->inputs; ++k) {
    const int c = k % shape.components;
    features.push_back({c, {k / shape.components - shape.radius, 0}});
    law->of_features.mean.push_back(scaling.mean[c]);
    law->of_features.std.push_back(scaling.std[c]);
  }
  law->of_outputs = {std::vector(shape.components, 0.0),
                     {scaling.std.begin(), scaling.std.begin() + shape.components}};
  return law->on(grid, features, network.parameters);
}

std::optional<Network> ring_network_of(const GridDynamics& dynamics) {
  const GridSystem& system = dynamics.system();
  const Grid& grid = system.grid;
  const auto* law = dynamic_cast<const LocalNetwork*>(dynamics.system().law.get());
  if (law == nullptr || law->has_linear_part || !grid.ends.empty() || grid.axes() > 1 ||
      dynamics.is_map() || law->inputs > kMaxDimension)
    return {};
  const Network network{{grid.size(), law->width, law->depth, law->activation,
                         law->inputs / grid.components / 2, grid.components},
                        {system.weights.begin(), system.weights.end()}};
  const auto parts = [](const GridSystem& of) {
    const auto& own = static_cast<const LocalNetwork&>(*of.law);
    return std::tuple(of.features, own.of_features.mean, own.of_features.std, own.of_outputs.mean,
                      own.of_outputs.std);
  };
  return network.shape.radius > 0 && law->inputs <= grid.size() &&
                 parts(system_of_ring(grid, network, dynamics.scaling)) == parts(system)
             ? std::optional(network)
             : std::nullopt;
}

StoredModel local_network_model(const GridSystem& system, const Scaling& scaling, double dt,
                                const std::vector<std::string>& variables) {
  const Scaling all = at_every_site(scaling, system.grid);
  return {std::make_shared<LocalNetworkModel>(system, all), all, dt,
          system.grid.value_names(variables)};
}

std::shared_ptr<const LearntModel> read_local_network(const Record& record) {
  const auto law = std::make_shared<LocalNetwork>();
  const std::size_t outputs = record.values("output_mean").size();
  Grid grid{whole_numbers(record, "grid", 1, kMostSites), static_cast<int>(outputs)};
  if (grid.axes() < 1 || grid.axes() > 2 || 1.0 * grid.extent(0) * grid.extent(1) > kMostSites ||
      outputs < 1 || outputs > kMostComponents)
    throw StorageError("its grid is past the limits");
  if (record.arrays.contains("spacing"))
    grid.spacing = record.finite("spacing", extents(grid.axes()));
  const std::vector<int> features = whole_numbers(record, "features", -kMostRadius, kMostRadius);
  std::vector<Feature> read;
  std::vector<double> weights;
  for (std::size_t i = 0; i + 5 <= features.size(); i += 5) {
    const Feature& own = read.emplace_back(Feature{
        features[i], {features[i + 1], features[i + 2]}, {features[i + 3], features[i + 4]}});
    if (own.component < 0 || own.component >= grid.components || std::ranges::min(own.order) < 0 ||
        (own.derivatives() > 0 && !grid.is_field()))
      throw StorageError("'features' names what its grid does not have");
  }
  const std::size_t size = read.size();
  law->dimension = grid.components;
  law->width = static_cast<int>(record.values(layer_path(0, "bias")).size());
  law->inputs =
      static_cast<int>(record.values(layer_path(0, "weight")).size()) / std::max(1, law->width);
  while (record.arrays.contains(layer_path(law->depth + 1, "weight"))) ++law->depth;
  if (law->inputs < 1 || std::cmp_greater(law->inputs, size) || law->depth > kMaxDepth)
    throw StorageError("its layers do not fit its features");
  law->activation = activation_named(record.text("activation"));
  law->of_features = {record.finite("feature_mean", {size}), record.finite("feature_std", {size})};
  law->of_outputs = {record.finite("output_mean", {outputs}),
                     record.finite("output_std", {outputs})};
  const auto append = [&](const std::string& name, const std::vector<std::size_t>& shape) {
    std::ranges::copy(record.finite(name, shape), std::back_inserter(weights));
  };
  for (int layer = 0; layer <= law->depth; ++layer) {
    append(layer_path(layer, "weight"), extents(law->outputs_of(layer), law->inputs_of(layer)));
    append(layer_path(layer, "bias"), extents(law->outputs_of(layer)));
  }
  law->has_linear_part = record.arrays.contains("linear");
  if (law->has_linear_part) append("linear", {outputs, size});
  record.finite("radius", {});
  try {
    grid.ends = ends_named(split_lines(record.text_or("ends", "")), grid.axes(), "ends");
  } catch (const SettingError& error) {
    throw StorageError(error.cause);
  }
  GridSystem system = law->on(grid, read, weights);
  system.step = std::max(0.0, record.finite("step", {})[0]);
  system.radius = whole_numbers(record, "radius", 1, kMostRadius)[0];
  return std::make_shared<LocalNetworkModel>(system,
                                             Scaling{record.finite("mean", extents(grid.size())),
                                                     record.finite("std", extents(grid.size()))});
}

}  // namespace nearflow
