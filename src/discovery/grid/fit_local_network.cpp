// A network as a local law: a regression on cleaned states, which shadowing then refines.
#include "discovery/grid/find_law.hpp"
#include "models/local_network.hpp"

namespace nearflow {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

/// Some sites' features, with the rate or the image that the states give them.
struct Pairs {
  Pairs(const Movie& movie, const Points& states, const GridField& field,
        const std::vector<bool>& inside)
      : features(round_up(kValuesOfTrial, kSitesAtOnce), std::ssize(field.system.features)),
        targets(MatrixXd::Zero(features.rows(), movie.grid.components)) {
    const bool is_map = field.system.step > 0;
    const std::array weights = is_map ? std::array{0, 0, 0, 1, 0} : std::array{1, -8, 0, 8, -1};
    const std::vector<std::uint32_t> starts = movie.rows.window_starts(4);
    const bool has_inside = std::ranges::count(inside, true) > 0;
    MatrixXd own(kSitesAtOnce, features.cols());
    Random random(0, Purpose::kTrainingBatch);
    for (int k = 0; k < features.rows() && !starts.empty();) {
      const std::uint32_t row = starts[random.below(starts.size())];
      const auto site = static_cast<int>(random.below(movie.grid.sites()));
      if (has_inside && !inside[site]) continue;
      field.gather(states[row + 2].data(), {site, 1}, own.data());
      features.row(k) = own.row(0);
      for (int t = 0; t < 5; ++t)
        targets.row(k) += weights[t] / (is_map ? 1 : 12 * movie.dt) *
                          VectorXd::Map(&states[row + t][site * targets.cols()], targets.cols());
      ++k;
    }
  }

  /// The squared residuals in the outputs' units, and with `gram` the lower triangle of
  /// [G r]' [G r].
  double squares(const LocalNetwork& law, const VectorXd& weights, RowMatrix* gram) const {
    const auto size = static_cast<int>(weights.size());
    const auto columns = round_up(size + 1, kRowUnit);
    const VectorXd units =
        VectorXd::Map(law.of_outputs.std.data(), law.dimension).replicate(kSitesAtOnce, 1);
    RowMatrix rows(units.size(), columns);
    if (gram != nullptr) gram->setZero(columns, columns);
    double sum = 0;
    for (int first = 0; first < features.rows(); first += kSitesAtOnce) {
      const auto points = features.middleRows(first, kSitesAtOnce);
      const MatrixXd residuals =
          targets.middleRows(first, kSitesAtOnce) - law.values(weights, points);
      sum += residuals.reshaped<Eigen::RowMajor>().cwiseQuotient(units).squaredNorm();
      if (gram == nullptr) continue;
      law.add_weight_jacobian(weights, points, rows.setZero().data(), columns);
      rows.col(size) = residuals.reshaped<Eigen::RowMajor>();
      rows.array().colwise() *= units.array().inverse();
      add_gram(rows.data(), static_cast<int>(rows.rows()), columns, gram->data());
    }
    return sum;
  }

  RowMatrix features, targets;
};

/// Under a unit prior, for residuals whose variance it finds as it goes.
void regress(const Pairs& pairs, const LocalNetwork& law, VectorXd& weights,
             const Executor& executor) {
  const Eigen::Index size = weights.size();
  double before = 0;
  double prior = 0;
  const auto expand = [&] {
    RowMatrix gram;
    before = pairs.squares(law, weights, &gram);
    prior = before / static_cast<double>(pairs.targets.size());
    return NormalEquations{gram.topLeftCorner(size, size) + prior * RowMatrix::Identity(size, size),
                           gram.row(size).head(size).transpose() - prior * weights,
                           VectorXd::Ones(size)};
  };
  const auto try_step = [&](const VectorXd& step, const Cholesky& /*damped*/) {
    const VectorXd trial = weights + step;
    const bool is_better = pairs.squares(law, trial, nullptr) + prior * trial.squaredNorm() <
                           before + prior * weights.squaredNorm();
    if (is_better) weights = trial;
    return is_better;
  };
  double damping = 100;
  minimise({expand, try_step, std::logical_not()}, kMostIterations, executor, Stepping().damping,
           &damping);
}

}  // namespace

FoundLaw fit_local_network(const LawProblem& problem, const FoundLaw& terms, std::uint32_t seed,
                           const Executor& executor) {
  constexpr int kMostWeights = 400, kMostUnits = 20;
  constexpr double kValuesForWeights = 5e4;
  const Movie& movie = problem.movie;
  const Grid& grid = movie.grid;
  LocalNetwork law;
  law.dimension = grid.components;
  // Higher derivatives would make the nonlinear part stiff, so they enter the linear part alone.
  const std::vector<Feature> features = grid.is_field()
                                            ? derivatives_of(grid, grid.axes() == 1 ? 4 : 2)
                                            : window_of(grid, std::max(1, terms.radius));
  law.variables = static_cast<int>(features.size());
  law.inputs = static_cast<int>(grid.is_field() ? derivatives_of(grid, 2).size() : features.size());
  law.width =
      std::clamp(kMostWeights / (law.inputs + 1 + law.dimension), 4, kMostUnits * law.dimension);
  law.has_linear_part = true;
  GridEstimate estimate = terms.estimate;
  const std::vector<bool> inside =
      terms.is_shadowed ? GridModel(movie, estimate, executor).inside() : std::vector<bool>();
  const auto system_with = [&](const std::vector<double>& weights) {
    GridSystem own = law.on(grid, features, weights);
    own.step = terms.estimate.form.step;
    // On a plane, what a step reaches grows with the square of the differences' width.
    own.radius = std::min(terms.estimate.form.radius,
                          grid.axes() > 1 && problem.radius == 0 ? 2 : kMostRadius);
    return own;
  };
  const Pairs pairs(movie, estimate.states.points, GridField(system_with({})), inside);
  law.of_features = Scaling::of(points_of(pairs.features));
  law.of_outputs = Scaling::of(points_of(pairs.targets));
  Random random(seed, Purpose::kWeights);
  std::vector<double> weights(law.weight_count());
  for (double& weight : std::span(weights).first(law.offset(law.depth)))
    weight = random.normal() / std::sqrt(law.inputs + 1);
  estimate.form = system_with(weights);
  regress(pairs, law, estimate.weights = estimate.form.weights, executor);
  estimate.priors = {{1, 1e-4, 1e4}};
  estimate.damping = 100;
  for (int c = 0; c < grid.components; ++c)
    estimate.noise.process[c] =
        std::max(estimate.noise.process[c], 5 * estimate.noise.least_process(c));
  FoundLaw found{estimate, nullptr,
                 grid.is_field() ? estimate.form.radius : std::max(1, terms.radius)};
  // Each value costs the square of the number of weights.
  const Box box = movie.sample(kValuesForWeights);
  const Movie few = movie.part(box);
  found.estimate.states.points = movie.part_of(estimate.states.points, box);
  found.is_shadowed =
      GridModel(few, found.estimate, executor).solve(2 * kFewIterations, Moves::kWeightsToo);
  if (found.is_shadowed && few.values().size() < movie.values().size()) {
    found.estimate.states = estimate.states;
    found.is_shadowed =
        GridModel(movie, found.estimate, executor).solve(kFewIterations, Moves::kNoisesToo);
  }
  if (found.is_shadowed) found.appraise(movie, executor);
  return found;
}

}  // namespace nearflow
