// A law for each of many variables.
#include "discovery/graph/find_graph.hpp"

#include <fmt/format.h>

#include "core/statistics.hpp"
#include "discovery/links.hpp"
#include "discovery/terms_law.hpp"
#include "dynamics/mentions.hpp"
#include "estimation/graph/sparse_smoother.hpp"
#include "estimation/tuning.hpp"
#include "models/equations_model.hpp"
#include "models/graph_model.hpp"

namespace nearflow {

using Eigen::MatrixXd;
using Eigen::VectorXd;

/// With each node's weights named anew, the coefficients first.
static FoundEquations joined_equations(const GraphProblem& problem,
                                       const std::vector<FittedNode>& nodes) {
  const auto split = problem.channels.begin() + problem.variables;
  FoundEquations all;
  all.is_sum_of_terms = true;
  all.system = {{problem.channels.begin(), split}, {}, {}, {split, problem.channels.end()}};
  all.system.angles = problem.library.angles;
  const std::array prefixes{all.system.free_prefix('c'), all.system.free_prefix('k')};
  std::array<int, 2> counts{};
  std::map<std::string, std::pair<std::size_t, int>> owners;
  for (std::size_t i = 0; i < nodes.size(); ++i) {
    const FittedNode& node = nodes[i];
    FoundEquations own = written_out({{problem.channels[i]}, {""}, {}, node.library->names}, 0,
                                     *node.library, node.terms.places, node.terms.forms);
    std::map<std::string, std::string> names;
    for (const auto& weight : own.weights) {
      const int kind = weight.role == FoundEquations::Role::kPlain ? 0 : 1;
      names[weight.name] = fmt::format("{}{}", prefixes[kind], ++counts[kind]);
    }
    all.system.equations.push_back(renamed(own.system.equations[0], names));
    for (int k = 0; auto& weight : own.weights) {
      weight.term = renamed(weight.term, names);
      weight.error = 2 * node.root.row(k).norm();
      all.system.parameters[weight.name = names[weight.name]] = weight.value = node.weights(k++);
      owners[weight.name] = {i, k - 1};
      all.weights.push_back(weight);
    }
  }
  std::ranges::stable_sort(all.weights, {}, &FoundEquations::Weight::role);
  // Beyond so many, their table would be larger than the data.
  constexpr std::size_t kMostCorrelated = 1000;
  std::vector<std::pair<std::size_t, int>> places;
  for (std::size_t k = 0; k < all.weights.size() && all.weights.size() <= kMostCorrelated; ++k)
    places.push_back(owners[all.weights[k].name]);
  for (const auto& [node, row] : places) {
    for (const auto& [other, column] : places)
      all.correlations.push_back(node != other ? 0
                                               : nodes[node].root.row(row).normalized().dot(
                                                     nodes[node].root.row(column).normalized()));
  }
  return all;
}

Noise noise_under(const Graph& graph, const WeakRows& rows, const Executor& executor) {
  // With less process noise than the parents' noises put into a step, over this, or than the
  // variable's own over the second number, conjugate gradients would need too many products.
  constexpr double kOfParents = 4, kOfOwn = 50;
  const double step = rows.problem.step;
  Noise noise{{rows.noise.begin(), rows.noise.begin() + std::ssize(graph)},
              std::vector<double>(graph.size())};
  executor.for_each(noise.outputs(), [&](int i) {
    const auto [left, due] = rows.left_and_due(graph[i], i);
    const double own = std::pow(noise.measurement[i], 2);
    const double of_parents = std::max(0.0, due - own * rows.windows.noise_of_rate());
    noise.process[i] =
        std::sqrt(step * step *
                      std::fmax(left - (1 + 2 / std::sqrt(rows.windows.independent())) * due,
                                of_parents / (kOfParents * kOfParents)) /
                      rows.windows.noise_of_mean() +
                  own / (kOfOwn * kOfOwn));
  });
  return noise;
}

GraphSearch::GraphSearch(const GraphProblem& problem, const Executor& executor)
    : rows_(problem, executor), executor_(executor) {
  constexpr int kLeastWindows = 80;
  if (rows_.windows.count() >= kLeastWindows) parents_ = find_parents(rows_, executor);
}

void GraphSearch::fit_all(const Fitter& fit, const MatrixXd& states,
                          std::vector<FittedNode>& nodes) const {
  executor_.for_each(static_cast<int>(nodes.size()), [&](int i) {
    executor_.check_interrupt();
    nodes[i] = fit({rows_, states, i, parents_[i]}, nodes[i]);
  });
}

bool GraphSearch::is_explained(const Node& node, int variable) const {
  return rows_.excess(node, variable) <
         kDoubtOfNoise + kChance * std::sqrt(2 / rows_.windows.independent());
}

void GraphSearch::shadow(const std::vector<FittedNode>& nodes, int iterations,
                         FoundGraph& found) const {
  found.graph.assign(nodes.begin(), nodes.end());
  found.noise = noise_under(found.graph, rows_, executor_);
  if (found.states.size() == 0) found.states = rows_.smoothed;
  const Series& data = rows_.problem.rows;
  smooth_on_graph(found.graph, MatrixXd(matrix_of(data.points)), data.runs, rows_.problem.step,
                  found.noise, iterations, found.states, executor_);
}

void GraphSearch::add_links(const std::vector<FittedNode>& nodes, FoundGraph& found) const {
  const std::vector<std::string>& names = rows_.problem.channels;
  const MatrixXd typical = found.states(
      Eigen::seq(0, Eigen::last, 1 + found.states.rows() / (10L * kTypicalStates)), Eigen::all);
  for (int to = 0; to < std::ssize(nodes); ++to) {
    const FittedNode& node = nodes[to];
    found.weights += static_cast<int>(node.weights.size());
    const MatrixXd points = node.gathered(typical);
    for (int from = 0; from < std::ssize(nodes); ++from) {
      const auto k = static_cast<int>(std::ranges::find(node.parents, from) - node.parents.begin());
      if (from == to) continue;
      FoundEquations::Link link{names[from], names[to], false, NAN};
      if (k < std::ssize(node.parents)) {
        measure_link(*node.law, node.weights, node.root, points, k, link);
        link.p_value = link.is_present ? parents_[to].p_values[k] : NAN;
        if (link.p_value > kFalseShareOfLinks) {
          link = {link.from, link.to, false, link.strength + link.error, NAN, link.p_value};
          ++found.doubtful_links;
        }
      }
      if (link.is_present || std::ssize(nodes) <= kMaxDimension) found.links.push_back(link);
    }
  }
}

std::optional<FoundGraph> GraphSearch::terms(bool insists) const {
  // Variables are often alike, so the forms that a few of them need are offered to all.
  constexpr int kPilots = 4;
  const int d = rows_.problem.variables;
  std::vector<FittedNode> nodes(d);
  const FormKinds none;
  const auto with = [](const FormKinds* kinds) {
    return [kinds](const NodeProblem& own, const FittedNode& before) {
      return fit_node_terms(own, before, kinds);
    };
  };
  fit_all(with(&none), rows_.data, nodes);
  const auto is_lacking = [&](const FittedNode& node, int i) {
    // A polynomial of many terms only approximates some other function.
    return !is_explained(node, i) || node.terms.places.size() > 2 * node.parents.size() + 1;
  };
  std::vector<int> lacking = Range{0, d}.indices();
  std::erase_if(lacking, [&](int i) { return !is_lacking(nodes[i], i); });
  const std::vector<FittedNode> plain = nodes;
  std::vector<int> pilots(std::min<std::size_t>(kPilots, lacking.size()));
  executor_.for_each(static_cast<int>(pilots.size()), [&](int k) {
    const int i = pilots[k] = lacking[k * lacking.size() / pilots.size()];
    if (is_explained(nodes[i], i) ||
        rows_.left_and_due(nodes[i], i).first >
            (1 + kChance / std::sqrt(rows_.windows.independent())) * parents_[i].left ||
        insists)
      nodes[i] = fit_node_terms({rows_, rows_.data, i, parents_[i]}, nodes[i], nullptr);
  });
  FormKinds kinds;
  for (const int i : pilots) {
    if (!insists && !is_explained(nodes[i], i)) return {};
    kinds.merge(kinds_in(nodes[i]));
  }
  // One kind can mimic another with a few more terms, so each is also tried alone.
  const auto cost_of_pilots = [&](const FormKinds& some) {
    std::vector<double> costs(pilots.size());
    executor_.for_each(static_cast<int>(pilots.size()), [&](int k) {
      const int i = pilots[k];
      costs[k] = fit_node_terms({rows_, rows_.data, i, parents_[i]}, plain[i], &some).terms.cost;
    });
    return mean(costs);
  };
  FormKinds first = kinds;
  if (kinds.size() > 1) {
    double least = cost_of_pilots(kinds) + kCloseRival;
    for (const std::string& kind : kinds) {
      if (const double own = cost_of_pilots({kind}); own < least) least = own, first = {kind};
    }
  }
  executor_.for_each(kinds.empty() ? 0 : static_cast<int>(lacking.size()), [&](int k) {
    executor_.check_interrupt();
    const int i = lacking[k];
    const NodeProblem own{rows_, rows_.data, i, parents_[i]};
    const auto offer = [&](const FormKinds& some) {
      if (FittedNode trial = fit_node_terms(own, plain[i], &some);
          trial.terms.cost < nodes[i].terms.cost)
        nodes[i] = std::move(trial);
    };
    offer(first);
    if (first != kinds && is_lacking(nodes[i], i)) offer(kinds);
  });
  FoundGraph found;
  shadow(nodes, 2, found);
  fit_all(with(&none), found.states, nodes);
  shadow(nodes, 1, found);
  add_links(nodes, found);
  FoundEquations& equations =
      *(found.equations = std::make_shared<FoundEquations>(joined_equations(rows_.problem, nodes)));
  for (int i = 0; i < d; ++i) {
    if (!is_explained(nodes[i], i) ||
        nodes[i].terms.places.size() > 3 * nodes[i].parents.size() + 1)
      equations.short_equations.push_back(rows_.problem.channels[i]);
  }
  found.leaves_only_noise = equations.short_equations.empty();
  if (!found.leaves_only_noise)
    equations.shortfall =
        fmt::format("a few terms do not explain {} of the {} variables, such as {}",
                    equations.short_equations.size(), d, equations.short_equations[0]);
  equations.is_nearly_right = 4 * std::ssize(equations.short_equations) <= d;
  equations.links = found.links;
  found.stored = model_of(equations.system, rows_.scaling, rows_.problem.step);
  return found;
}

FoundGraph GraphSearch::networks(bool shadows) const {
  std::vector<FittedNode> nodes(rows_.problem.variables);
  fit_all(fit_node_network, rows_.data, nodes);
  FoundGraph found;
  shadow(nodes, shadows ? 2 : 0, found);
  if (shadows) {
    fit_all(fit_node_network, found.states, nodes);
    shadow(nodes, 1, found);
  }
  add_links(nodes, found);
  found.stored =
      graph_model(found.graph, rows_.scaling, rows_.problem.step, rows_.problem.channels);
  return found;
}

}  // namespace nearflow
