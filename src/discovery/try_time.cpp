// Coefficients that drift and periodic drives as rivals of process noise. Rao's score test screens
// the first, and the periodogram of what the defects ask for the second.
#include <fmt/format.h>
#include <numbers>

#include "core/fourier.hpp"
#include "core/statistics.hpp"
#include "discovery/around_states.hpp"
#include "discovery/hypothesis.hpp"
#include "dynamics/mentions.hpp"

namespace nearflow {

namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

/// With the time as its last channel. The same rows are searched.
TermsProblem with_time(TermsProblem problem) {
  const Scaling own = Scaling::of({1, problem.times});
  const Points& rows = problem.rows.series.points;
  Points wider(rows.dimension + 1, {});
  for (std::size_t i = 0; i < rows.size(); ++i) {
    wider.push_back(rows[i]);
    wider.values.push_back((problem.times[i] - own.mean[0]) / own.std[0]);
  }
  problem.most_values *= 1.0 * wider.dimension / rows.dimension;
  problem.rows.series.points = std::move(wider);
  problem.rows.scaling.mean.push_back(own.mean[0]);
  problem.rows.scaling.std.push_back(own.std[0]);
  if (!problem.form.centre.empty()) problem.form.centre.push_back(0);
  problem.form.has_time = true;
  const auto [first, last] = std::ranges::minmax(problem.times);
  problem.clock = measured_from("t", std::abs(first) < (last - first) / 2 ? 0 : first);
  return problem;
}

/// Standardised, at the nodes of a fit and then in the middle of each of its steps.
VectorXd times_at_points(const Series& rows, int substeps) {
  std::vector<double> nodes;
  std::vector<double> middles;
  for (const Range& run : rows.runs) {
    for (int i = run.first; i < run.end(); ++i) {
      nodes.push_back(rows.points[i].back());
      for (int k = 1; k < 2 * substeps && i + 1 < run.end(); ++k)
        (k % 2 == 0 ? nodes : middles)
            .push_back(
                std::lerp(rows.points[i].back(), rows.points[i + 1].back(), k / (2.0 * substeps)));
    }
  }
  nodes.insert(nodes.end(), middles.begin(), middles.end());
  return VectorXd::Map(nodes.data(), std::ssize(nodes));
}

/// The terms of which a coefficient seems to drift. What equations lack makes any column gain too
/// much, so coefficients that oscillate show by how much.
std::vector<std::string> drifting_terms(const Hypothesis& own, const AroundStates& here,
                                        const VectorXd& times) {
  constexpr int kControls = 3, kFewestWaves = 3;
  const Regression& regression = here.regression;
  std::set<Place> places(own.model.places.begin(), own.model.places.end());
  for (int c = own.problem.form.derivatives; c < own.problem.outputs(); ++c) places.insert({c, 0});
  const auto count = std::ssize(places);
  const double span = times.maxCoeff() - times.minCoeff();
  MatrixXd shapes(times.size(), 2 + kControls);
  shapes.col(0).setOnes();
  shapes.col(1) = times;
  for (int k = 0; k < kControls; ++k)
    shapes.col(2 + k) =
        (2 * std::numbers::pi * (kFewestWaves + k) / span * (times.array() - times.minCoeff()))
            .cos();
  MatrixXd all(here.residuals().size(), count * shapes.cols() + 1);
  for (int k = 0; const Place& place : places)
    all(Eigen::all, Eigen::seqN(k++, shapes.cols(), count)) = regression.columns(
        values_of({&(*own.library)[place.term], 1}, regression.points).col(0).asDiagonal() * shapes,
        place.equation);
  all.rightCols(1) = here.residuals();
  const MatrixXd gram = product(all, all, Transposed::kLeft);
  MatrixXd known = gram.topLeftCorner(count, count);
  known.diagonal() *= 1 + 1e-12;
  const MatrixXd along = solve_lower(Cholesky(known).lower, gram.topRows(count));
  // The present terms are at their best, although their own scores lack the covariance's part.
  const VectorXd gains = gram.rightCols(1).cwiseAbs2().cwiseQuotient(
      gram.diagonal() - along.colwise().squaredNorm().transpose());
  const double dispersion = std::max(1.0, gains.segment(2 * count, kControls * count).mean());

  const Executor none;
  const Penalties penalties = own.search(none).penalties(own.model);
  std::vector<std::string> terms;
  for (Eigen::Index k = count; const Place& place : places) {
    if (gains(k++) > dispersion * penalties.of_place(place))
      terms.push_back((*own.library)[place.term].name);
  }
  return terms;
}

/// The equation and the angular frequency, in standardised time, at which a drive stands furthest
/// above those around it. Nothing if that may be chance.
std::optional<std::pair<int, double>> strongest_line(const Hypothesis& own,
                                                     const AroundStates& here,
                                                     const VectorXd& times) {
  // The share of the runs' length that is padded, and in its frequencies those that are compared.
  constexpr int kPadding = 4, kAround = 24, kFewestCycles = 3;
  const int d = own.problem.outputs();
  const VectorXd pulls = here.multipliers();
  const VectorXd middles = times.tail(pulls.size() / d);
  const double span = middles.maxCoeff() - middles.minCoeff();
  const int size = fourier_size(static_cast<int>(kPadding * middles.size()));
  const double bin = kPadding * span / size;
  double best = std::log(size) + 2 * kChance;
  std::optional<std::pair<int, double>> found;
  for (int c = own.problem.form.derivatives; c < d && span > 0; ++c) {
    Modes modes(size);
    for (const double first = middles.minCoeff();
         const int s : Range{0, static_cast<int>(middles.size())}.indices())
      modes[std::lround((middles(s) - first) / bin)] += pulls(s * d + c);
    to_modes(modes, {size});
    std::vector<double> power(size / 4);
    for (std::size_t k = 0; k < power.size(); ++k) power[k] = std::norm(modes[k]);
    const int width = kPadding * kAround;
    for (int first = kPadding * kFewestCycles; first + width <= std::ssize(power);
         first += width / 2) {
      const auto peak = std::max_element(power.begin() + first, power.begin() + first + width / 2);
      const auto from = power.begin() + std::max<std::ptrdiff_t>(0, peak - power.begin() - width);
      const double ratio =
          *peak * std::numbers::ln2 /
          median({from, from + std::min<std::ptrdiff_t>(2L * width, power.end() - from)});
      if (ratio > best)
        std::tie(best, found) = std::pair(
            ratio, std::pair(c, 2 * std::numbers::pi * static_cast<double>(peak - power.begin()) /
                                    (size * bin)));
    }
  }
  return found;
}

UsedForm drive_at(const Hypothesis& timed, const AroundStates& here, const VectorXd& times,
                  int equation, double rate) {
  const Scaling& scaling = timed.problem.rows.scaling;
  const double frequency = rate / scaling.std.back();
  const std::string name = timed.problem.system().free_prefix('k') + "1";
  const auto form = std::make_shared<Form>(
      std::vector{fmt::format("sin({}*{})", name, timed.problem.clock),
                  fmt::format("cos({}*{})", name, timed.problem.clock)},
      timed.library->names, std::vector<Form::Constant>{{name, frequency / 2, 2 * frequency}},
      std::vector<std::vector<double>>{});
  form->rank = static_cast<int>(times.size());
  UsedForm used{form, VectorXd::Constant(1, frequency), {{equation, 0, -1}, {equation, 1, -1}}};
  MatrixXd points = MatrixXd::Zero(times.size(), timed.library->channels);
  points.rightCols(1) = times.array() * scaling.std.back() + scaling.mean.back();
  MatrixXd values(times.size(), 2);
  for (int k = 0; k < 2; ++k)
    values.col(k) = form->evaluate(used.terms[k], used.constants, points, false);
  used.coefficients = least_squares(here.regression.columns(values, equation), -here.residuals());
  return used;
}

}  // namespace

bool reads_time(const FoundEquations& found) {
  return found.system.drive_period > 0 && (!found.frequency.empty() || !found.drifting().empty());
}

std::optional<Hypothesis> try_time(const Hypothesis& own, const Executor& executor) {
  const TermsProblem& problem = own.problem;
  if (problem.times.empty() || problem.rows.is_map || problem.form.has_time || problem.is_rotated ||
      std::ranges::count(own.library->names, "t") > 0 || own.library->channels >= kMaxDimension ||
      !std::isfinite(own.cost()))
    return {};
  TermsProblem asked = with_time(problem);
  const AroundStates here(own.search(executor), own.model);
  const VectorXd times =
      times_at_points(part_to_search(asked.rows, asked.period, asked.most_values).series,
                      own.model.fit.grid().substeps);
  if (times.size() != here.regression.points.rows()) return {};
  std::vector<std::string> terms = drifting_terms(own, here, times);
  const auto line = strongest_line(own, here, times);
  if (terms.empty() && !line) return {};
  // One coefficient's drift shows in others too.
  for (const Place& place : terms.empty() ? std::vector<Place>() : own.model.places)
    terms.push_back((*own.library)[place.term].name);
  if (!terms.empty()) terms.emplace_back("1");
  for (const std::string& term : std::set(terms.begin(), terms.end()))
    asked.library.extra.push_back(asked.clock + as_factor(term));
  Hypothesis timed(std::move(asked), executor);
  SparseFit first = own.terms_in(timed);
  if (line) {
    first.forms.insert(first.forms.begin(),
                       drive_at(timed, here, times, line->first, line->second));
    VectorXd& weights = first.fit.now.weights;
    weights.conservativeResize(weights.size() + 3);
    weights.tail(weights.size() - std::ssize(first.places)) = weights_of(first.forms);
  }
  const TermSearch search = timed.search(executor);
  timed.model = search.improve(search.transfer(first, timed.start, 0));
  timed.model.forms = with_weights(timed.model.forms, timed.model.fit.now.weights);
  if (!(timed.cost() < own.cost() - kCloseRival) ||
      !reads_time(
          equations_with(timed.problem, *timed.library, timed.model.places, timed.model.forms)))
    return {};
  return timed;
}

}  // namespace nearflow
