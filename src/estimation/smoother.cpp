// The estimator with fixed weights.
#include "estimation/smoother.hpp"

#include "core/statistics.hpp"
#include "dynamics/linearise.hpp"
#include "estimation/likelihood.hpp"
#include "signal/smoothing.hpp"

namespace nearflow {
namespace {

/// A stretch of a run that is smoothed on its own. Only the states of `kept` are used, since those
/// near a cut know too little of what lies beyond it.
struct Piece {
  Range solved;
  Range kept;
};

std::vector<Piece> cut_into_pieces(const std::vector<Range>& runs) {
  constexpr int kLongest = 2000;
  constexpr int kMargin = 100;
  std::vector<Piece> pieces;
  for (const Range& run : runs) {
    for (int i = 0, count = divide_up(run.count, kLongest); i < count; ++i) {
      const Range kept = run.part(i, count);
      const int first = std::max(run.first, kept.first - kMargin);
      pieces.push_back({{first, std::min(run.end(), kept.end() + kMargin) - first}, kept});
    }
  }
  return pieces;
}

/// Two problems share each solve: the data, and pure noise drawn at the assumed levels. What the
/// second leaves unexplained is what the first should leave if those levels are right.
enum Side { kData, kSimulated, kSides };
enum Term { kMeasurement, kDefect, kTerms };

/// Writes the piece's new states, and adds to `squares` ([term][side][coordinate]) the squared
/// residuals that remain.
void smooth_piece(const Shadow& shadow, const DefectModel& model, const Series& data, Piece piece,
                  double temperature, Random random, Points& result, std::span<double> squares) {
  using Eigen::VectorXd;
  const Series states = Series::of_equal_runs(shadow.states.part(piece.solved), piece.solved.count);
  const Noise& noise = shadow.noise;
  const int d = noise.outputs();
  const int size = piece.solved.count * d;
  const auto local = model.linearise({}, states);
  const Likelihood likelihood(*local, data.part(piece.solved), states, noise);
  // Only second moments matter, so signs serve as well as normal numbers.
  const auto sign = [&] { return random.below(2) == 0 ? 1.0 : -1.0; };
  VectorXd innovations[kSides] = {likelihood.innovations, VectorXd::Zero(size)};
  VectorXd residuals[kSides] = {likelihood.residuals, {}};
  for (int at = 0; at < size; ++at) {
    if (!likelihood.is_missing(at))
      innovations[kSimulated](at) = sign() * noise.measurement[at % d];
  }
  residuals[kSimulated] = local->defects.times(innovations[kSimulated]);
  for (int at = 0; at < size - d; ++at) residuals[kSimulated](at) += sign() * noise.process[at % d];
  std::copy_n(shadow.states[piece.kept.first].begin(), piece.kept.count * d,
              result[piece.kept.first].begin());
  for (const Side side : {kData, kSimulated}) {
    const VectorXd multipliers = likelihood.factor.solve(residuals[side]);
    const VectorXd left = likelihood.weighted.transposed_times(multipliers, size);
    const int skipped = (piece.kept.first - piece.solved.first) * d;
    for (int at = skipped; at < skipped + piece.kept.count * d; ++at) {
      result.values[piece.solved.first * d + at] +=
          (side == kData ? 1 : temperature) * (innovations[side](at) - left(at));
      if (!likelihood.is_missing(at)) squares[side * d + at % d] += std::pow(left(at), 2);
      if (at < size - d) squares[(kSides + side) * d + at % d] += std::pow(multipliers(at), 2);
    }
  }
}

}  // namespace

GivenLaw::GivenLaw(const Dynamics& dynamics, double dt) : dynamics_(dynamics) {
  dimension = variables = dynamics.dimension();
  jacobian_is_dear = true;
  grid_ = {
      {}, {std::vector(dimension, 0.0), std::vector(dimension, 1.0)}, dt, 1, dynamics.is_map()};
}

void GivenLaw::add_to(const Eigen::VectorXd& /*weights*/, const MatrixView& points, Block values,
                      Block jacobians) const {
  const Linearisation local = jacobians.cols() > 0
                                  ? linearise(dynamics_, points_of(points), Executor())
                                  : Linearisation{velocities(dynamics_, points_of(points)), {}};
  values += RowMatrix::Map(local.velocities.values.data(), points.rows(), dimension);
  jacobians += RowMatrix::Map(local.jacobians.data(), points.rows(), jacobians.cols());
}

std::string Shadow::remark() const {
  if (failed_rounds == 0) return "";
  return "the smoother met a number that is not finite in " + std::to_string(failed_rounds) +
         " round(s), which left the states as they were";
}

Shadow first_shadow(const Series& data) {
  Smoothed smoothed = smooth_locally(data);
  Shadow shadow{std::move(smoothed.points)};
  for (int c = 0; c < data.points.dimension; ++c) {
    const double missed = smoothed.noise[c];
    const bool raw = smoothed.undersampled[c];
    shadow.noise.measurement.push_back(std::max(raw ? missed / 10 : missed, kLeastNoise));
    shadow.noise.process.push_back(std::hypot(raw ? missed : missed / 5, 0.003));
    for (std::size_t i = 0; raw && i < data.points.size(); ++i)
      shadow.states[i][c] = data.points[i][c];
  }
  return shadow;
}

Shadow refine(Shadow shadow, const Dynamics& dynamics, const Series& data, const SmootherSpec& spec,
              const Team& team, const Executor& executor) {
  const GivenLaw field(dynamics, spec.dt);
  const int d = dynamics.dimension();
  const std::vector<Piece> pieces = cut_into_pieces(data.runs);
  const Range share = team.share(static_cast<int>(pieces.size()));
  Shadow next{Points::zeros(data.points.size(), d), shadow.noise, shadow.failed_rounds};
  Points squares = Points::zeros(pieces.size(), int{kTerms} * kSides * d);
  executor.for_each(share.count, [&](int task) {
    const int i = share.first + task;
    executor.check_interrupt();
    smooth_piece(shadow, field.defects(), data, pieces[i], spec.temperature,
                 Random(spec.seed, Purpose::kShadow, spec.round * pieces.size() + i), next.states,
                 squares[i]);
  });
  // Each place has one member's value and the others' zeros, so these sums are exact.
  team.sum(next.states.values);
  team.sum(squares.values);

  const auto ratios = [&](Term term) {
    std::vector<double> all(d);
    for (int c = 0; c < d; ++c) {
      const auto total = [&](Side side) {
        return mean(squares.coordinate((int{term} * kSides + side) * d + c));
      };
      all[c] = total(kSimulated) > 0 ? total(kData) / total(kSimulated) : 1;
    }
    return all;
  };
  next.noise.is_known = spec.noise_is_known;
  next.noise.least.assign(d, kLeastNoise);
  next.noise.least_share = 1 / spec.memory;
  NoiseUpdate{.most_step = std::log(4)}.apply({ratios(kMeasurement), ratios(kDefect)}, next.noise);
  const auto finite = [](double value) { return std::isfinite(value); };
  if (std::ranges::all_of(next.states.values, finite)) return next;
  ++shadow.failed_rounds;
  return shadow;
}

}  // namespace nearflow
