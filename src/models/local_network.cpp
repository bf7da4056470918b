#include "models/local_network.hpp"

#include <fmt/format.h>

#include <Eigen/Core>

#include "core/error.hpp"
#include "core/vectorised.hpp"
#include "dynamics/grid/grid_dynamics.hpp"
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
    if (system.grid.is_field()) record.put("spacing", system.grid.spacing);
    record.put("step", system.step);
    record.put("radius", system.radius);
    std::vector<int> features;
    for (const auto& [component, shift, order] : own.features)
      features.insert(features.end(), {component, shift[0], shift[1], order[0], order[1]});
    record.put("features", extents(own.features.size(), 5), {features.begin(), features.end()});
    for (const auto& [name, scaling] :
         {std::pair("feature", &own.of_features), {"output", &own.of_outputs}}) {
      record.put(fmt::format("{}_mean", name), scaling->mean);
      record.put(fmt::format("{}_std", name), scaling->std);
    }
    for (int layer = 0; layer <= own.depth; ++layer) {
      const auto first = own.weights.begin() + own.offset(layer);
      const auto end = own.weights.begin() + own.offset(layer + 1);
      record.put(layer_path(layer, "weight"), extents(own.outputs_of(layer), own.inputs_of(layer)),
                 {first, end - own.outputs_of(layer)});
      record.put(layer_path(layer, "bias"), std::vector(end - own.outputs_of(layer), end));
    }
    if (own.has_linear_part)
      record.put("linear", extents(own.outputs, own.features.size()),
                 {own.weights.begin() + own.offset(own.depth + 1), own.weights.end()});
    return record;
  }

  std::shared_ptr<const LearntModel> sped_up(double factor) const override {
    const auto faster = std::make_shared<LocalNetwork>(law());
    GridSystem system = field_.system().with(faster);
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
  Pass(const LocalNetwork& own, const double* in, int sites) : law(own), count(sites) {
    thread_local std::vector<double> room;
    const auto features = static_cast<int>(law.features.size());
    room.resize(std::size_t(features + 3 * law.depth * law.width + law.outputs) * kSitesAtOnce);
    standard = room.data();
    hidden = standard + features * kSitesAtOnce;
    gates = hidden + law.depth * law.width * kSitesAtOnce;
    adjoints = gates + law.depth * law.width * kSitesAtOnce;
    results = adjoints + law.depth * law.width * kSitesAtOnce;
    for (int f = 0; f < features; ++f)
      over(standard, f) = (over(in, f) - law.of_features.mean[f]) * (1 / law.of_features.std[f]);
    for (int layer = 0; layer <= law.depth; ++layer) {
      const int outputs = law.outputs_of(layer);
      double* sums = layer == law.depth ? results : of_layer(hidden, layer);
      const double* matrix = &law.weights[law.offset(layer)];
      for (int o = 0; o < outputs; ++o)
        over(sums, o).setConstant(matrix[outputs * law.inputs_of(layer) + o]);
      add_product_over_sites(matrix, law.inputs_of(layer), 1, outputs, law.inputs_of(layer),
                             input_of(layer), count, sums);
      for (int o = 0; o < outputs && layer < law.depth; ++o)
        activate(sums, of_layer(gates, layer), o);
    }
    if (law.has_linear_part)
      add_product_over_sites(&law.weights[law.offset(law.depth + 1)], features, 1, law.outputs,
                             features, standard, count, results);
  }

  Eigen::Map<Eigen::ArrayXd> over(double* arrays, int index) const {
    return {arrays + index * kSitesAtOnce, count};
  }
  Eigen::Map<const Eigen::ArrayXd> over(const double* arrays, int index) const {
    return {arrays + index * kSitesAtOnce, count};
  }
  double* of_layer(double* arrays, int layer) const {
    return arrays + layer * law.width * kSitesAtOnce;
  }
  const double* input_of(int layer) const {
    return layer == 0 ? standard : of_layer(hidden, layer - 1);
  }

  void activate(double* sums, double* slopes, int unit) const {
    const double linear = linear_part(law.activation);
    const double cubic = cubic_part(law.activation);
    auto z = over(sums, unit);
    const Eigen::Array<double, Eigen::Dynamic, 1, 0, kSitesAtOnce> s =
        (1 + (-z * (linear + cubic * z * z)).exp()).inverse();
    if (law.activation == Activation::kTanh) {
      over(slopes, unit) = 2 * linear * s * (1 - s);
      z = 2 * s - 1;
    } else {
      over(slopes, unit) = s + z * s * (1 - s) * (linear + 3 * cubic * z * z);
      z *= s;
    }
  }

  /// Sets `adjoints` to an output's derivatives in each hidden unit's sum.
  void pull_back(int output) const {
    const double* last = &law.weights[law.offset(law.depth) + output * law.width];
    for (int layer = law.depth - 1; layer >= 0; --layer) {
      double* own = of_layer(adjoints, layer);
      for (int u = 0; u < law.width; ++u)
        over(own, u).setConstant(layer == law.depth - 1 ? law.of_outputs.std[output] * last[u] : 0);
      if (layer < law.depth - 1)
        add_product_over_sites(&law.weights[law.offset(layer + 1)], 1, law.width, law.width,
                               law.width, of_layer(adjoints, layer + 1), count, own);
      for (int u = 0; u < law.width; ++u) over(own, u) *= over(of_layer(gates, layer), u);
    }
  }

  const LocalNetwork& law;
  int count;
  double *standard, *hidden, *gates, *adjoints, *results;
};

void LocalNetwork::evaluate(const double* in, int count, double* out, double* slopes) const {
  const Pass pass(*this, in, count);
  const auto size = static_cast<int>(features.size());
  for (int o = 0; o < outputs; ++o) {
    pass.over(out, o) = of_outputs.mean[o] + of_outputs.std[o] * pass.over(pass.results, o);
    if (slopes == nullptr) continue;
    pass.pull_back(o);
    for (int f = 0; f < size; ++f)
      pass.over(pass.standard, f)
          .setConstant(
              has_linear_part ? of_outputs.std[o] * weights[offset(depth + 1) + o * size + f] : 0);
    add_product_over_sites(weights.data(), 1, inputs, inputs, width, pass.adjoints, count,
                           pass.standard);
    for (int f = 0; f < size; ++f)
      pass.over(slopes, o * size + f) += pass.over(pass.standard, f) * (1 / of_features.std[f]);
  }
}

void LocalNetwork::add_weight_slopes(const double* in, int count, double* to, int stride) const {
  const Pass pass(*this, in, count);
  const auto size = static_cast<int>(features.size());
  for (int o = 0; o < outputs; ++o) {
    pass.pull_back(o);
    for (int i = 0; i < count; ++i) {
      double* row = to + (i * outputs + o) * stride;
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

std::shared_ptr<const LocalLaw> LocalNetwork::with_weights(std::vector<double> others) const {
  const auto law = std::make_shared<LocalNetwork>(*this);
  law->weights = std::move(others);
  return law;
}

std::shared_ptr<const LocalNetwork> law_of_ring(const Network& network, const Scaling& scaling) {
  const NetworkShape& shape = network.shape;
  const auto law = std::make_shared<LocalNetwork>();
  law->outputs = shape.components;
  law->weights = network.parameters;
  std::tie(law->inputs, law->width, law->depth, law->activation) =
      std::tuple(shape.inputs(0), shape.width, shape.depth, shape.activation);
  for (int k = 0; k < law->inputs; ++k) {
    const int c = k % shape.components;
    law->features.push_back({c, {k / shape.components - shape.radius, 0}});
    law->of_features.mean.push_back(scaling.mean[c]);
    law->of_features.std.push_back(scaling.std[c]);
  }
  law->of_outputs = {std::vector(shape.components, 0.0),
                     {scaling.std.begin(), scaling.std.begin() + shape.components}};
  return law;
}

std::optional<Network> ring_network_of(const GridDynamics& dynamics) {
  const Grid& grid = dynamics.system().grid;
  const auto* law = dynamic_cast<const LocalNetwork*>(dynamics.system().law.get());
  if (law == nullptr || law->has_linear_part || grid.axes() > 1 || dynamics.is_map() ||
      law->inputs > kMaxDimension)
    return {};
  const Network network{{grid.size(), law->width, law->depth, law->activation,
                         law->inputs / grid.components / 2, grid.components},
                        law->weights};
  const auto same = law_of_ring(network, dynamics.scaling);
  const auto parts = [](const LocalNetwork& own) {
    return std::tie(own.features, own.of_features.mean, own.of_features.std, own.of_outputs.mean,
                    own.of_outputs.std);
  };
  return network.shape.radius > 0 && law->inputs <= grid.size() && parts(*same) == parts(*law)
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
  for (std::size_t i = 0; i + 5 <= features.size(); i += 5) {
    const Feature& own = law->features.emplace_back(Feature{
        features[i], {features[i + 1], features[i + 2]}, {features[i + 3], features[i + 4]}});
    if (own.component < 0 || own.component >= grid.components || std::ranges::min(own.order) < 0 ||
        (own.derivatives() > 0 && !grid.is_field()))
      throw StorageError("'features' names what its grid does not have");
  }
  const std::size_t size = law->features.size();
  law->outputs = grid.components;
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
    std::ranges::copy(record.finite(name, shape), std::back_inserter(law->weights));
  };
  for (int layer = 0; layer <= law->depth; ++layer) {
    append(layer_path(layer, "weight"), extents(law->outputs_of(layer), law->inputs_of(layer)));
    append(layer_path(layer, "bias"), extents(law->outputs_of(layer)));
  }
  law->has_linear_part = record.arrays.contains("linear");
  if (law->has_linear_part) append("linear", {outputs, size});
  record.finite("radius", {});
  return std::make_shared<LocalNetworkModel>(
      GridSystem{grid, law, std::max(0.0, record.finite("step", {})[0]),
                 whole_numbers(record, "radius", 1, kMostRadius)[0]},
      Scaling{record.finite("mean", extents(grid.size())),
              record.finite("std", extents(grid.size()))});
}

}  // namespace nearflow
