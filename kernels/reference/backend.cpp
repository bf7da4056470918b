// The reference back end: plain loops in double, to test the others against.
#include "kernels/backend.hpp"

#include <limits>

#include "kernels/reference/mmd.hpp"
#include "kernels/reference/neighborhood_field.hpp"
#include "kernels/reference/piecewise.hpp"
#include "kernels/reference/solve.hpp"

namespace nearflow::reference {
namespace {

Matrix as_columns(const Points& points) {
  return Eigen::Map<const Matrix>(points.values.data(), points.dimension,
                                  static_cast<Eigen::Index>(points.size()));
}

/// Every member of a team solves the whole batch, and only the gradient is shared out: this back
/// end is there to be right, not fast.
class ReferenceObjective : public Objective {
 public:
  ReferenceObjective(LossSpec spec, const Points& data, const Team& team, Executor executor)
      : spec_(std::move(spec)),
        data_(as_columns(data)),
        team_(team),
        executor_(std::move(executor)) {}

  LossValue value(const Network& network, const Batch& batch) override {
    const bool all_solved = solve_batch(network, batch);
    LossValue loss{trajectory_losses(batch), 0};
    for (int s = 0; s < spec_.horizon; ++s) {
      for (int i = 0; i < batch.size(); ++i) {
        if (spec_.neighbors == 0 || !solved(i)) continue;
        loss.samples[i] +=
            spec_.lambda_neighborhood / spec_.horizon *
            mmd(spec_.kernel, spec_.estimator, moved_neighbors(i, s), true_neighbors(batch, i, s));
      }
      if (!spec_.couples_samples() || !all_solved) continue;
      for_each_comparison(
          batch, s,
          [&](auto /*set*/, Estimator estimator, double weight, const Matrix& x, const Matrix& y) {
            loss.coupling += weight *
                             (spec_.whole > 0 ? block_mmd(spec_.kernel, spec_.whole, x, y)
                                              : mmd(spec_.kernel, estimator, x, y)) /
                             spec_.horizon;
          });
    }
    return loss;
  }

  LossGradient gradient(const Network& network, const Batch& batch) override {
    const bool all_solved = solve_batch(network, batch);
    std::vector<Matrix> coupling(spec_.horizon, Matrix::Zero(data_.rows(), batch.size()));
    if (spec_.couples_samples() && all_solved) {
      executor_.for_each(spec_.horizon, [&](int s) {
        for_each_comparison(
            batch, s,
            [&](std::span<const Patch> set, Estimator estimator, double weight, const Matrix& x,
                const Matrix& y) {
              const Matrix pull =
                  batch.size() * weight *
                  (spec_.whole > 0 ? block_mmd_gradient(spec_.kernel, spec_.whole, x, y)
                                   : mmd_gradient(spec_.kernel, estimator, x, y));
              for (int i = 0; i < pull.cols(); ++i) {
                for (int k = 0; k < pull.rows(); ++k)
                  coupling[s]((set[i].first + k) % data_.rows(), set[i].sample) += pull(k, i);
              }
            });
      });
    }

    const NeighborhoodField field(network);
    LossGradient result{trajectory_losses(batch), std::vector<double>(network.parameters.size())};
    const Range share = team_.share(batch.size());
    for (int i = share.first; i < share.end(); ++i) {
      executor_.check_interrupt();
      if (!solved(i)) continue;
      std::vector<Matrix> adjoints;
      for (int s = 0; s < spec_.horizon; ++s) {
        Matrix adjoint(data_.rows(), spec_.neighbors + 1);
        adjoint.col(0) = 2 * miss(batch, i, s) + coupling[s].col(i);
        if (spec_.neighbors > 0) {
          const Matrix pull = spec_.lambda_neighborhood *
                              mmd_gradient(spec_.kernel, spec_.estimator, moved_neighbors(i, s),
                                           true_neighbors(batch, i, s));
          adjoint.rightCols(spec_.neighbors) = pull;
          adjoint.col(0) += pull.rowwise().sum();
        }
        adjoints.emplace_back(adjoint / spec_.horizon);
      }
      back_propagate(solutions_[i], adjoints, [&](const Matrix& state, const Matrix& adjoint) {
        return field.pull_back(state, adjoint, result.sum);
      });
    }
    team_.sum(result.sum);
    return result;
  }

  void replace_data(const Points& data) override { data_ = as_columns(data); }

 private:
  bool solve_batch(const Network& network, const Batch& batch) {
    const auto blew_up = [&](const Matrix& state) {
      return (state.rightCols(spec_.neighbors).colwise().norm().array() > spec_.guard).any();
    };
    const Problem problem{NeighborhoodField(network), spec_.horizon, spec_.dt,
                          spec_.tolerances,           blew_up,       true};
    solutions_.assign(batch.size(), {});
    executor_.for_each(batch.size(), [&](int i) {
      executor_.check_interrupt();
      Matrix start(data_.rows(), spec_.neighbors + 1);
      start.col(0) = data_.col(batch.centres[i]);
      if (!batch.starts.empty()) {
        start.col(0) = Eigen::VectorXd::Map(&batch.starts[i * data_.rows()], data_.rows());
      }
      start.rightCols(spec_.neighbors) = true_neighbors(batch, i, -1).colwise() - start.col(0);
      solutions_[i] = solve(problem, start);
    });
    for (int i = 0; i < batch.size(); ++i) {
      if (!solved(i)) return false;
    }
    return true;
  }

  /// Calls visit(patches, estimator, weight, predicted points, true points) for each of DySLIM's
  /// terms at one time. Without patches, each whole state is one.
  template <class Visit>
  void for_each_comparison(const Batch& batch, int s, const Visit& visit) const {
    std::vector<Patch> patches = spec_.patch > 0 ? batch.patches : std::vector<Patch>();
    for (std::uint32_t i = 0; spec_.patch == 0 && i < batch.centres.size(); ++i)
      patches.push_back({i, 0});
    const std::size_t size = spec_.patches_in_set(patches.size());
    for (std::size_t first = 0; first < patches.size(); first += size) {
      const std::span<const Patch> set = std::span(patches).subspan(first, size);
      const auto cut = [&](const Matrix& states) -> Matrix {
        return Matrix::NullaryExpr(spec_.patch > 0 ? spec_.patch : states.rows(), std::ssize(set),
                                   [&](Eigen::Index k, Eigen::Index i) {
                                     return states((set[i].first + k) % states.rows(),
                                                   set[i].sample);
                                   });
      };
      for (const auto& [step, lambda] :
           {std::pair(0, spec_.lambda_start), {s + 1, spec_.lambda_step}})
        visit(set, spec_.patch > 0 ? spec_.estimator : Estimator::kBiased,
              lambda * static_cast<double>(size) / static_cast<double>(patches.size()),
              cut(predictions(s)), cut(centres(batch, step)));
    }
  }

  bool solved(int i) const { return std::ssize(solutions_[i].samples) == spec_.horizon; }

  Eigen::VectorXd miss(const Batch& batch, int i, int s) const {
    return solutions_[i].samples[s].col(0) - data_.col(batch.centres[i] + s + 1);
  }

  std::vector<double> trajectory_losses(const Batch& batch) const {
    std::vector<double> losses(batch.size(), std::numeric_limits<double>::infinity());
    for (int i = 0; i < batch.size(); ++i) {
      if (!solved(i)) continue;
      losses[i] = 0;
      for (int s = 0; s < spec_.horizon; ++s) {
        losses[i] += miss(batch, i, s).squaredNorm() / spec_.horizon;
      }
    }
    return losses;
  }

  Matrix predictions(int s) const {
    Matrix points(data_.rows(), std::ssize(solutions_));
    for (int i = 0; i < points.cols(); ++i) points.col(i) = solutions_[i].samples[s].col(0);
    return points;
  }

  Matrix centres(const Batch& batch, int step) const {
    Matrix points(data_.rows(), batch.size());
    for (int i = 0; i < batch.size(); ++i) points.col(i) = data_.col(batch.centres[i] + step);
    return points;
  }

  Matrix moved_neighbors(int i, int s) const {
    const Matrix& state = solutions_[i].samples[s];
    return state.rightCols(spec_.neighbors).colwise() + state.col(0);
  }

  Matrix true_neighbors(const Batch& batch, int i, int s) const {
    Matrix points(data_.rows(), spec_.neighbors);
    for (int k = 0; k < spec_.neighbors; ++k) {
      points.col(k) = data_.col(batch.neighbors[i * spec_.neighbors + k] + s + 1);
    }
    return points;
  }

  LossSpec spec_;
  Matrix data_;
  const Team& team_;
  Executor executor_;
  std::vector<Solution> solutions_;
};

class ReferenceBackend : public Backend {
 public:
  explicit ReferenceBackend(Executor executor) : executor_(std::move(executor)) {}

  std::string name() const override { return "reference"; }
  std::string variant() const override { return "double"; }

  std::unique_ptr<Objective> objective(const NetworkShape& /*shape*/, const LossSpec& spec,
                                       const Points& data, const Team& team) override {
    if (spec.is_piecewise()) return piecewise_objective(spec, data, team, executor_);
    return std::make_unique<ReferenceObjective>(spec, data, team, executor_);
  }

  Points rollout(const Network& network, const Points& starts, const RolloutSpec& spec) override {
    const auto escaped = [&](const Matrix& state) {
      executor_.check_interrupt();
      return state.norm() > spec.escape_radius;
    };
    const Problem problem{
        NeighborhoodField(network), spec.samples, spec.interval, spec.tolerances, escaped, false};
    const int d = starts.dimension;
    Points states(d, std::vector<double>(starts.values.size() * spec.samples, std::nan("")));
    executor_.for_each(static_cast<int>(starts.size()), [&](int i) {
      const Solution solution = solve(problem, Eigen::VectorXd::Map(starts[i].data(), d));
      for (std::size_t s = 0; s < solution.samples.size(); ++s) {
        Eigen::VectorXd::Map(states[std::size_t(i) * spec.samples + s].data(), d) =
            solution.samples[s];
      }
    });
    return states;
  }

  double kernel_sum(const MmdKernel& kernel, const Points& x, const Points& y) override {
    executor_.check_interrupt();
    return reference::kernel_sum(kernel, as_columns(x), as_columns(y));
  }

  double kernel_sum(const MmdKernel& kernel, const Points& x) override {
    return kernel_sum(kernel, x, x) - static_cast<double>(x.size()) * kernel.at_zero();
  }

 private:
  Executor executor_;
};

}  // namespace
}  // namespace nearflow::reference

std::unique_ptr<nearflow::Backend> nearflow::make_reference_backend(const Executor& executor) {
  return std::make_unique<reference::ReferenceBackend>(executor);
}
