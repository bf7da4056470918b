#include "fields/find_law.hpp"
#include "models/local_network.hpp"

namespace nearflow {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

/// Some sites' features, with the rate or the image that the states give them.
struct Pairs {
  Pairs(const Movie& movie, const GridEstimate& estimate, const GridField& field) {
    constexpr int kMostSites = 8000;
    const Grid& grid = movie.grid;
    const std::vector<double> weights = estimate.system.step > 0
                                            ? std::vector<double>{0, 0, 0, 1, 0}
                                            : std::vector<double>{1, -8, 0, 8, -1};
    const double unit = estimate.system.step > 0 ? 1 : 12 * movie.dt;
    const std::vector<std::uint32_t> starts = movie.rows.window_starts(4);
    const std::size_t count = field.system.law->features.size();
    std::vector<double> own(count * kSitesAtOnce);
    const bool has_inside = std::ranges::count(estimate.inside, true) > 0;
    Random random(0, Purpose::kTrainingBatch);
    features.assign(kMostSites / kSitesAtOnce, own);
    targets.setZero(std::ssize(features) * kSitesAtOnce * grid.components);
    for (int k = 0; k < std::ssize(features) * kSitesAtOnce && !starts.empty();) {
      const std::uint32_t row = starts[random.below(starts.size())];
      const auto site = static_cast<int>(random.below(grid.sites()));
      if (has_inside && !estimate.inside[site]) continue;
      field.gather(estimate.states[row + 2].data(), {site, 1}, own.data());
      for (std::size_t f = 0; f < count; ++f)
        features[k / kSitesAtOnce][f * kSitesAtOnce + k % kSitesAtOnce] = own[f * kSitesAtOnce];
      for (int c = 0; c < grid.components; ++c) {
        for (int t = 0; t < 5; ++t)
          targets(k * grid.components + c) +=
              weights[t] * estimate.states[row + t][site * grid.components + c] / unit;
      }
      ++k;
    }
  }

  Scaling scaling_of_features() const {
    Points all(static_cast<int>(features[0].size()) / kSitesAtOnce, {});
    for (const auto& block : features) {
      for (int i = 0; i < kSitesAtOnce * all.dimension; ++i)
        all.values.push_back(block[i % all.dimension * kSitesAtOnce + i / all.dimension]);
    }
    return Scaling::of(all);
  }

  /// The squared misses in the outputs' units, and with `gram` the lower triangle of [G r]' [G r].
  double misses(const LocalNetwork& law, RowMatrix* gram) const {
    const auto size = static_cast<int>(law.weights.size());
    const int m = law.outputs;
    RowMatrix rows(kSitesAtOnce * m, round_up(size + 1, kRowUnit));
    if (gram != nullptr) gram->setZero(rows.cols(), rows.cols());
    std::vector<double> values(rows.rows());
    double sum = 0;
    for (int block = 0; block < std::ssize(features); ++block) {
      law.evaluate(features[block].data(), kSitesAtOnce, values.data(), nullptr);
      if (gram != nullptr)
        law.add_weight_slopes(features[block].data(), kSitesAtOnce, rows.setZero().data(),
                              static_cast<int>(rows.cols()));
      for (int i = 0; i < rows.rows(); ++i) {
        rows(i, size) = targets(block * rows.rows() + i) - values[i % m * kSitesAtOnce + i / m];
        sum += std::pow(rows(i, size) / law.of_outputs.std[i % m], 2);
        if (gram != nullptr) rows.row(i) /= law.of_outputs.std[i % m];
      }
      if (gram != nullptr)
        add_gram(rows.data(), static_cast<int>(rows.rows()), static_cast<int>(rows.cols()),
                 gram->data());
    }
    return sum;
  }

  std::vector<std::vector<double>> features;  ///< In blocks, as a law takes them.
  VectorXd targets;
};

/// Levenberg-Marquardt under a unit prior, for misses whose variance it finds as it goes.
void regress(const Pairs& pairs, LocalNetwork& law, const Executor& executor) {
  constexpr int kIterations = 30;
  const auto size = static_cast<int>(law.weights.size());
  double damping = 100;
  for (int iteration = 0; iteration < kIterations; ++iteration) {
    executor.check_interrupt();
    RowMatrix gram;
    const double before = pairs.misses(law, &gram);
    const double prior = before / static_cast<double>(pairs.targets.size());
    const VectorXd weights = VectorXd::Map(law.weights.data(), size);
    auto trial = VectorXd::Map(law.weights.data(), size);
    for (int attempt = 0; attempt < 8; ++attempt, damping *= 4, trial = weights) {
      trial += Cholesky(gram.topLeftCorner(size, size) +
                        (prior + damping) * RowMatrix::Identity(size, size))
                   .solve(gram.row(size).head(size).transpose() - prior * weights);
      if (pairs.misses(law, nullptr) + prior * trial.squaredNorm() <
          before + prior * weights.squaredNorm())
        break;
    }
    damping /= 4;
  }
}

}  // namespace

FoundLaw fit_local_network(const LawProblem& problem, const FoundLaw& terms, std::uint32_t seed,
                           const Executor& executor) {
  constexpr int kMostWeights = 400, kMostUnits = 20, kMostIterations = 24;
  constexpr double kValuesForWeights = 5e4;
  const Movie& movie = problem.movie;
  const Grid& grid = movie.grid;
  LocalNetwork law;
  law.outputs = grid.components;
  // Higher derivatives would make the nonlinear part stiff, so they enter the linear part alone.
  law.features = grid.is_field() ? derivatives_of(grid, grid.axes() == 1 ? 4 : 2)
                                 : window_of(grid, std::max(1, terms.radius));
  law.inputs =
      static_cast<int>(grid.is_field() ? derivatives_of(grid, 2).size() : law.features.size());
  law.width =
      std::clamp(kMostWeights / (law.inputs + 1 + law.outputs), 4, kMostUnits * law.outputs);
  law.has_linear_part = true;
  GridEstimate estimate = terms.estimate;
  // On a plane, what a step reaches grows with the square of the differences' width.
  if (grid.axes() > 1 && problem.radius == 0)
    estimate.system.radius = std::min(estimate.system.radius, 2);
  const Pairs pairs(movie, estimate,
                    GridField(estimate.system.with(std::make_shared<LocalNetwork>(law))));
  law.of_features = pairs.scaling_of_features();
  law.of_outputs = Scaling::of({law.outputs, {pairs.targets.begin(), pairs.targets.end()}});
  Random random(seed, Purpose::kWeights);
  law.weights.resize(law.weight_count());
  for (double& weight : std::span(law.weights).first(law.offset(law.depth)))
    weight = random.normal() / std::sqrt(law.inputs + 1);
  regress(pairs, law, executor);

  estimate.system.law = std::make_shared<LocalNetwork>(law);
  estimate.precision = 1;
  estimate.damping = 100;
  for (std::size_t c = 0; c < estimate.noise.size(); ++c)
    estimate.process[c] =
        std::max(estimate.process[c], 5 * GridEstimate::kLeastProcess * estimate.noise[c]);
  const int radius = grid.is_field() ? estimate.system.radius : std::max(1, terms.radius);
  FoundLaw found{estimate, nullptr, radius};
  // Each value costs the square of the number of weights.
  const Box box = movie.sample(kValuesForWeights);
  const Movie few = movie.part(box);
  found.estimate.states = movie.part_of(estimate.states, box);
  found.is_shadowed = GridEstimator(few, found.estimate, executor)
                          .solve(GridEstimator::Moves::kWeightsToo, kMostIterations);
  if (found.is_shadowed && few.values().size() < movie.values().size()) {
    found.estimate.states = estimate.states;
    found.is_shadowed = GridEstimator(movie, found.estimate, executor)
                            .solve(GridEstimator::Moves::kNoisesToo, kMostIterations / 3);
  }
  if (found.is_shadowed) found.appraise(movie, executor);
  return found;
}

}  // namespace nearflow
