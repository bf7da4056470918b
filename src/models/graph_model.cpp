// A small network for each variable, which sees only its parents.
#include "models/graph_model.hpp"

#include <array>
#include "core/error.hpp"
#include "core/vectorised.hpp"
#include "models/equations_model.hpp"

namespace nearflow {

namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

constexpr int kMostParents = 32;
using Columns = std::array<const double*, kMostParents>;
using Lanes = double[kBlock];

/// On a block of points. `slopes` gets the derivative in each parent, and `by_weight` that in each
/// weight, `stride` apart. Either may be null.
NEARFLOW_VECTORISED void run_node(const double* weights, int parents, const Columns& inputs,
                                  double* __restrict value, Lanes* __restrict slopes,
                                  double* __restrict by_weight, std::ptrdiff_t stride) {
  const double* outer = weights + (parents + 1) * (NodeNetwork::kUnits + 1);
  for (int unit = -1; unit < NodeNetwork::kUnits; ++unit) {
    const double* own = weights + (unit + 1) * (parents + 1);
    Lanes sum, slope;
    std::fill_n(sum, kBlock, own[0]);
    for (int j = 0; j < parents; ++j) {
#pragma omp simd
      for (int lane = 0; lane < kBlock; ++lane) sum[lane] += own[1 + j] * inputs[j][lane];
    }
    if (unit < 0) {
      std::copy_n(sum, kBlock, value);
      std::fill_n(slope, kBlock, 1.0);
      for (int j = 0; j < parents && slopes != nullptr; ++j) std::fill_n(slopes[j], kBlock, 0.0);
    } else if (unit < NodeNetwork::kUnits / 2) {
      // Half of the units grow without bound, as products and squares do.
#pragma omp simd
      for (int lane = 0; lane < kBlock; ++lane) {
        const double root = std::sqrt(1 + sum[lane] * sum[lane]);
        slope[lane] = outer[unit] * sum[lane] / root;
        value[lane] += outer[unit] * (sum[lane] = root - 1);
      }
    } else {
#pragma omp simd
      for (int lane = 0; lane < kBlock; ++lane) {
        const double inverse = 1 / std::sqrt(1 + sum[lane] * sum[lane]);
        value[lane] += outer[unit] * (sum[lane] *= inverse);
        slope[lane] = outer[unit] * inverse * inverse * inverse;
      }
    }
    for (int j = 0; j < parents && slopes != nullptr; ++j) {
#pragma omp simd
      for (int lane = 0; lane < kBlock; ++lane) slopes[j][lane] += own[1 + j] * slope[lane];
    }
    if (by_weight == nullptr) continue;
    if (unit >= 0) std::copy_n(sum, kBlock, by_weight + (outer + unit - weights) * stride);
    double* to = by_weight + (own - weights) * stride;
    std::copy_n(slope, kBlock, to);
    for (int j = 0; j < parents; ++j) {
#pragma omp simd
      for (int lane = 0; lane < kBlock; ++lane)
        to[(1 + j) * stride + lane] = slope[lane] * inputs[j][lane];
    }
  }
}

Columns columns_at(const MatrixXd& points, Eigen::Index row) {
  Columns all{};
  for (int j = 0; j < points.cols(); ++j) all[j] = &points(row, j);
  return all;
}

class GraphModel : public LearntModel {
 public:
  int dimension() const override { return channels; }
  Range inputs() const override {
    return {static_cast<int>(nodes.size()), channels - static_cast<int>(nodes.size())};
  }
  double time_of_inputs() const override { return 0.5; }

  void evaluate(const double* in, double* out, int tangents, int /*lanes*/) const override {
    const std::ptrdiff_t size = std::ptrdiff_t{channels} * kBlock;
    std::fill_n(out, (1 + tangents) * size, 0.0);
    for (std::size_t i = 0; i < nodes.size(); ++i) {
      const std::vector<int>& parents = nodes[i].parents;
      Columns columns;
      for (std::size_t j = 0; j < parents.size(); ++j) columns[j] = in + parents[j] * kBlock;
      Lanes value, slopes[kMostParents];
      run_node(nodes[i].weights.data(), static_cast<int>(parents.size()), columns, value,
               tangents > 0 ? slopes : nullptr, nullptr, 0);
      for (int lane = 0; lane < kBlock; ++lane) out[i * kBlock + lane] = rates[i] * value[lane];
      for (int t = 1; t <= tangents; ++t) {
        for (std::size_t j = 0; j < parents.size(); ++j) {
          for (int lane = 0; lane < kBlock; ++lane)
            out[t * size + i * kBlock + lane] +=
                rates[i] * slopes[j][lane] * columns[j][t * size + lane];
        }
      }
    }
  }

  Record to_record() const override {
    Record record{{}, {{"kind", "graph"}}};
    std::vector<double> counts, parents, weights;
    for (const Node& node : nodes) {
      counts.push_back(static_cast<double>(node.parents.size()));
      parents.insert(parents.end(), node.parents.begin(), node.parents.end());
      weights.insert(weights.end(), node.weights.begin(), node.weights.end());
    }
    record.put("parent_counts", counts);
    record.put("parents", parents);
    record.put("weights", weights);
    record.put("rates", rates);
    return record;
  }

  std::shared_ptr<const LearntModel> sped_up(double factor) const override {
    const auto faster = std::make_shared<GraphModel>(*this);
    for (double& rate : faster->rates) rate *= factor;
    return faster;
  }

  Graph nodes;                ///< Without their laws.
  std::vector<double> rates;  ///< The unit of each one's value.
  int channels = 0;
};

}  // namespace

NodeNetwork::NodeNetwork(Scaling scaling, double unit) : size(unit), scaling_(std::move(scaling)) {
  dimension = 1;
  variables = static_cast<int>(scaling_.std.size());
}

/// In whole blocks.
MatrixXd NodeNetwork::standardised(const MatrixView& points) const {
  MatrixXd all = MatrixXd::Zero(round_up<Eigen::Index>(points.rows(), kBlock), variables);
  for (int j = 0; j < variables; ++j)
    all.col(j).head(points.rows()) =
        (points.col(j).array() - scaling_.mean[j]) * (1 / scaling_.std[j]);
  return all;
}

void NodeNetwork::add_to(const VectorXd& weights, const MatrixView& points, Block values,
                         Block jacobians) const {
  const MatrixXd all = standardised(points);
  Lanes value, slopes[kMostParents];
  for (Eigen::Index first = 0; first < points.rows(); first += kBlock) {
    const auto count = std::min<Eigen::Index>(kBlock, points.rows() - first);
    run_node(weights.data(), variables, columns_at(all, first), value,
             jacobians.cols() > 0 ? slopes : nullptr, nullptr, 0);
    values.col(0).segment(first, count) += size * VectorXd::Map(value, count);
    for (int j = 0; j < jacobians.cols(); ++j)
      jacobians.col(j).segment(first, count) +=
          size / scaling_.std[j] * VectorXd::Map(slopes[j], count);
  }
}

MatrixXd NodeNetwork::regressors(const VectorXd& weights, const MatrixView& points) const {
  const MatrixXd all = standardised(points);
  MatrixXd columns(all.rows(), weights.size());
  Lanes value;
  for (Eigen::Index first = 0; first < all.rows(); first += kBlock)
    run_node(weights.data(), variables, columns_at(all, first), value, nullptr, &columns(first, 0),
             all.rows());
  return size * columns.topRows(points.rows());
}

StoredModel graph_model(const Graph& graph, const Scaling& scaling, double dt,
                        std::vector<std::string> channels) {
  const auto model = std::make_shared<GraphModel>();
  model->channels = static_cast<int>(channels.size());
  for (const Node& node : graph) {
    model->rates.push_back(dynamic_cast<const NodeNetwork&>(*node.law).size /
                           scaling.std[model->nodes.size()]);
    model->nodes.push_back({node.parents, {}, node.weights});
  }
  return {model, scaling, dt, std::move(channels)};
}

Graph graph_of(const StoredModel& stored) {
  if (const Equations* system = equations_of(stored)) return graph_of(*system);
  const auto* model = dynamic_cast<const GraphModel*>(stored.model.get());
  if (model == nullptr) throw StorageError("its model has no graph");
  Graph graph = model->nodes;
  for (std::size_t i = 0; i < graph.size(); ++i)
    graph[i].law = std::make_shared<NodeNetwork>(stored.scaling.of_some(graph[i].parents),
                                                 model->rates[i] * stored.scaling.std[i]);
  return graph;
}

std::shared_ptr<const LearntModel> read_graph_model(const Record& record) {
  const auto model = std::make_shared<GraphModel>();
  const auto all = [&](const char* name) -> std::span<const double> {
    return record.finite(name, {record.values(name).size()});
  };
  std::span<const double> parents = all("parents");
  std::span<const double> weights = all("weights");
  model->channels =
      static_cast<int>(std::min<std::size_t>(record.values("mean").size(), kMostLinked + 1));
  model->rates = record.finite("rates", {all("parent_counts").size()});
  const auto require = [](bool holds) {
    if (!holds) throw StorageError("its 'parents' and 'weights' are not those of a graph");
  };
  require(!model->rates.empty() && std::ssize(model->rates) <= model->channels &&
          model->channels <= kMostLinked);
  for (const double number : all("parent_counts")) {
    require(number >= 0 && number <= kMostParents);
    const auto count = static_cast<int>(number);
    const int size = NodeNetwork::size_for(count);
    require(count <= std::ssize(parents) && size <= std::ssize(weights));
    Node& node = model->nodes.emplace_back(Node{{}, {}, VectorXd::Map(weights.data(), size)});
    for (const double parent : parents.first(count)) {
      require(parent >= 0 && parent < model->channels);
      node.parents.push_back(static_cast<int>(parent));
    }
    parents = parents.subspan(count);
    weights = weights.subspan(size);
  }
  require(parents.empty() && weights.empty());
  return model;
}

}  // namespace nearflow
