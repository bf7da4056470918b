// A driven system of which one output is measured: a chain of a few hidden states with feedback,
// linear or with a saturation in each state, and fitted as a free run.
#include <fmt/format.h>

#include "core/error.hpp"
#include "fit/equation_problems.hpp"
#include "fit/family.hpp"
#include "fit/shooting_candidate.hpp"

namespace nearflow {
namespace {

/// Its states, inputs and output are in standard deviations, so one prior suits any rig.
class Chain {
 public:
  /// Parameters that `before` has start from there.
  Chain(const Problem& problem, int order, bool saturates, Parameters before)
      : problem_(problem), before_(std::move(before)) {
    const std::vector<std::string> names = channel_names(problem.grid);
    system.inputs.assign(names.begin() + 1, names.end());
    system.variables = {names[0]};
    const std::string stem = system.free_prefix('x');
    prefix_ = stem.size() > 1 ? stem : "";
    system.variables.clear();
    for (int i = 1; i <= order; ++i) system.variables.push_back(fmt::format("{}{}", stem, i));
    system.initial_mean.assign(order, 0);
    system.initial_std.assign(order, 1);
    if (saturates) system.functions = {"ramp(z) = (z + sqrt(z^2 + 0.04))/2"};
    for (int i = 0; i < order; ++i) system.equations.push_back(equation(i, saturates));
    system.protocol.set("measured." + problem.grid.columns[0] + ".value", output());
    system.protocol.set("measured." + problem.grid.columns[0] + ".noise", "normal");
  }

  SystemSettings system;

 private:
  std::string parameter(const std::string& own, double first, const std::string& prior) {
    std::string name = prefix_ + own;
    while (std::ranges::count(system.inputs, name) > 0) name += '_';
    system.parameters[name] = before_.contains(name) ? before_.at(name) : first;
    system.protocol.set("priors." + name, prior);
    return name;
  }

  std::string equation(int i, bool saturates) {
    const std::vector<std::string>& x = system.variables;
    const auto factor = [&](const char* stem, int j, double first) {
      return parameter(fmt::format("{}{}{}", stem, i + 1, j + 1), first, "normal(0, 5)");
    };
    std::string sum = (i == 0 ? parameter("offset", 0, "normal(0, 5)") : x[i - 1]) + " - " + x[i];
    const Scaling scaling = Scaling::of(problem_.grid.inputs);
    for (int j = 0; j < std::ssize(system.inputs); ++j)
      sum += fmt::format(" + {}*({} - {:.6g})/{:.6g}", factor("gain", j, 0), system.inputs[j],
                         scaling.mean[j], scaling.std[j] > 0 ? scaling.std[j] : 1);
    for (int j = 0; j < std::ssize(x); ++j) {
      if (i == 0 && j > 0) sum += fmt::format(" - {}*{}", factor("feedback", j, 0), x[j]);
      if (saturates)
        sum += fmt::format(" - {}*ramp({} - {})", factor("slope", j, 0), x[j],
                           parameter(fmt::format("level{}", j + 1), 1, "normal(0, 2)"));
    }
    const double time = problem_.rows.timescale / 6;
    return fmt::format("({})/{}", sum,
                       parameter(fmt::format("time{}", i + 1), time,
                                 fmt::format("lognormal({:.4g}, 1.5)", std::log(time))));
  }

  /// A sensor that often reads its very largest or least value is clipped there.
  std::string output() const {
    std::string text = fmt::format("{:.6g} + {:.6g}*{}", problem_.scaling.mean[0],
                                   problem_.scaling.std[0], system.variables.back());
    const std::vector<double>& values = problem_.rows.series().points.values;
    const auto [least, most] = std::ranges::minmax(values);
    for (const auto& [function, end] : {std::pair("max", least), {"min", most}}) {
      if (50 * std::ranges::count(values, end) > std::ssize(values))
        text = fmt::format("{}({}, {})", function, text, end);
    }
    return text;
  }

  const Problem& problem_;
  Parameters before_;
  std::string prefix_;
};

}  // namespace

std::vector<Candidate> fit_state_space(const Contest& contest, const Executor& executor) {
  constexpr int kMostOrder = 3, kMostInputs = 3, kStartsOfLinear = 2, kStartsOfSaturating = 8;
  // Its residuals are far from white, so a richer chain must lower them by this share.
  constexpr double kLeastGain = 0.1;
  const Problem& even = contest.problem;
  const Recording& rows = even.rows;
  const bool is_asked_for = even.plan.names("state_space");
  if (rows.dimension() > 1 || rows.mixing || rows.input_names.empty() ||
      std::ssize(rows.input_names) > kMostInputs) {
    if (even.plan.models.size() != 1 || !is_asked_for) return {};
    throw InputError(
        fmt::format("--models state_space needs one column, and one to {} --inputs", kMostInputs));
  }
  if (!is_asked_for &&
      (contest.is_settled() || even.size() < kLeastRowsOfFlow || even.size() > kValuesOfTrial))
    return {};
  even.progress.stage("fitting a state-space model", 0);
  const auto home = std::make_shared<Problem>(even, rows.as_measured ? *rows.as_measured : rows);
  std::optional<FittedByShooting> best;
  const auto improves = [&](int order, bool saturates) {
    Parameters before;
    for (int k = 0; saturates && k < best->fit.problem->parameters(); ++k)
      before[best->fit.problem->system.parameters[k]] =
          best->fit.problem->pass_of(best->fit.estimate, 0).parameters(k);
    std::optional<FittedByShooting> own =
        fit_by_shooting({Chain(*home, order, saturates, before).system,
                         rows.columns,
                         home->grid,
                         {{}, {}, {}, rows.timescale, rows.noise},
                         saturates ? kStartsOfSaturating : kStartsOfLinear,
                         even.plan.seed,
                         true},
                        executor);
    if (!own || (best && own->fit.deviations()[0] > (1 - kLeastGain) * best->fit.deviations()[0]))
      return false;
    best = std::move(own);
    return true;
  };
  int order = 0;
  try {
    while (order < kMostOrder && improves(order + 1, false)) ++order;
  } catch (const TooLittleData&) {
    if (is_asked_for) throw;
  }
  // A chain that leaves half of the data is no model of it, and no saturation mends that.
  if (!best || (!is_asked_for && best->fit.relative_noise() > 0.5)) return {};
  const bool saturates = !best->found.shortfall.empty() && improves(order, true);
  // Its parameters stand for nothing in the rig.
  Candidate result = shooting_candidate(home, rows.columns, std::move(*best), false, executor);
  result.description = fmt::format("a chain of {} hidden state{}{}, as a free run", order,
                                   order > 1 ? "s" : "", saturates ? " that saturate" : "");
  result.notes.clear();
  return {result};
}

}  // namespace nearflow
