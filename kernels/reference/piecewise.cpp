// The losses of short pieces of a run, in plain loops.
#include "kernels/reference/piecewise.hpp"

#include "kernels/reference/neighborhood_field.hpp"
#include "kernels/reference/solve.hpp"

namespace nearflow::reference {
namespace {

class Piecewise : public Objective {
 public:
  Piecewise(LossSpec spec, Points data, const Team& team, Executor executor)
      : spec_(std::move(spec)),
        points_(std::move(data)),
        team_(team),
        executor_(std::move(executor)) {}

  LossValue value(const Network& network, const Batch& batch) override {
    return {gradient(network, batch).samples};
  }

  LossGradient gradient(const Network& network, const Batch& batch) override {
    const NeighborhoodField field(network);
    LossGradient result{std::vector<double>(batch.size()),
                        std::vector<double>(network.parameters.size())};
    const PullBack pull_back = [&](const Matrix& state, const Matrix& adjoint) {
      return field.pull_back(state, adjoint, result.sum);
    };
    const Range share = team_.share(batch.size());
    for (int i = share.first; i < share.end(); ++i) {
      executor_.check_interrupt();
      const Matrix rows =
          Matrix::Map(points_[batch.centres[i]].data(), points_.dimension, spec_.rows());
      result.samples[i] =
          spec_.is_weak() ? weak(field, pull_back, rows) : forced(field, pull_back, rows);
    }
    team_.sum(result.samples);
    team_.sum(result.sum);
    return result;
  }

  void replace_data(const Points& data) override { points_ = data; }

 private:
  double weak(const Field& field, const PullBack& pull_back, const Matrix& rows) const {
    Matrix windows = Matrix::Zero(rows.cols(), spec_.horizon);
    Matrix slopes = windows;
    const auto width = std::ssize(spec_.bump);
    for (int s = 0; s < spec_.horizon; ++s) {
      windows.col(s).segment(s, width) = Eigen::VectorXd::Map(spec_.bump.data(), width);
      slopes.col(s).segment(s, width) = Eigen::VectorXd::Map(spec_.bump_slope.data(), width);
    }
    Matrix velocities = rows;
    for (int j = 0; j < rows.cols(); ++j) velocities.col(j) = field(rows.col(j));
    const Matrix misses = velocities * windows + rows * slopes;
    const Matrix adjoints = 2 * misses * windows.transpose() / spec_.horizon;
    for (int j = 0; j < rows.cols(); ++j) pull_back(rows.col(j), adjoints.col(j));
    return misses.squaredNorm() / spec_.horizon;
  }

  double forced(const Field& field, const PullBack& pull_back, const Matrix& rows) const {
    const Problem interval{
        field, 1, spec_.dt, spec_.tolerances, [](const Matrix& /*state*/) { return false; }, true};
    std::vector<Solution> solutions;
    Matrix starts = rows;
    Matrix misses(rows.rows(), spec_.horizon);
    for (int s = 0; s < spec_.horizon; ++s) {
      Solution& own = solutions.emplace_back();
      spec_.is_map ? own.samples.push_back(field(starts.col(s)))
                   : void(own = solve(interval, starts.col(s)));
      if (own.samples.empty()) return INFINITY;
      misses.col(s) = own.samples[0] - rows.col(s + 1);
      starts.col(s + 1) = (1 - spec_.forcing) * own.samples[0] + spec_.forcing * rows.col(s + 1);
    }
    Matrix adjoint = Matrix::Zero(rows.rows(), 1);
    for (int s = spec_.horizon - 1; s >= 0; --s) {
      adjoint = 2 * misses.col(s) / spec_.horizon + (1 - spec_.forcing) * adjoint;
      adjoint = spec_.is_map ? pull_back(starts.col(s), adjoint)
                             : back_propagate(solutions[s], {adjoint}, pull_back);
    }
    return misses.squaredNorm() / spec_.horizon;
  }

  LossSpec spec_;
  Points points_;
  const Team& team_;
  Executor executor_;
};

}  // namespace

std::unique_ptr<Objective> piecewise_objective(const LossSpec& spec, const Points& data,
                                               const Team& team, const Executor& executor) {
  return std::make_unique<Piecewise>(spec, data, team, executor);
}

}  // namespace nearflow::reference
