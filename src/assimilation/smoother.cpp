// It minimises sum_t |(x_t - y_t) / noise|^2 + |e_t / drift|^2, where e_t is the defect of the
// Hermite-Simpson rule between x_t and x_t+1. That rule is of fourth order and stable however stiff
// the field is, and it needs the field only at points that are known beforehand.
#include "assimilation/smoother.hpp"

#include <Eigen/LU>
#include <algorithm>

#include "core/statistics.hpp"
#include "dynamics/linearise.hpp"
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

template <int kFixed>
class PieceSmoother {
  using Matrix = Eigen::Matrix<double, kFixed, kFixed>;
  using Vector = Eigen::Matrix<double, kFixed, 1>;
  using Pair = Eigen::Matrix<double, kFixed, kSides>;

 public:
  PieceSmoother(const Shadow& shadow, const Series& data, Piece piece)
      : d_(data.points.dimension),
        piece_(piece),
        states_(shadow.states.part(piece.solved)),
        noise_(view(shadow.noise)),
        drift_(view(shadow.drift)),
        nodes_(piece.solved.count) {
    for (int t = 0; t < piece.solved.count; ++t) {
      nodes_[t].miss.resize(d_, kSides);
      nodes_[t].miss.col(kData) =
          (view(states_[t]) - view(data.points[piece.solved.first + t])).cwiseQuotient(noise_);
    }
  }

  /// Adds to `squares` ([term][side][coordinate]) the squared residuals that remain.
  void run(const Dynamics& field, const SmootherSpec& spec, Random random, Points& result,
           std::span<double> squares, const Executor& executor) {
    linearise_defects(field, spec.dt, executor);
    // Only second moments matter, so signs serve as well as normal numbers and cost a bit each.
    for (Node& node : nodes_) {
      for (int c = 0; c < d_; ++c) {
        const std::uint32_t bits = random.below(4);
        node.miss(c, kSimulated) = (bits & 1U) != 0 ? 1 : -1;
        if (node.defect.size() > 0) node.defect(c, kSimulated) = (bits & 2U) != 0 ? 1 : -1;
      }
    }
    solve();
    Eigen::Map<Pair> misses(squares.data(), d_, kSides);
    Eigen::Map<Pair> defects(squares.data() + kSides * d_, d_, kSides);
    for (int i = piece_.kept.first; i < piece_.kept.end(); ++i) {
      const int t = i - piece_.solved.first;
      const Node& node = nodes_[t];
      Eigen::Map<Vector>(result[i].data(), d_) =
          view(states_[t]) + node.step.col(kData) + spec.temperature * node.step.col(kSimulated);
      misses += (node.miss + noise_.cwiseInverse().asDiagonal() * node.step).cwiseAbs2();
      if (t + 1 == piece_.solved.count) continue;
      defects += (node.defect + node.after.lazyProduct(nodes_[t + 1].step) -
                  node.before.lazyProduct(node.step))
                     .cwiseAbs2();
    }
  }

 private:
  /// A sample, and the interval that follows it. In units of noise and drift, the residuals are
  /// miss + step / noise, and defect + after * (next step) - before * step.
  struct Node {
    Pair miss;
    Pair defect;
    Matrix before;
    Matrix after;
    Matrix gain;  ///< How this step follows the next.
    Pair step;
  };

  Eigen::Map<const Vector> view(std::span<const double> values) const {
    return {values.data(), d_};
  }

  void linearise_defects(const Dynamics& field, double h, const Executor& executor) {
    const Points slopes = velocities(field, states_);
    Points middles = Points::zeros(states_.size() - 1, d_);
    for (std::size_t t = 0; t < middles.size(); ++t) {
      Eigen::Map<Vector>(middles[t].data(), d_) = (view(states_[t]) + view(states_[t + 1])) / 2 +
                                                  h / 8 * (view(slopes[t]) - view(slopes[t + 1]));
    }
    executor.check_interrupt();
    const Linearisation middle = linearise(field, middles, Executor());
    const Vector weights = drift_.cwiseInverse();
    for (std::size_t t = 0; t < middles.size(); ++t) {
      Node& node = nodes_[t];
      node.defect.resize(d_, kSides);
      node.defect.col(kData) = weights.cwiseProduct(
          view(states_[t + 1]) - view(states_[t]) -
          h / 6 * (view(slopes[t]) + 4 * view(middle.velocities[t]) + view(slopes[t + 1])));
      // The Jacobian is taken as constant over the interval.
      const Matrix half =
          h / 2 * Eigen::Map<const Matrix>(&middle.jacobians[t * d_ * d_], d_, d_).transpose();
      const Matrix even = Matrix::Identity(d_, d_) + half.lazyProduct(half) / 3;
      node.before = weights.asDiagonal() * (even + half);
      node.after = weights.asDiagonal() * (even - half);
    }
  }

  /// The normal equations are block tridiagonal: eliminate forwards, and substitute backwards.
  void solve() {
    const Vector weights = noise_.cwiseInverse();
    Matrix pivot = Matrix::Zero(d_, d_);
    Pair right = Pair::Zero(d_, kSides);
    for (Node& node : nodes_) {
      const bool last = &node == &nodes_.back();
      pivot.diagonal() += weights.cwiseAbs2();
      right -= weights.asDiagonal() * node.miss;
      if (!last) {
        pivot += node.before.transpose().lazyProduct(node.before);
        right += node.before.transpose().lazyProduct(node.defect);
      }
      const Matrix inverse = pivot.inverse();
      node.step = inverse.lazyProduct(right);
      if (last) break;
      const Matrix coupling = node.before.transpose().lazyProduct(node.after);
      node.gain = inverse.lazyProduct(coupling);
      pivot = node.after.transpose().lazyProduct(node.after) -
              coupling.transpose().lazyProduct(node.gain);
      right = coupling.transpose().lazyProduct(node.step) -
              node.after.transpose().lazyProduct(node.defect);
    }
    for (int t = piece_.solved.count - 2; t >= 0; --t)
      nodes_[t].step += nodes_[t].gain.lazyProduct(nodes_[t + 1].step);
  }

  const int d_;
  const Piece piece_;
  const Points states_;
  const Vector noise_;
  const Vector drift_;
  std::vector<Node> nodes_;
};

}  // namespace

Shadow first_shadow(const Series& data) {
  Smoothed smoothed = smooth_locally(data);
  Shadow shadow{std::move(smoothed.points), {}, {}};
  for (int c = 0; c < data.points.dimension; ++c) {
    const double missed = smoothed.noise[c];
    const bool raw = smoothed.undersampled[c];
    shadow.noise.push_back(std::max(raw ? missed / 10 : missed, kLeastNoise));
    shadow.drift.push_back(std::hypot(raw ? missed : missed / 5, 0.003));
    for (std::size_t i = 0; raw && i < data.points.size(); ++i)
      shadow.states[i][c] = data.points[i][c];
  }
  return shadow;
}

Shadow refine(const Shadow& shadow, const Series& data, const Dynamics& field,
              const SmootherSpec& spec, const Team& team, const Executor& executor) {
  const int d = data.points.dimension;
  const std::vector<Piece> pieces = cut_into_pieces(data.runs);
  const Range share = team.share(static_cast<int>(pieces.size()));
  Shadow next{Points::zeros(data.points.size(), d), shadow.noise, shadow.drift};
  Points squares = Points::zeros(pieces.size(), int{kTerms} * kSides * d);
  executor.for_each(share.count, [&](int task) {
    const int i = share.first + task;
    const auto run = [&](auto smoother) {
      smoother.run(field, spec, Random(spec.seed, Purpose::kShadow, i), next.states, squares[i],
                   executor);
    };
    if (d == 3) return run(PieceSmoother<3>(shadow, data, pieces[i]));
    if (d == 4) return run(PieceSmoother<4>(shadow, data, pieces[i]));
    run(PieceSmoother<Eigen::Dynamic>(shadow, data, pieces[i]));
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
  for (int c = 0; c < d; ++c) {
    if (!spec.noise_is_known) next.noise[c] *= factor(kMeasurement, c);
    next.noise[c] = std::max(kLeastNoise, next.noise[c]);
    next.drift[c] = std::max(next.noise[c] / spec.memory, next.drift[c] * factor(kDefect, c));
  }
  const auto finite = [](double value) { return std::isfinite(value); };
  return std::ranges::all_of(next.states.values, finite) ? next : shadow;
}

}  // namespace nearflow
