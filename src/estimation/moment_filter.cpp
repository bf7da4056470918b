// The likelihood of drift and diffusion.
#include "estimation/moment_filter.hpp"

#include <numbers>

namespace nearflow {

using Eigen::ArrayXd;
using Eigen::ArrayXXd;
using Eigen::MatrixXd;

/// The moments of a few stretches, with a row for each, in the data's own units.
class MomentFilter::Block {
 public:
  Block(const MomentFilter& filter, const StochasticModel& model, Range lanes)
      : filter_(filter),
        model_(model),
        rows_(filter.rows_),
        lanes_(lanes),
        d_(filter.d_),
        n_(lanes.count),
        moments_(filter.starts_.middleRows(lanes.first, n_)),
        root_(n_, d_ * d_),
        points_((2 * d_ + 1) * n_, rows_.series.points.dimension),
        correlation_(model.correlation()) {
    if (!filter.has_exposure) return;
    exposed_.setZero(n_, d_ + 2 * d_ * d_);
    expose(1);
  }

  void run(Innovations& result) {
    int longest = 0;
    for (int lane = 0; lane < n_; ++lane) longest = std::max(longest, stretch(lane).rows.count);
    for (row_ = 0; row_ < longest; ++row_) {
      observe(result);
      const ArrayXXd process = variances(false, 0);
      for (int lane = 0; lane < n_; ++lane) {
        const Range own = stretch(lane).rows;
        if (row_ + 1 < own.count)
          steps_(lane) = rows_.series.step_after(own.first + row_, rows_.step) / rows_.step;
        if (row_ + 1 == own.count) result.ends.row(lanes_.first + lane) = moments_.row(lane);
        for (int c = 0; c < d_ && row_ < own.count; ++c) {
          result.states(own.first + row_, c) =
              (moments_(lane, c) - rows_.scaling.mean[c]) / rows_.scaling.std[c];
          if (row_ + 1 < own.count) result.diffusion(c) += process(lane, c);
        }
      }
      if (row_ + 1 < longest) advance(process);
    }
  }

 private:
  const Stretch& stretch(int lane) const { return filter_.stretches_[lanes_.first + lane]; }
  auto covariance(int i, int j) { return moments_.col(d_ + std::max(i, j) * d_ + std::min(i, j)); }
  /// Of a variable, at the mean (0), or a step along (1) or against (2) an axis.
  auto sigma(int variable, int axis, int side) {
    return points_.col(variable).segment(side == 0 ? 0 : (2 * axis + side) * n_, n_).array();
  }

  // Of the mean over a row so far: its covariances with the state, and its own.
  auto with_state(int mean, int variable) { return exposed_.col(d_ + mean * d_ + variable); }
  auto with_mean(int i, int j) { return exposed_.col(d_ + (d_ + i) * d_ + j); }

  /// Adds a share of the state to the mean over the row.
  void expose(double share) {
    for (int i = 0; i < d_ && filter_.has_exposure; ++i) {
      exposed_.col(i) += share * moments_.col(i);
      for (int j = 0; j < d_; ++j)
        with_mean(i, j) += share * (with_state(i, j) + with_state(j, i) + share * covariance(i, j));
    }
    for (int k = 0; k < d_ * d_ && filter_.has_exposure; ++k)
      with_state(k / d_, k % d_) += share * covariance(k / d_, k % d_);
  }

  /// Carries the covariances with the state through a step, by its derivatives along each axis.
  void carry_exposure() {
    for (int i = 0; i < d_ && filter_.has_exposure; ++i) {
      ArrayXXd along = exposed_.middleCols(d_ + i * d_, d_);
      exposed_.middleCols(d_ + i * d_, d_).setZero();
      for (int axis = 0; axis < d_; ++axis) {
        for (int k = 0; k < axis; ++k) along.col(axis) -= root_.col(axis * d_ + k) * along.col(k);
        along.col(axis) /= root_.col(axis * d_ + axis);
        for (int j = 0; j < d_; ++j)
          with_state(i, j) += along.col(axis) * (sigma(j, axis, 1) - sigma(j, axis, 2)) *
                              (0.5 / std::numbers::sqrt3);
      }
    }
  }

  /// The inputs at a `share` of the way to the next row.
  void set_inputs(MatrixXd& points, double share) const {
    for (int c = d_; c < points.cols(); ++c) {
      for (int lane = 0; lane < n_; ++lane) {
        const Stretch& own = stretch(lane);
        const int at = std::min(own.rows.first + row_, own.rows.end() - 1);
        points(lane, c) = interpolate(rows_.series, own.run, at, share, c) * rows_.scaling.std[c] +
                          rows_.scaling.mean[c];
      }
      points.col(c).tail(2 * d_ * n_) = points.col(c).head(n_).replicate(2 * d_, 1);
    }
  }

  /// At the root of three standard deviations, where the fourth moments are a normal's.
  void spread() {
    for (int j = 0; j < d_; ++j) {
      for (int i = j; i < d_; ++i) {
        auto own = root_.col(i * d_ + j);
        own = covariance(i, j);
        for (int k = 0; k < j; ++k) own -= root_.col(i * d_ + k) * root_.col(j * d_ + k);
        if (i == j) own = own.max(1e-14 * covariance(j, j) + 1e-300).sqrt();
        if (i != j) own /= root_.col(j * d_ + j);
      }
    }
    for (int i = 0; i < d_; ++i) {
      points_.col(i) = moments_.col(i).matrix().replicate(2 * d_ + 1, 1);
      for (int j = 0; j <= i; ++j) {
        sigma(i, j, 1) += std::numbers::sqrt3 * root_.col(i * d_ + j);
        sigma(i, j, 2) -= std::numbers::sqrt3 * root_.col(i * d_ + j);
      }
    }
  }

  void gather() {
    carry_exposure();
    moments_.rightCols(d_ * d_).setZero();
    for (int i = 0; i < d_; ++i) moments_.col(i) = sigma(i, 0, 0);
    ArrayXXd derivatives(n_, d_);
    ArrayXXd bends(n_, d_);
    for (int axis = 0; axis < d_; ++axis) {
      for (int i = 0; i < d_; ++i) {
        derivatives.col(i) = (sigma(i, axis, 1) - sigma(i, axis, 2)) * (0.5 / std::numbers::sqrt3);
        bends.col(i) = (sigma(i, axis, 1) + sigma(i, axis, 2) - 2 * sigma(i, 0, 0)) * (1.0 / 6);
        moments_.col(i) += bends.col(i);
        for (int j = 0; j <= i; ++j)
          covariance(i, j) +=
              derivatives.col(i) * derivatives.col(j) + 2 * bends.col(i) * bends.col(j);
      }
    }
  }

  /// Of each measurement, or of the process noise in a whole row.
  ArrayXXd variances(bool of_measurement, double share) {
    ArrayXXd sums = ArrayXXd::Zero(n_, d_);
    const Scaling& scaling = rows_.scaling;
    for (int k = 0; k < model_.variances.size(); ++k) {
      const VarianceTerm& term = model_.terms[k];
      if (term.of_measurement != of_measurement || term.partner >= 0 || model_.variances(k) == 0)
        continue;
      const double unit = std::hypot(scaling.mean[term.factor], scaling.std[term.factor]);
      const double size =
          model_.variances(k) * scaling.std[term.variable] * scaling.std[term.variable];
      const auto mean = moments_.col(term.factor);
      auto sum = sums.col(term.variable);
      if (term.power == 0) sum += size;
      if (term.power == 1) sum += size / unit * mean;
      if (term.power == 2)
        sum += size / (unit * unit) * (mean.square() + covariance(term.factor, term.factor));
    }
    if (of_measurement || !model_.diffusion) return sums.max(0);
    spread();
    set_inputs(points_, share);
    const ArrayXXd squares = model_.diffusion->values(model_.weights, points_).array().square() *
                             (rows_.is_map ? 1 : rows_.step);
    for (int k = 0; k <= 2 * d_; ++k)
      sums += (k == 0 ? 1 - d_ / 3.0 : 1.0 / 6) * squares.middleRows(k * n_, n_);
    return sums.max(0);
  }

  void add_process_noise(const ArrayXXd& variances, double share) {
    for (int c = 0; c < d_; ++c) covariance(c, c) += share * steps_ * variances.col(c);
    for (int k = 0; k < std::ssize(correlation_); ++k) {
      if (const int i = k / d_, j = k % d_; j < i && correlation_[k] != 0)
        covariance(i, j) +=
            share * correlation_[k] * steps_ * (variances.col(i) * variances.col(j)).sqrt();
    }
  }

  /// By Kutta's rule of third order. Times are shares of a row.
  void drift(double from, double length) {
    const ArrayXd lengths = (length * rows_.step * steps_).replicate(2 * d_ + 1, 1);
    const auto h = [&](double share) { return Eigen::VectorXd(share * lengths); };
    spread();
    set_inputs(points_, from);
    const MatrixXd first = model_.drift->values(model_.weights, points_);
    trial_.resizeLike(points_);
    trial_.leftCols(d_) = points_.leftCols(d_) + h(0.5).asDiagonal() * first;
    set_inputs(trial_, from + length / 2);
    const MatrixXd second = model_.drift->values(model_.weights, trial_);
    trial_.leftCols(d_) = points_.leftCols(d_) + h(1).asDiagonal() * (2 * second - first);
    set_inputs(trial_, from + length);
    points_.leftCols(d_) += h(1.0 / 6).asDiagonal() *
                            (first + 4 * second + model_.drift->values(model_.weights, trial_));
    gather();
  }

  void advance(const ArrayXXd& first_process) {
    if (rows_.is_map) {
      spread();
      set_inputs(points_, 0);
      points_.leftCols(d_) = model_.drift->values(model_.weights, points_);
      gather();
      return add_process_noise(first_process, 1);
    }
    // The process noise of a step enters by Simpson's rule.
    const int halves = 2 * filter_.substeps;
    const double length = 1.0 / halves;
    add_process_noise(first_process, length / 3);
    exposed_.setZero();
    expose(length / 3);
    for (int half = 1; half <= halves; ++half) {
      drift((half - 1) * length, length);
      const int weight = half == halves ? 1 : (half % 2 == 1 ? 4 : 2);
      // Half of a node's noise comes in time for the mean, and none of the last.
      expose(weight * length / (half == halves ? 3 : 6));
      add_process_noise(variances(false, half * length), weight * length / 3);
      if (half < halves) expose(weight * length / 6);
    }
  }

  /// One value after another.
  void observe(Innovations& result) {
    const ArrayXXd noises = variances(true, 0);
    ArrayXd errors(n_);
    ArrayXd precisions(n_);
    ArrayXXd cross_covariance(n_, d_);
    for (int c = 0; c < d_; ++c) {
      const double unit = rows_.scaling.std[c];
      for (int lane = 0; lane < n_; ++lane) {
        const Stretch& own = stretch(lane);
        const int at = own.rows.first + row_;
        errors(lane) = precisions(lane) = 0;
        if (row_ >= own.rows.count || (row_ == 0 && own.is_started) ||
            std::isnan(rows_.series.points[at][c]))
          continue;
        const double doubt =
            std::max(0.0, filter_.has_exposure ? with_mean(c, c)(lane) : covariance(c, c)(lane));
        const double variance = doubt + noises(lane, c) + std::pow(model_.least_noise[c] * unit, 2);
        errors(lane) = rows_.series.points[at][c] * unit + rows_.scaling.mean[c] -
                       (filter_.has_exposure ? exposed_ : moments_)(lane, c);
        precisions(lane) = 1 / variance;
        if (row_ == 0) continue;
        result.errors(at, c) = errors(lane) / unit;
        result.log_variances(at, c) = std::log(variance / (unit * unit));
        result.deviance += errors(lane) * errors(lane) / variance + result.log_variances(at, c);
        result.news += doubt / variance;
        ++result.count;
      }
      for (int i = 0; i < d_; ++i)
        cross_covariance.col(i) = filter_.has_exposure ? with_state(c, i) : covariance(i, c);
      if (filter_.has_exposure) {
        const ArrayXXd of_means = exposed_.middleCols(d_ + (d_ + c) * d_, d_);
        for (int i = c + 1; i < d_; ++i) {
          exposed_.col(i) += of_means.col(i) * precisions * errors;
          for (int j = 0; j < d_; ++j) {
            with_state(i, j) -= of_means.col(i) * cross_covariance.col(j) * precisions;
            with_mean(i, j) -= of_means.col(i) * of_means.col(j) * precisions;
          }
        }
      }
      for (int i = 0; i < d_; ++i) {
        moments_.col(i) += cross_covariance.col(i) * precisions * errors;
        for (int j = 0; j <= i; ++j)
          covariance(i, j) -= cross_covariance.col(i) * cross_covariance.col(j) * precisions;
      }
    }
  }

  const MomentFilter& filter_;
  const StochasticModel& model_;
  const Observations& rows_;
  const Range lanes_;
  const int d_, n_;
  int row_ = 0;
  ArrayXXd moments_, root_;
  ArrayXd steps_ = ArrayXd::Ones(n_);  ///< To each stretch's next row, in usual steps.
  MatrixXd points_, trial_;
  const std::vector<double> correlation_;
  ArrayXXd exposed_;
};

std::vector<double> StochasticModel::correlation() const {
  MatrixXd root = MatrixXd::Identity(drift->dimension, drift->dimension);
  for (int k = 0; k < variances.size(); ++k) {
    if (terms[k].partner >= 0) root(terms[k].variable, terms[k].partner) = variances(k);
  }
  if (root.isIdentity(0)) return given_correlation;
  root.rowwise().normalize();
  MatrixXd all = root.lazyProduct(root.transpose());
  all.diagonal().setOnes();
  return {all.data(), all.data() + all.size()};
}

MomentFilter::MomentFilter(Observations rows, const Points& guess, int dimension)
    : rows_(std::move(rows)), d_(dimension) {
  // A stretch's start does not follow the weights, which costs little if the filter forgets sooner.
  constexpr int kLongest = 320;
  // In standard deviations, of a start that is guessed and of one that is not.
  constexpr double kDoubt = 0.3, kFullDoubt = 0.7;
  for (const Range& run : rows_.series.runs) {
    for (int i = 0, count = divide_up(run.count - 1, kLongest); i < count; ++i) {
      const Range steps = Range{run.first, run.count - 1}.part(i, count);
      stretches_.push_back({run, {steps.first, steps.count + 1}});
    }
  }
  starts_.setZero(std::ssize(stretches_), d_ + d_ * d_);
  for (int i = 0; i < starts_.rows(); ++i) {
    for (int c = 0; c < d_; ++c) {
      const double value = guess[stretches_[i].rows.first][c];
      const double unit = rows_.scaling.std[c];
      starts_(i, c) = rows_.scaling.mean[c] + (std::isnan(value) ? 0 : value * unit);
      starts_(i, d_ + c * d_ + c) = std::pow((std::isnan(value) ? kFullDoubt : kDoubt) * unit, 2);
    }
  }
}

Innovations MomentFilter::run(const StochasticModel& model) const {
  constexpr int kLanes = 48;
  const ArrayXXd zeros = ArrayXXd::Zero(static_cast<Eigen::Index>(rows_.series.points.size()), d_);
  Innovations result{zeros, zeros, zeros, Eigen::VectorXd::Zero(d_), 0, 0, 0, starts_};
  const auto count = static_cast<int>(stretches_.size());
  for (int i = 0, blocks = divide_up(count, kLanes); i < blocks; ++i)
    Block(*this, model, Range{0, count}.part(i, blocks)).run(result);
  const auto steps = static_cast<double>(rows_.series.points.size() - rows_.series.runs.size());
  for (int c = 0; c < d_; ++c) result.diffusion(c) /= steps * std::pow(rows_.scaling.std[c], 2);
  if (!std::isfinite(result.deviance)) result.deviance = INFINITY;
  return result;
}

void MomentFilter::start_from(const Innovations& pass) {
  for (int i = 1; i < starts_.rows(); ++i) {
    if (stretches_[i].rows.first == stretches_[i].run.first || !pass.ends.row(i - 1).allFinite())
      continue;
    starts_.row(i) = pass.ends.row(i - 1);
    stretches_[i].is_started = true;
  }
}

}  // namespace nearflow
