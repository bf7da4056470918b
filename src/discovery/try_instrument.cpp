// Delays, slow sensors and exposures as rivals of the terms that mimic them. To first order each is
// one more column, so the selector weighs them beside the terms.
#include <ranges>
#include "discovery/hypothesis.hpp"

namespace nearflow {

namespace {

using Eigen::VectorXd;
using enum Distortion::Kind;

UsedForm distortion_of(const Hypothesis& own, Distortion::Kind kind, int variable,
                       double size = 0) {
  // A lag must beat the delay that it is to first order, by odds of 20 to 1.
  const int among = (kind == kLag ? 40 : 2) * own.problem.outputs();
  return {std::make_shared<Form>(kind, std::vector{variable},
                                 std::pow(own.problem.rows.step, kind == kExposure ? 2 : 1), among),
          VectorXd::Constant(1, size)};
}

bool is_distortion(const UsedForm& used) { return used.form->distortion.has_value(); }

/// A lag of none is a delay of none, so only delays are offered. Only differences between them can
/// be known, so without inputs one column is the reference.
std::vector<UsedForm> absent(const Hypothesis& own, const SparseFit& model) {
  std::vector<bool> is_open(own.problem.outputs(), true);
  std::vector<UsedForm> all{distortion_of(own, kExposure, 0)};
  for (const UsedForm& used : model.forms) {
    if (used.form->distortion == kExposure) all.clear();
    if (used.form->distortion == kDelay) is_open[used.form->arguments[0]] = false;
  }
  bool has_reference = !own.problem.inputs.empty();
  for (int c = 0; c < std::ssize(is_open); ++c) {
    if (is_open[c] && std::exchange(has_reference, true))
      all.push_back(distortion_of(own, kDelay, c));
  }
  return all;
}

/// Under so much process noise that states can follow large changes of the terms.
SparseFit loosened(SparseFit model) {
  constexpr double kShare = 0.1;
  Noise& noise = model.fit.now.noise;
  for (int c = 0; c < noise.outputs(); ++c)
    noise.process[c] = std::max(
        noise.process[c], kShare * noise.measurement[c] / std::sqrt(model.fit.grid().substeps));
  model.is_deterministic = false;
  return model;
}

/// The estimator's own result for some terms and distortions, near a model's states.
SparseFit fitted(const TermSearch& search, SparseFit trial, SumOfTerms sum) {
  const Series shown = trial.fit.readings(search.field_of(trial));
  trial.places = sum.places;
  trial.fit.now.weights = sum.weights;
  for (std::size_t count = 0; std::exchange(count, sum.forms.size()) != sum.forms.size();) {
    trial.forms = sum.forms;
    VectorXd& weights = trial.fit.now.weights;
    weights.conservativeResize(std::ssize(sum.places) + weights_of(sum.forms).size());
    weights.tail(weights_of(sum.forms).size()) = weights_of(sum.forms);
    const TermsLaw field = search.field_of(trial);
    trial.fit.now.damping = 0;
    // What the instrument adds is taken from the states, and so settles only with them.
    for (int pass = 0; pass < 2; ++pass) {
      std::vector<double>& states = trial.fit.now.states.points.values;
      const Series now = trial.fit.readings(field);
      for (std::size_t i = 0; i < states.size(); ++i)
        states[i] += shown.points.values[i] - now.points.values[i];
    }
    trial.fit.smooth(field, 1);
    trial.fit.converge(field, 4, kSettledDeviance);
    sum.forms = with_weights(sum.forms, weights);
    std::erase_if(sum.forms, [](const UsedForm& used) { return !used.is_physical(); });
  }
  return trial;
}

/// Other ways to read the delays and lags, which are alike to first order: from each column as the
/// reference, with those that are then read earlier as slow sensors or not.
std::vector<SumOfTerms> readings_of(const Hypothesis& own, const SparseFit& model) {
  // As a share of their range: delays that are so close may be the same.
  constexpr double kSame = 0.1;
  const int d = own.problem.outputs();
  std::vector<UsedForm> others = with_weights(model.forms, model.fit.now.weights);
  VectorXd delays = VectorXd::Zero(d);
  std::vector<int> present(d);
  std::erase_if(others, [&](const UsedForm& used) {
    if (!is_distortion(used) || used.form->distortion == kExposure) return false;
    const bool lags = used.form->distortion == kLag;
    delays(used.form->arguments[0]) += lags ? -used.constants(0) : used.constants(0);
    present[used.form->arguments[0]] += lags ? 2 : 1;
    return true;
  });
  std::vector<SumOfTerms> all;
  std::set tried{present};
  for (int c = 0; c < d && !delays.isZero(0); ++c) {
    for (int lagging = -1; lagging <= d; ++lagging) {
      SumOfTerms sum{model.places, others, model.fit.now.weights};
      std::vector<int> pattern(d);
      for (int k = 0; k < d; ++k) {
        const double delay = delays(k) - (own.problem.inputs.empty() ? delays(c) : 0);
        if (!(std::abs(delay) > kSame * (delays.maxCoeff() - delays.minCoeff()))) continue;
        const bool lags = delay < 0 && (lagging == k || lagging == d);
        pattern[k] = lags ? 2 : 1;
        sum.forms.push_back(distortion_of(own, lags ? kLag : kDelay, k, lags ? -delay : delay));
      }
      // Delays from another reference say the same, unless they are fewer or are from the first.
      const bool is_same =
          std::ranges::max(pattern) < 2 && c > 0 && std::ranges::count(pattern, 0) == 1;
      if (!is_same && tried.insert(pattern).second) all.push_back(std::move(sum));
    }
  }
  return all;
}

/// The cheapest of those readings, the present one among them.
SparseFit best_read(const Hypothesis& own, const TermSearch& search, const SparseFit& model,
                    const Executor& executor) {
  std::vector<SumOfTerms> sums = readings_of(own, model);
  if (sums.empty()) return model;
  sums.push_back(
      {model.places, with_weights(model.forms, model.fit.now.weights), model.fit.now.weights});
  std::vector all(sums.size(), model);
  executor.for_each(static_cast<int>(all.size()),
                    [&](int k) { all[k] = fitted(search, model, sums[k]); });
  return *std::ranges::min_element(
      all, {}, [&](const SparseFit& one) { return search.cost_on_any_grid(one); });
}

}  // namespace

std::optional<Hypothesis> try_instrument(Hypothesis& own, const Executor& executor) {
  // The states are those of the distorted terms, so at first the weak ones still seem needed.
  static constexpr double kMultipliers[] = {10, 100};

  if (own.problem.rows.is_map || own.problem.form.derivatives > 0 || !std::isfinite(own.cost()))
    return {};
  const TermSearch search(*own.library, own.start.work() + own.problem.most_work / 2, executor,
                          own.problem.report);
  const auto cost = [&](const SparseFit& model) { return search.cost_on_any_grid(model); };

  SparseFit best = own.model;
  for (int round = 0; round < kMostSelections && !search.is_spent(best); ++round) {
    const double before = cost(best);
    const SparseFit from = loosened(best);
    const std::vector<UsedForm> offered = absent(own, from);
    const auto is_new = [&](const UsedForm& used) {
      return used.is_physical() && std::ranges::count(offered, used.form, &UsedForm::form) > 0;
    };
    // A large distortion shows under that noise, and a slight one only without it.
    std::array<std::vector<SumOfTerms>, 2> sums;
    executor.for_each(best.is_deterministic ? 2 : 1, [&](int k) {
      sums[k] = k == 0 ? search.proposals(from, offered, kMultipliers)
                       : search.proposals(best, offered, {});
    });
    for (const SumOfTerms& sum : sums | std::views::join) {
      const bool drops = (&sum == sums[1].data() && sum.forms.size() < from.forms.size()) ||
                         (has_distortion(from.forms) && has_distortion(sum.forms) &&
                          sum.places.size() < from.places.size());
      if (!(drops || std::ranges::any_of(sum.forms, is_new)) || cost(best) < before) continue;
      SparseFit trial = fitted(search, from, sum);
      if (!std::isfinite(cost(trial)) || !(drops || has_distortion(trial.forms)) ||
          (!best.is_deterministic && !(cost(trial) < before)))
        continue;
      // A lag leaves less than a delay does only in the second order, which more terms would hide.
      trial = search.improve(best_read(own, search, trial, executor));
      if (cost(trial) < before - 1) best = std::move(trial);
    }
    if (!(cost(best) < before)) break;
    if (SparseFit other = best_read(own, search, best, executor); cost(other) < cost(best) - 1)
      best = search.improve(std::move(other));
  }
  if (!(cost(best) < cost(own.model)) ||
      !(has_distortion(best.forms) || has_distortion(own.model.forms)))
    return {};
  Hypothesis closer = own;
  // Under process noise the states are too rough to say what an instrument would add.
  (best.is_deterministic ? own : closer).model = best;
  return best.is_deterministic ? std::nullopt : std::optional(closer);
}

}  // namespace nearflow
