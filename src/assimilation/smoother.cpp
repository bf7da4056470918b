// It minimises the sum of squared residuals of the observations and of the model's defects, each in
// units of its noise.
#include "assimilation/smoother.hpp"

#include "assimilation/banded.hpp"
#include "core/statistics.hpp"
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

/// What is not observed counts as seen where it now is, with this noise. That damps its steps, and
/// does not move where they end.
constexpr double kVagueNoise = 10;

/// Writes the piece's new states, and adds to `squares` ([term][side][coordinate]) the squared
/// residuals that remain.
void smooth_piece(const Shadow& shadow, const Series& data, Piece piece, double temperature,
                  Random random, Points& result, std::span<double> squares) {
  using Eigen::VectorXd;
  const Points states = shadow.states.part(piece.solved);
  const Observation& observation = shadow.model.observation;
  const int d = states.dimension;
  const int size = piece.solved.count * d;
  VectorXd noise = VectorXd::Constant(size, kVagueNoise);
  VectorXd innovations[kSides] = {VectorXd::Zero(size), VectorXd::Zero(size)};
  // Only second moments matter, so signs serve as well as normal numbers.
  const auto sign = [&] { return random.below(2) == 0 ? 1.0 : -1.0; };
  for (int t = 0; t < piece.solved.count; ++t) {
    for (int k = 0; k < data.points.dimension; ++k) {
      const int at = t * d + observation.coordinates[k];
      const double seen = data.points[piece.solved.first + t][k];
      if (std::isnan(seen)) continue;
      noise(at) = observation.noise[k];
      innovations[kData](at) = seen - states.values[at];
      innovations[kSimulated](at) = sign() * noise(at);
    }
  }
  const Defects defects = shadow.model.defects(states);
  const VectorXd process =
      VectorXd::Map(shadow.model.process_noise.data(), d).replicate(piece.solved.count - 1, 1);
  const BandedCholesky covariance(defects.covariance(defects.times_covariance(noise)),
                                  process.cwiseAbs2());
  std::copy_n(shadow.states[piece.kept.first].begin(), piece.kept.count * d,
              result[piece.kept.first].begin());
  for (const Side side : {kData, kSimulated}) {
    const VectorXd own = side == kData
                             ? defects.values
                             : process.unaryExpr([&](double q) { return q * sign(); }).eval();
    const VectorXd multipliers = covariance.solve(own + defects.times(innovations[side]));
    const VectorXd residuals = noise.cwiseProduct(defects.transposed_times(multipliers, size));
    const int skipped = (piece.kept.first - piece.solved.first) * d;
    for (int at = skipped; at < skipped + piece.kept.count * d; ++at) {
      result.values[piece.solved.first * d + at] +=
          (side == kData ? 1 : temperature) * (innovations[side](at) - noise(at) * residuals(at));
      if (noise(at) != kVagueNoise) squares[side * d + at % d] += std::pow(residuals(at), 2);
      if (at < size - d)
        squares[(kSides + side) * d + at % d] += std::pow(process(at) * multipliers(at), 2);
    }
  }
}

}  // namespace

std::string Shadow::remark() const {
  if (failed_rounds == 0) return "";
  return "the smoother met a number that is not finite in " + std::to_string(failed_rounds) +
         " round(s), which left the states as they were";
}

Shadow first_shadow(const Series& data, double dt) {
  Smoothed smoothed = smooth_locally(data);
  Shadow shadow{std::move(smoothed.points), {nullptr, dt, {}, {}}};
  for (int c = 0; c < data.points.dimension; ++c) {
    const double missed = smoothed.noise[c];
    const bool raw = smoothed.undersampled[c];
    shadow.model.observation.coordinates.push_back(c);
    shadow.model.observation.noise.push_back(std::max(raw ? missed / 10 : missed, kLeastNoise));
    shadow.model.process_noise.push_back(std::hypot(raw ? missed : missed / 5, 0.003));
    for (std::size_t i = 0; raw && i < data.points.size(); ++i)
      shadow.states[i][c] = data.points[i][c];
  }
  return shadow;
}

Shadow refine(Shadow shadow, const Dynamics& dynamics, const Series& data, const SmootherSpec& spec,
              const Team& team, const Executor& executor) {
  shadow.model.dynamics = &dynamics;
  const int d = dynamics.dimension();
  const std::vector<Piece> pieces = cut_into_pieces(data.runs);
  const Range share = team.share(static_cast<int>(pieces.size()));
  Shadow next{Points::zeros(data.points.size(), d), shadow.model, shadow.failed_rounds};
  Points squares = Points::zeros(pieces.size(), int{kTerms} * kSides * d);
  executor.for_each(share.count, [&](int task) {
    const int i = share.first + task;
    executor.check_interrupt();
    smooth_piece(shadow, data, pieces[i], spec.temperature,
                 Random(spec.seed, Purpose::kShadow, spec.round * pieces.size() + i), next.states,
                 squares[i]);
  });
  // Each place has one member's value and the others' zeros, so these sums are exact.
  team.sum(next.states.values);
  team.sum(squares.values);

  // MacKay's fixed point of the marginal likelihood.
  const auto factor = [&](Term term, int c) {
    const auto total = [&](Side side) {
      return mean(squares.coordinate((int{term} * kSides + side) * d + c));
    };
    return total(kSimulated) > 0
               ? std::clamp(std::sqrt(total(kData) / total(kSimulated)), 0.25, 4.0)
               : 1;
  };
  for (int c = 0; c < d; ++c) next.model.process_noise[c] *= factor(kDefect, c);
  for (int k = 0; k < data.points.dimension; ++k) {
    const int c = next.model.observation.coordinates[k];
    double& noise = next.model.observation.noise[k];
    noise = std::max(kLeastNoise, noise * (spec.noise_is_known ? 1 : factor(kMeasurement, c)));
    next.model.process_noise[c] = std::max(next.model.process_noise[c], noise / spec.memory);
  }
  const auto finite = [](double value) { return std::isfinite(value); };
  if (std::ranges::all_of(next.states.values, finite)) return next;
  ++shadow.failed_rounds;
  return shadow;
}

}  // namespace nearflow
