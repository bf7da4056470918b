// Which method is better across systems, and how surely.
#include "experiment/comparison.hpp"

#include <fmt/format.h>

#include <set>

#include "core/rank_tests.hpp"
#include "core/statistics.hpp"
#include "experiment/result_rows.hpp"
#include "metrics/baselines.hpp"

namespace nearflow {
namespace {

/// By system and then by method.
using Blocks = std::map<std::string, std::map<std::string, const Json*>>;

/// Adds `key` to the name of each method that has several rows for a dataset, if it differs there.
void tell_apart(std::vector<Json>& rows, const char* key) {
  std::map<Json, Json> first;
  std::set<Json> mixed;
  for (const Json& row : rows) {
    const Json own = row.value(key, Json());
    const Json place{row["method"], row["dataset"], row["noise"]};
    if (first.emplace(place, own).first->second != own) mixed.insert(row["method"]);
  }
  for (Json& row : rows) {
    if (!mixed.contains(row["method"])) continue;
    std::string name = row["method"];
    for (const auto& entry : row[key].items())
      name += row[key].is_object() ? fmt::format(" {}={}", entry.key(), dump(entry.value()))
                                   : fmt::format(" ({})", entry.value().get<std::string>());
    row["method"] = name;
  }
}

/// One score of each method on each system. Lower is better here, and a missing one is the worst.
class Scores {
 public:
  Scores(const Blocks& blocks, const std::vector<std::string>& all_methods, const Metric& metric)
      : metric_(metric) {
    for (const std::string& method : all_methods) {
      // A forecaster, say, has no Jacobian anywhere.
      if (std::ranges::any_of(blocks, [&](const auto& block) {
            return badness(*block.second.at(method)) < INFINITY;
          }))
        methods.push_back(method);
    }
    for (const auto& block : blocks) {
      std::vector<double> row;
      Json trivial = Json::object();
      for (const std::string& method : methods) {
        const Json& own = *block.second.at(method);
        row.push_back(badness(own));
        if (trivial.empty() && !own["baselines"].is_null()) trivial = own["baselines"];
      }
      if (row.empty() || std::ranges::min(row) == INFINITY) continue;
      rows.push_back(row);
      for (std::size_t b = 0; b < baselines.size(); ++b)
        baselines[b].push_back(badness(trivial.value(kBaselines[b].name, Json::object())));
    }
  }

  std::vector<double> of(std::size_t method) const {
    std::vector<double> column(rows.size());
    std::ranges::transform(rows, column.begin(), [&](const auto& row) { return row[method]; });
    return column;
  }
  double value_of(double bad) const { return metric_.higher_is_better ? -bad : bad; }

  std::vector<std::string> methods;
  std::vector<std::vector<double>> rows;
  std::array<std::vector<double>, 2> baselines;

 private:
  double badness(const Json& scores) const {
    const double value = number_or_nan(scores.value(metric_.name, Json()));
    return std::isnan(value) ? INFINITY : value_of(value);
  }

  const Metric& metric_;
};

/// A tie counts a half.
double share_below(const std::vector<double>& ours, const std::vector<double>& theirs) {
  double sum = 0;
  for (std::size_t i = 0; i < ours.size(); ++i)
    sum += ours[i] == theirs[i] ? 0.5 : (ours[i] < theirs[i] ? 1 : 0);
  return sum / static_cast<double>(ours.size());
}

Json describe_pair(const Scores& scores, std::size_t first, std::size_t second) {
  // A score that is not positive has no ratio, and still has a side.
  const auto log_of = [&](double bad) {
    const double value = scores.value_of(bad);
    return value > 0 ? std::log(value) : -INFINITY;
  };
  std::vector<double> logs;
  for (const auto& row : scores.rows) {
    const double a = log_of(row[first]);
    const double b = log_of(row[second]);
    logs.push_back(a == b ? 0 : a - b);
  }
  const double p_value = wilcoxon_test(logs).p_value;
  std::vector<double> finite;
  for (std::size_t i = 0; i < logs.size(); ++i) {
    if (std::isfinite(logs[i] + log_of(scores.rows[i][first]))) finite.push_back(logs[i]);
  }
  const double margin = finite.size() > 1 ? margin_of_mean(finite) : NAN;
  return {{"first", scores.methods[first]},
          {"second", scores.methods[second]},
          {"win_rate", share_below(scores.of(first), scores.of(second))},
          {"ratio", std::exp(mean(finite))},
          {"low", std::exp(mean(finite) - margin)},
          {"high", std::exp(mean(finite) + margin)},
          {"ratio_systems", finite.size()},
          {"p_value", p_value}};
}

Json describe(const Scores& scores) {
  const std::size_t count = scores.methods.size();
  const auto systems = static_cast<int>(scores.rows.size());
  // Among the methods, of which it may be one.
  const auto mean_rank = [&](const std::vector<double>& own) {
    double rank = 0.5;
    for (std::size_t m = 0; m < count; ++m) rank += share_below(scores.of(m), own);
    return rank;
  };
  std::vector<std::size_t> order(count);
  std::iota(order.begin(), order.end(), 0);
  std::vector<double> ranks(count);
  std::ranges::transform(order, ranks.begin(),
                         [&](std::size_t m) { return mean_rank(scores.of(m)); });
  std::ranges::stable_sort(order, {}, [&](std::size_t m) { return ranks[m]; });
  std::vector<double> trivial(systems);
  std::ranges::transform(scores.baselines[0], scores.baselines[1], trivial.begin(),
                         [](double a, double b) { return std::min(a, b); });

  const TestResult friedman = friedman_test(scores.rows);
  Json all{{"systems", systems},
           {"friedman", {{"statistic", friedman.statistic}, {"p_value", friedman.p_value}}},
           {"critical_difference", critical_difference(static_cast<int>(count), systems)},
           {"baselines", Json::array()}};
  std::vector<double> p_values;
  for (auto m = order.begin(); m != order.end(); ++m) {
    const std::vector<double> own = scores.of(*m);
    double wins = 0;
    for (const auto& row : scores.rows) {
      if (row[*m] == std::ranges::min(row))
        wins += 1 / static_cast<double>(std::ranges::count(row, row[*m]));
    }
    all["methods"].push_back(
        {{"name", scores.methods[*m]},
         {"mean_rank", ranks[*m]},
         {"win_rate", wins / systems},
         {"median", scores.value_of(median(own))},
         {"missing", std::ranges::count(own, INFINITY)},
         {"beats_baselines",
          std::ranges::min(trivial) < INFINITY ? share_below(own, trivial) : NAN}});
    for (auto other = m + 1; other != order.end(); ++other)
      p_values.push_back(all["pairs"].emplace_back(describe_pair(scores, *m, *other))["p_value"]);
  }
  p_values = holm_adjusted(p_values);
  for (std::size_t i = 0; i < p_values.size(); ++i) all["pairs"][i]["p_holm"] = p_values[i];
  for (std::size_t b = 0; b < scores.baselines.size(); ++b) {
    if (std::ranges::min(scores.baselines[b]) < INFINITY)
      all["baselines"].push_back({{"name", kBaselines[b].heading},
                                  {"mean_rank", mean_rank(scores.baselines[b])},
                                  {"median", scores.value_of(median(scores.baselines[b]))}});
  }
  return all;
}

}  // namespace

std::vector<Json> compare_methods(const std::vector<Json>& cells) {
  std::set<Json> unfinished;
  for (const Json& cell : cells) {
    if (cell["status"] == "pending" || cell["status"] == "running")
      unfinished.insert(Json::array({cell["system"], cell["noise"], cell["data"]}));
  }
  std::vector<Json> rows = averages(cells);
  tell_apart(rows, "source");
  tell_apart(rows, "hyperparameters");
  std::map<std::pair<double, Json>, std::pair<Blocks, std::vector<std::string>>> conditions;
  for (const Json& row : rows) {
    auto& [blocks, methods] = conditions[{row["noise"], row["data"]}];
    const std::string method = row["method"];
    blocks[row["system"]][method] = &row;
    if (std::ranges::count(methods, method) == 0) methods.push_back(method);
  }
  std::vector<Json> all;
  for (auto& condition : conditions) {
    const Json place{{"noise", condition.first.first}, {"data", condition.first.second}};
    Blocks& blocks = condition.second.first;
    const std::vector<std::string>& methods = condition.second.second;
    const std::size_t left_out = std::erase_if(blocks, [&](const auto& block) {
      return block.second.size() < methods.size() ||
             unfinished.contains(Json::array({block.first, place["noise"], place["data"]}));
    });
    for (const Metric* metric : compared_metrics()) {
      const Scores scores(blocks, methods, *metric);
      if (scores.methods.size() < 2) continue;
      all.push_back(describe(scores));
      all.back().update(place);
      all.back().update(
          {{"score", metric->name}, {"heading", metric->heading}, {"left_out", left_out}});
    }
  }
  return all;
}

}  // namespace nearflow
