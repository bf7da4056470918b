// Weak-constraint 4D-Var with a central rule of fourth order, which needs the field only at the
// rows. Each variable's own chain in time is the preconditioner.
#include "estimation/graph/sparse_smoother.hpp"

#include "core/statistics.hpp"
#include "core/vectorised.hpp"

namespace nearflow {

namespace {

using Eigen::ArrayXd;
using Eigen::MatrixXd;
using Eigen::VectorXd;

constexpr int kRowsOfRule = 4;

/// The mean of a rate over each step, from the four rows around it.
NEARFLOW_VECTORISED void mean_over_steps(const double* __restrict rates, int rows,
                                         double* __restrict means) {
  for (int s = 1; s + 2 < rows; ++s)
    means[s] = (13 * (rates[s] + rates[s + 1]) - rates[s - 1] - rates[s + 2]) / 24;
  const double* last = rates + rows - 1;
  means[0] = (9 * rates[0] + 19 * rates[1] - 5 * rates[2] + rates[3]) / 24;
  means[rows - 2] = (9 * last[0] + 19 * last[-1] - 5 * last[-2] + last[-3]) / 24;
}

/// Its transpose.
NEARFLOW_VECTORISED void distribute(const double* __restrict means, int rows,
                                    double* __restrict rates) {
  std::fill_n(rates, rows, 0.0);
  for (const auto& [offset, share] :
       {std::pair(-1, -1 / 24.0), {0, 13 / 24.0}, {1, 13 / 24.0}, {2, -1 / 24.0}}) {
    for (int s = 1; s + 2 < rows; ++s) rates[s + offset] += share * means[s];
  }
  for (int k = 0; const double share : {9, 19, -5, 1}) {
    rates[k] += share / 24 * means[0];
    rates[rows - 1 - k++] += share / 24 * means[rows - 2];
  }
}

NEARFLOW_VECTORISED void add_products(const double* __restrict a, const double* __restrict b,
                                      double factor, int count, double* __restrict to) {
  for (int i = 0; i < count; ++i) to[i] += factor * a[i] * b[i];
}

/// The normal equations of the states in one stretch of rows.
class StatesInStretch {
 public:
  StatesInStretch(const Graph& graph, const MatrixView& data, double step, const Noise& noise,
                  const MatrixXd& states)
      : graph_(graph),
        noise_(noise),
        step_(step),
        rows_(static_cast<int>(states.rows())),
        d_(static_cast<int>(graph.size())),
        precisions_(rows_, d_),
        descent_(rows_, d_),
        rates_(rows_),
        defects_(rows_ - 1) {
    ArrayXd couplings = ArrayXd::Zero(d_);
    for (int i = 0; i < d_; ++i) {
      const auto missing = data.col(i).array().isNaN();
      precisions_.col(i) =
          missing.select(0, ArrayXd::Constant(rows_, std::pow(noise.measurement[i], -2)));
      descent_.col(i) =
          missing.select(0, precisions_.col(i).array() * (data.col(i) - states.col(i)).array());
    }
    for (int i = 0; i < d_; ++i) {
      Law::Values here = graph[i].evaluate(states);
      for (int k = 0; const int parent : graph[i].parents) {
        if (parent < d_)
          couplings(parent) +=
              here.jacobians.col(k).squaredNorm() / rows_ * std::pow(step / noise.process[i], 2);
        ++k;
      }
      jacobians_.push_back(std::move(here.jacobians));
      rates_ = here.values;
      pull(i, states.col(i), -1, descent_);
    }
    // The Cholesky factors of the chains, as the reciprocals of their pivots.
    stiffness_ = ArrayXd::Map(noise.process.data(), d_).square().inverse();
    pivots_.resize(d_, rows_);
    for (int row = 0; row < rows_; ++row) {
      ArrayXd pivot = precisions_.row(row).transpose().array() + couplings +
                      (row == 0 || row + 1 == rows_ ? 1 : 2) * stiffness_;
      if (row > 0) pivot -= stiffness_.square() * pivots_.col(row - 1);
      pivots_.col(row) = pivot.inverse();
    }
  }

  MatrixXd solve() {
    constexpr int kMostProducts = 24;
    // Of the first preconditioned residual's square.
    constexpr double kEnough = 1e-4;
    MatrixXd change = MatrixXd::Zero(rows_, d_);
    MatrixXd direction = preconditioned(descent_);
    MatrixXd image(rows_, d_);
    double size = direction.cwiseProduct(descent_).sum();
    const double enough = kEnough * size;
    for (int iteration = 0; iteration < kMostProducts && size > enough; ++iteration) {
      image = precisions_.cwiseProduct(direction);
      for (int i = 0; i < d_; ++i) {
        rates_.setZero();
        for (int k = 0; const int parent : graph_[i].parents) {
          if (parent < d_)
            add_products(&jacobians_[i](0, k), &direction(0, parent), 1, rows_, rates_.data());
          ++k;
        }
        pull(i, direction.col(i), 1, image);
      }
      const double length = size / direction.cwiseProduct(image).sum();
      change += length * direction;
      descent_ -= length * image;
      image = preconditioned(descent_);
      const double before = std::exchange(size, image.cwiseProduct(descent_).sum());
      direction = image + size / before * direction;
    }
    return change;
  }

 private:
  /// Adds A' Q^-1 times one variable's defects, which its `values` and rates_ give.
  void pull(int i, const Eigen::Ref<const VectorXd>& values, double sign, MatrixXd& to) {
    mean_over_steps(rates_.data(), rows_, defects_.data());
    defects_ = sign / std::pow(noise_.process[i], 2) *
               (values.tail(rows_ - 1) - values.head(rows_ - 1) - step_ * defects_);
    to.col(i).tail(rows_ - 1) += defects_;
    to.col(i).head(rows_ - 1) -= defects_;
    distribute(defects_.data(), rows_, rates_.data());
    for (int k = 0; const int parent : graph_[i].parents) {
      if (parent < d_)
        add_products(&jacobians_[i](0, k), rates_.data(), -step_, rows_, &to(0, parent));
      ++k;
    }
  }

  MatrixXd preconditioned(const MatrixXd& right) const {
    Eigen::ArrayXXd own = right.transpose();
    for (int row = 1; row < rows_; ++row)
      own.col(row) += stiffness_ * pivots_.col(row - 1) * own.col(row - 1);
    own.col(rows_ - 1) *= pivots_.col(rows_ - 1);
    for (int row = rows_ - 2; row >= 0; --row)
      own.col(row) = pivots_.col(row) * (own.col(row) + stiffness_ * own.col(row + 1));
    return own.transpose();
  }

  const Graph& graph_;
  const Noise& noise_;
  const double step_;
  const int rows_, d_;
  MatrixXd precisions_, descent_;
  VectorXd rates_, defects_;
  std::vector<MatrixXd> jacobians_;
  ArrayXd stiffness_;
  Eigen::ArrayXXd pivots_;
};

}  // namespace

int memory_of(const Noise& noise) {
  std::vector<double> ratios(noise.outputs());
  std::ranges::transform(noise.measurement, noise.process, ratios.begin(), std::divides());
  return static_cast<int>(std::clamp(2 * median(ratios), 8.0, 100.0));
}

void smooth_on_graph(const Graph& graph, const MatrixView& data, const std::vector<Range>& runs,
                     double step, const Noise& noise, int iterations, MatrixXd& states,
                     const Executor& executor) {
  // Stretches of this many margins keep most of their work, and stay in the cache.
  constexpr int kMargins = 12;
  const int margin = memory_of(noise);
  std::vector<std::pair<Range, Range>> stretches;
  for (const Range& run : runs) {
    for (int k = 0, count = divide_up(run.count, kMargins * margin);
         k < count && run.count >= kRowsOfRule; ++k) {
      const Range kept = run.part(k, count);
      const int first = std::max(run.first, kept.first - margin);
      stretches.emplace_back(kept, Range{first, std::min(run.end(), kept.end() + margin) - first});
    }
  }
  const MatrixXd before = states;
  executor.for_each(static_cast<int>(stretches.size()), [&](int k) {
    const auto [kept, whole] = stretches[k];
    MatrixXd own = before.middleRows(whole.first, whole.count);
    for (int iteration = 0; iteration < iterations; ++iteration) {
      executor.check_interrupt();
      const MatrixXd change =
          StatesInStretch(graph, data.middleRows(whole.first, whole.count), step, noise, own)
              .solve();
      if (change.allFinite()) own.leftCols(change.cols()) += change;
    }
    states.middleRows(kept.first, kept.count) =
        own.middleRows(kept.first - whole.first, kept.count);
  });
}

}  // namespace nearflow
