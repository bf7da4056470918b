// Drift, diffusion and the measurement's noise together, from where the joint estimator has left
// them.
#include "discovery/diffusion_fit.hpp"

#include <numbers>
#include <ranges>

namespace nearflow {
namespace {

using Eigen::ArrayXXd;
using Eigen::MatrixXd;
using Eigen::VectorXd;

/// A constant diffusion must stand three standard errors above zero.
constexpr double kPenaltyOfDiffusion = 9;
/// With more variables, a diffusion depends only on its own.
constexpr int kMostVariablesOfDiffusion = 4;
constexpr int kMostFilterSteps = 16;

std::vector<int> places_in(const std::vector<int>& all, const std::vector<int>& some) {
  std::vector<int> places;
  places.reserve(some.size());
  for (const int own : some)
    places.push_back(static_cast<int>(std::ranges::lower_bound(all, own) - all.begin()));
  return places;
}

}  // namespace

struct DiffusionFit::Expansion : QuadraticModel {
  std::vector<int> columns;
  MatrixXd scores;  ///< Half the gradient of each value's deviance, along the probes.
  MatrixXd lower;   ///< The Cholesky factor of Fisher's information, along the probes.
  MatrixXd probes;
  MatrixXd diffusion;  ///< The change of its mean squares along the probes.
};

DiffusionFit::DiffusionFit(const DiffusionProblem& problem, const Executor& executor)
    : problem_(problem),
      executor_(executor),
      filter_(problem.rows, problem.guess, problem.noise.outputs()),
      now_(problem.first) {
  filter_.has_exposure = problem.has_exposure;
  const Noise& noise = problem.noise;
  const int d = noise.outputs();
  std::vector<double> weights(now_.weights.begin(), now_.weights.end());
  const auto offer = [&](const VarianceTerm& term, double variance = 0) {
    terms_.push_back(term);
    if (variance == 0) return;
    now_.columns.push_back(static_cast<int>(problem.penalties.size() + std::ssize(terms_) - 1));
    weights.push_back(variance);
  };
  for (int c = 0; c < d; ++c) {
    if (c >= noise.exact_outputs && !problem.diffusion) {
      offer({c, false}, std::pow(noise.process[c], 2) * problem.substeps);
      for (int j = noise.exact_outputs; j < c; ++j) offer({.variable = c, .partner = j});
      for (int j = 0; j < 2 * d && !problem.is_additive; ++j) {
        if (j / 2 == c || d <= kMostVariablesOfDiffusion) offer({c, false, j / 2, 1 + j % 2});
      }
    }
    const std::vector<double> seen = problem.rows.series.points.coordinate(c);
    if (noise.is_known || std::ranges::all_of(seen, [](double x) { return std::isnan(x); }))
      continue;
    const double share = noise.proportion.empty() ? 0 : noise.proportion[c];
    offer({c, true}, (1 - share) * std::pow(noise.measurement[c], 2));
    offer({c, true, c, 2}, share * std::pow(noise.measurement[c], 2));
  }
  now_.weights = VectorXd::Map(weights.data(), std::ssize(weights));
  // The first stretches start from a guess, and the others are better off behind them.
  for (pass_ = filter_.run(model());
       std::isinf(pass_.deviance) && !problem.rows.is_map && filter_.substeps < kMostFilterSteps;
       pass_ = filter_.run(model()))
    filter_.substeps *= 4;
  restart();
}

void DiffusionFit::restart() {
  filter_.start_from(pass_);
  pass_ = filter_.run(model());
}

const VarianceTerm* DiffusionFit::term_at(int column) const {
  return column < problem_.penalties.size() ? nullptr : &terms_[column - problem_.penalties.size()];
}

std::vector<int> DiffusionFit::chosen() const {
  return {now_.columns.begin(), std::ranges::lower_bound(now_.columns, problem_.penalties.size())};
}

StochasticModel DiffusionFit::model_of(const std::vector<int>& columns,
                                       const VectorXd& weights) const {
  const auto end = std::ranges::lower_bound(columns, problem_.penalties.size());
  const Noise& noise = problem_.noise;
  StochasticModel model{problem_.drift({columns.begin(), end}),
                        problem_.diffusion,
                        weights.head(end - columns.begin()),
                        {},
                        weights.tail(columns.end() - end),
                        noise.is_known ? noise.measurement : noise.least,
                        problem_.correlation};
  for (auto column = end; column != columns.end(); ++column)
    model.terms.push_back(*term_at(*column));
  return model;
}

/// An upper triangle, whose columns are small changes of the weights with effects of a like size.
MatrixXd DiffusionFit::probes(const std::vector<int>& columns, const VectorXd& weights) const {
  const StochasticModel model = model_of(columns, weights);
  const Observations& rows = problem_.rows;
  const Eigen::Index size = model.weights.size();
  MatrixXd all = MatrixXd::Zero(weights.size(), weights.size());
  all.topLeftCorner(size, size) = kFiniteStep * inverse_of_upper(model.drift->basis);
  const std::size_t stride = divide_up<std::size_t>(rows.series.points.size(), kTypicalStates);
  Points typical = rows.series.points.every(stride);
  for (std::size_t i = 0; i < typical.size(); ++i)
    std::ranges::copy(pass_.states.row(static_cast<Eigen::Index>(i * stride)), typical[i].begin());
  const MatrixXd points = in_own_units(typical, rows.scaling);
  const MatrixXd here = model.drift->values(model.weights, points);
  const auto units = VectorXd::Map(rows.scaling.std.data(), here.cols());
  for (int k = 0; k < size; ++k) {
    const double effect =
        ((model.drift->values(model.weights + all.col(k).head(size), points) - here) *
         units.cwiseInverse().asDiagonal())
            .norm() *
        (rows.is_map ? 1 : rows.step) / std::sqrt(points.rows());
    // A parameter of the diffusion alone keeps the unit that it has.
    if (effect > 0 && !problem_.has_parameters) all.col(k) *= kFiniteStep / effect;
  }
  const Noise& noise = problem_.noise;
  for (Eigen::Index k = size; k < weights.size(); ++k) {
    const int c = term_at(columns[k])->variable;
    all(k, k) =
        kFiniteStep * (term_at(columns[k])->partner >= 0
                           ? 1
                           : std::pow(noise.measurement[c], 2) + std::pow(noise.process[c], 2));
  }
  return all;
}

DiffusionFit::Expansion DiffusionFit::expand(const Subset& subset, const Innovations& pass,
                                             const std::vector<int>& columns) const {
  const auto size = static_cast<int>(columns.size());
  VectorXd weights = VectorXd::Zero(size);
  weights(places_in(columns, subset.columns)) = subset.weights;
  Expansion near{
      {}, columns, {}, {}, probes(columns, weights), MatrixXd(pass.diffusion.size(), size)};
  const StochasticModel here = model_of(columns, weights);
  const Eigen::Index values = pass.errors.size();
  const ArrayXXd precisions = (-pass.log_variances / 2).exp();
  // Each value tells of the forecast's mean, and of its variance.
  MatrixXd derivatives(2 * values, size);
  executor_.for_each(size, [&](int k) {
    executor_.check_interrupt();
    StochasticModel moved = here;
    moved.weights += near.probes.col(k).head(here.weights.size());
    moved.variances += near.probes.col(k).tail(here.variances.size());
    const Innovations other = filter_.run(moved);
    derivatives.col(k).head(values) = ((other.errors - pass.errors) * precisions).reshaped();
    derivatives.col(k).tail(values) =
        (other.log_variances - pass.log_variances).reshaped() / std::numbers::sqrt2;
    near.diffusion.col(k) = other.diffusion - pass.diffusion;
  });
  const VectorXd whitened = pass.whitened().reshaped();
  near.scores = whitened.asDiagonal() * derivatives.topRows(values) +
                ((1 - whitened.array().square()) / std::numbers::sqrt2).matrix().asDiagonal() *
                    derivatives.bottomRows(values);
  MatrixXd information = product(derivatives, derivatives, Transposed::kLeft);
  // Weights that the data cannot tell apart leave it singular.
  information.diagonal() =
      information.diagonal().array() * (1 + 1e-11) + 1e-9 * kFiniteStep * kFiniteStep;
  near.lower = Cholesky(information).lower;
  near.design = near.lower.transpose() * inverse_of_upper(near.probes);
  near.target =
      near.design * weights - solve_lower(near.lower, near.scores.colwise().sum().transpose());
  return near;
}

Subset DiffusionFit::admissible(const Expansion& near, std::vector<int> some) const {
  const Selector selector(near, VectorXd::Zero(near.design.cols()));
  while (true) {
    Subset subset = selector.fit(some);
    const auto is_negative = [&](int place) {
      const VarianceTerm* term = term_at(near.columns[subset.columns[place]]);
      if (term == nullptr || term->partner >= 0 || subset.weights(place) > 0) return false;
      // Beside other terms of a diffusion, a negative one only moves its least value.
      const auto is_sibling = [&](int other) {
        const VarianceTerm* own = term_at(near.columns[other]);
        return own != nullptr && own != term && own->variable == term->variable &&
               !own->of_measurement && own->partner < 0;
      };
      return term->of_measurement || (term->power != 1 && std::ranges::none_of(some, is_sibling));
    };
    const std::vector<int> places = Range{0, static_cast<int>(some.size())}.indices();
    const auto negative = std::ranges::find_if(places, is_negative);
    if (negative == places.end()) {
      for (int& column : subset.columns) column = near.columns[column];
      return subset;
    }
    std::erase(some, subset.columns[*negative]);
  }
}

void DiffusionFit::improve(Subset& subset, Innovations& pass, int iterations,
                           double least_gain) const {
  const std::vector<int> all = Range{0, static_cast<int>(subset.columns.size())}.indices();

  double gain = 0;
  const auto expand_here = [&]() -> std::optional<NormalEquations> {
    if (!std::isfinite(pass.deviance) || all.empty()) return {};
    const Expansion near = expand(subset, pass, subset.columns);
    if (!near.target.allFinite()) return {};
    // The whole step leads to the best weights that have no negative variance.
    const Subset best = admissible(near, all);
    VectorXd step = -subset.weights;
    step(places_in(subset.columns, best.columns)) += best.weights;
    return NormalEquations{MatrixXd::Identity(step.size(), step.size()), step};
  };
  const auto try_step = [&](const VectorXd& step, const Cholesky& /*damped*/) {
    const VectorXd tried = subset.weights + step;
    Innovations other = filter_.run(model_of(subset.columns, tried));
    gain = pass.deviance - other.deviance;
    if (gain > 0) std::tie(subset.weights, pass) = std::pair(tried, std::move(other));
    return gain > 0;
  };
  minimise({expand_here, try_step, [&](bool /*has_stepped*/) { return !(gain >= least_gain); }},
           iterations, executor_);
}

void DiffusionFit::approach() {
  improve(now_, pass_, kFewIterations / 3, kLeastGainOfProcessNoise);
  restart();
}

bool DiffusionFit::converge() {
  // A bias of about a third of a standard error.
  constexpr double kHarmlessError = 0.5;
  improve(now_, pass_, kFewIterations, 5);
  restart();
  while (!problem_.rows.is_map && filter_.substeps < kMostFilterSteps &&
         std::isfinite(pass_.deviance)) {
    filter_.substeps *= 2;
    Innovations finer = filter_.run(model());
    const double error = ((finer.errors - pass_.errors).square() * (-pass_.log_variances).exp() +
                          (finer.log_variances - pass_.log_variances).square() / 2)
                             .sum();
    if (!(error > kHarmlessError)) {
      filter_.substeps /= 2;
      break;
    }
    pass_ = std::move(finer);
    improve(now_, pass_, kFewIterations, 5);
  }
  return std::isfinite(pass_.deviance);
}

void DiffusionFit::choose_terms() {
  const auto size = static_cast<int>(problem_.penalties.size() + std::ssize(terms_));
  const std::vector<int> all = Range{0, size}.indices();
  // Heavy tails make the variances look surer than they are.
  const double dispersion =
      std::max(1.0, (pass_.whitened().square().square().sum() / pass_.count - 1) / 2);
  const VectorXd penalties = VectorXd::NullaryExpr(size, [&](Eigen::Index k) {
    const VarianceTerm* term = term_at(static_cast<int>(k));
    if (term == nullptr) return problem_.penalties(k);
    if (term->power == 0 && term->partner < 0)
      return term->of_measurement ? -1 : kPenaltyOfDiffusion;
    return dispersion * (std::log(pass_.count) + 2 * std::log(terms_.size()));
  });

  for (int round = 0; round < kMostSelections; ++round) {
    const Expansion near = expand(now_, pass_, all);
    if (!near.target.allFinite()) break;
    const Selector selector(near, penalties);
    const auto penalised = [&](const std::vector<int>& columns) {
      Subset own = admissible(near, columns);
      own.cost += selector.penalty_of(own.columns);
      return own;
    };
    std::vector<Subset> options;
    const std::vector<Subset> optima = selector.optima(now_.columns, true, executor_);
    rivals_.clear();
    for (const Subset& optimum : optima) {
      if (optimum.cost < optima[0].cost + kCloseRival)
        rivals_.emplace_back(optimum.columns.begin(),
                             std::ranges::lower_bound(optimum.columns, problem_.penalties.size()));
      Subset own = penalised(optimum.columns);
      if (own.columns != now_.columns &&
          std::ranges::count(options, own.columns, &Subset::columns) == 0)
        options.push_back(std::move(own));
    }
    std::ranges::stable_sort(options, {}, &Subset::cost);
    bool has_added = false;
    take_cheaper(options, penalised(now_.columns), [&](Subset option) {
      Innovations pass = filter_.run(model_of(option.columns, option.weights));
      improve(option, pass, 4, 2);
      if (!(pass.deviance + selector.penalty_of(option.columns) <
            pass_.deviance + selector.penalty_of(now_.columns)))
        return false;
      // Dropping what has no effect leaves the expansion as it is.
      has_added = !std::ranges::includes(now_.columns, option.columns);
      now_ = option;
      pass_ = std::move(pass);
      return true;
    });
    if (!has_added) break;
    restart();
  }
  std::erase(rivals_, chosen());
  improve(now_, pass_, 6, 0.3);
  for (const int column : now_.columns)
    penalty_ += penalties(column) == kAlwaysKept ? std::log(pass_.count) : penalties(column);
}

DiffusionFit::Errors DiffusionFit::errors() const {
  std::vector<int> columns = now_.columns;
  std::vector<int> absent;
  for (int k = 0; k < std::ssize(terms_); ++k) {
    const int column = static_cast<int>(problem_.penalties.size()) + k;
    if (!terms_[k].of_measurement && terms_[k].power == 0 && terms_[k].partner < 0 &&
        pass_.diffusion(terms_[k].variable) == 0 && std::ranges::count(columns, column) == 0)
      absent.push_back(columns.emplace_back(column));
  }
  std::ranges::sort(columns);
  const Expansion near = expand(now_, pass_, columns);
  const std::vector<int> own = places_in(columns, now_.columns);
  const MatrixXd information = MatrixXd(near.lower * near.lower.transpose())(own, own);
  const MatrixXd scores = near.scores(Eigen::all, own);
  const MatrixXd along = Cholesky(information).solve(square_root(scores.transpose() * scores));
  Errors errors{MatrixXd(near.probes(own, own)) * along,
                (MatrixXd(near.diffusion(Eigen::all, own)) * along).rowwise().norm()};
  for (const int column : absent) {
    std::vector<int> with = own;
    with.push_back(places_in(columns, {column})[0]);
    MatrixXd target = near.target;
    const MatrixXd root = triangular_factor(near.design(Eigen::all, with), &target);
    const Eigen::Index last = root.cols() - 1;
    errors.diffusion(term_at(column)->variable) =
        std::max(0.0, target(last) / root(last, last)) / 2 + 1 / std::abs(root(last, last));
  }
  return errors;
}

}  // namespace nearflow
