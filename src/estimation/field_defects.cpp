// The defects of a law between samples, by Hermite-Simpson collocation for a flow.
#include "estimation/field_defects.hpp"

#include <array>
#include "core/vectorised.hpp"

#include "estimation/distortions.hpp"
#include "signal/own_times.hpp"

namespace nearflow {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

/// Features are made for so many points at a time, which keeps them in the cache.
constexpr int kChunk = 128;

NEARFLOW_VECTORISED void add_scaled(const double* __restrict from, double factor, int count,
                                    double* __restrict to) {
  for (int i = 0; i < count; ++i) to[i] += factor * from[i];
}

template <int kSize = 1>
void multiply_square(const double* a, const double* b, int d, double* __restrict out) {
  // Most systems are small, and their loops unroll.
  if constexpr (kSize <= 6) {
    if (d != kSize) return multiply_square<kSize + 1>(a, b, d, out);
    d = kSize;
  }
  std::fill_n(out, d * d, 0.0);
  for (int i = 0; i < d; ++i) {
    for (int k = 0; k < d; ++k) {
      for (int j = 0; j < d; ++j) out[i * d + j] += a[i * d + k] * b[k * d + j];
    }
  }
}

/// The matrix is near the identity, so it needs no pivots. It is overwritten.
double determinant_in_place(double* m, int d) {
  double product = 1;
  for (int k = 0; k < d; ++k) {
    product *= m[k * d + k];
    for (int i = k + 1; i < d; ++i) {
      const double factor = m[i * d + k] / m[k * d + k];
      for (int j = k + 1; j < d; ++j) m[i * d + j] -= factor * m[k * d + j];
    }
  }
  return product;
}

RowMatrix standardised(const MatrixXd& jacobians, const std::vector<double>& units, int d) {
  const Eigen::Index n = jacobians.cols() / d;
  return jacobians *
         VectorXd::NullaryExpr(d * n, [&](Eigen::Index k) { return units[k % n] / units[k / n]; })
             .eval()
             .asDiagonal();
}

}  // namespace

Scaling Observations::scaling_of_window() const {
  Scaling all;
  for (int lag = 0; lag < lags; ++lag) {
    all.mean.insert(all.mean.end(), scaling.mean.begin(), scaling.mean.end());
    all.std.insert(all.std.end(), scaling.std.begin(), scaling.std.end());
  }
  return all;
}

Points windows_of(const Points& samples, int lags) {
  if (lags == 1) return samples;
  Points windows(samples.dimension * lags, {});
  windows.values.reserve(samples.values.size() * lags);
  for (std::size_t i = 0; i < samples.size(); ++i) {
    for (int lag = 0; lag < lags; ++lag)
      windows.push_back(samples[std::min(i + lag, samples.size() - 1)]);
  }
  return windows;
}

MatrixXd in_own_units(const Points& points, const Scaling& scaling) {
  MatrixXd own = matrix_of(points);
  for (int c = 0; c < own.cols(); ++c)
    own.col(c) = own.col(c).array() * scaling.std[c] + scaling.mean[c];
  return own;
}

double interpolate(const Series& series, Range run, int at, double share, int coordinate) {
  const Points& points = series.points;
  const int count = std::min(4, run.count);
  const int first = std::clamp(at - 1, run.first, run.end() - count);
  if (!series.times.empty()) {
    std::array<double, 4> values{};
    for (int k = 0; k < count; ++k) values[k] = points[first + k][coordinate];
    return hermite(std::span(series.times).subspan(first, count), std::span(values).first(count),
                   series.times[at] +
                       (share > 0 && at + 1 < run.end() ? share * series.step_after(at, 0) : 0));
  }
  double sum = 0;
  for (int i = first; i < first + count; ++i) {
    double weight = 1;
    for (int j = first; j < first + count; ++j) weight *= j == i ? 1 : (at + share - j) / (i - j);
    sum += weight * points[i][coordinate];
  }
  return sum;
}

LinearisedField::LinearisedField(const Law& field, VectorXd weights, const Observations& grid,
                                 const Series& states)
    : field_(field),
      weights_(std::move(weights)),
      units_(grid.scaling_of_window().std),
      d_(field.dimension),
      is_flow_(!grid.is_map),
      starts_(states.window_starts(grid.lags)),
      nodes_(in_own_units(windows_of(states.points, grid.lags), grid.scaling_of_window())),
      step_(grid.step) {
  if (!field.distortions.empty())
    offsets = offsets_of(field.distortions, weights_, distorted_ = states, d_, step_);
  const int d = d_;
  const int channels = states.points.dimension;
  const auto steps = static_cast<int>(starts_.size());
  const Law::Values at_nodes =
      field.evaluate(weights_, nodes_, grid.is_map || !field.jacobian_is_dear);
  const MatrixXd& f = at_nodes.values;
  const RowMatrix jacobians = standardised(at_nodes.jacobians, units_, d);
  defects.values.resize(steps * d);
  defects.jacobian.setZero(steps * d, nodes_.cols() + d);
  defects.first.resize(std::size_t(steps) * d);
  for (int i = 0; i < steps * d; ++i)
    defects.first[i] = static_cast<int>(starts_[i / d]) * channels;
  if (grid.diffusion_shape)
    process_scale = MatrixXd(grid.diffusion_shape(rows_at({0, steps}, 0)).transpose()).reshaped();
  if (grid.is_map) {
    const int n = field.variables;
    for (int i = 0; i < steps * d; ++i) {
      const int o = i % d;
      const auto at = starts_[i / d];
      defects.values(i) = (nodes_(at + grid.lags, o) - f(at, o)) / units_[o];
      defects.jacobian.row(i).head(n) = -jacobians.row(at).segment(o * n, n);
      defects.jacobian(i, nodes_.cols() + o) = 1;
    }
    return;
  }

  h_ = Eigen::ArrayXd::NullaryExpr(
      steps, [&](auto s) { return states.step_after(starts_[s], grid.step); });
  if (!states.times.empty()) {
    const VectorXd roots = (h_ / grid.step).sqrt().transpose().replicate(d, 1).reshaped();
    process_scale = process_scale.size() > 0 ? process_scale.cwiseProduct(roots).eval() : roots;
  }
  middles_.resize(steps, channels);
  for (int c = 0; c < d; ++c) {
    for (int s = 0; s < steps; ++s) {
      const auto at = starts_[s];
      middles_(s, c) =
          (nodes_(at, c) + nodes_(at + 1, c)) / 2 + h_(s) / 8 * (f(at, c) - f(at + 1, c));
    }
  }
  for (int c = d; c < channels; ++c) {
    int s = 0;
    for (const Range& run : states.runs) {
      for (int at = run.first; at + 1 < run.end(); ++at)
        middles_(s++, c) = interpolate(states, run, at, 0.5, c) * units_[c] + grid.scaling.mean[c];
    }
  }
  const Law::Values at_middles = field.evaluate(weights_, middles_);
  middle_jacobians_ = standardised(at_middles.jacobians, units_, d);
  const bool is_steady = jacobians.size() == 0;
  RowMatrix early(d, d);
  RowMatrix late(d, d);
  double volume = 1;
  for (int s = 0; s < steps; ++s) {
    const auto at = starts_[s];
    const double* middle = &middle_jacobians_(s, 0);
    const double* before = is_steady ? middle : &jacobians(at, 0);
    const double* after = is_steady ? middle : &jacobians(at + 1, 0);
    multiply_square(middle, before, d, early.data());
    is_steady ? void(late = early) : multiply_square(middle, after, d, late.data());
    for (int o = 0; o < d; ++o) {
      defects.values(s * d + o) =
          (nodes_(at + 1, o) - nodes_(at, o) -
           h_(s) / 6 * (f(at, o) + 4 * at_middles.values(s, o) + f(at + 1, o))) /
          units_[o];
      double* row = &defects.jacobian(s * d + o, 0);
      for (int j = 0, k = o * d; j < d; ++j, ++k) {
        const double one = j == o ? 1 : 0;
        row[j] = -one - h_(s) / 6 * (before[k] + 2 * middle[k] + h_(s) / 2 * early(o, j));
        row[channels + j] = late(o, j) =
            one - h_(s) / 6 * (after[k] + 2 * middle[k] - h_(s) / 2 * late(o, j));
      }
    }
    // It only serves to compare weights.
    if (!is_steady) volume *= determinant_in_place(late.data(), d);
    if (s % 8 == 7 || s + 1 == steps) log_volume += std::log(std::abs(std::exchange(volume, 1)));
  }
}

MatrixXd LinearisedField::rows_at(Range steps, int offset) const {
  return MatrixXd::NullaryExpr(steps.count, nodes_.cols(), [&](Eigen::Index s, Eigen::Index c) {
    return nodes_(starts_[steps.first + s] + offset, c);
  });
}

void LinearisedField::load_chunk(int first_step) const {
  chunk_ = {first_step, std::min(kChunk, static_cast<int>(starts_.size()) - first_step)};
  MatrixXd sum = field_.regressors(weights_, rows_at(chunk_, 0));
  MatrixXd difference;
  if (is_flow_) {
    const MatrixXd late = field_.regressors(weights_, rows_at(chunk_, 1));
    const auto h = h_.segment(first_step, chunk_.count);
    difference = (h * h / 12).matrix().asDiagonal() * (sum - late);
    sum = (h / 6).matrix().asDiagonal() *
          (sum + late +
           4 * field_.regressors(weights_, middles_.middleRows(first_step, chunk_.count)));
  }
  direct_.setZero(chunk_.count, std::ssize(field_.sensitivities));
  indirect_ = direct_;
  for (int k = 0; k < direct_.cols(); ++k) {
    const Law::Sensitivity& own = field_.sensitivities[k];
    for (const auto& [feature, factor] : own.features) {
      const double scaled = -factor / units_[own.equation];
      add_scaled(&sum(0, feature), scaled, chunk_.count, &direct_(0, k));
      if (is_flow_) add_scaled(&difference(0, feature), scaled, chunk_.count, &indirect_(0, k));
    }
  }
}

void LinearisedField::differentiate_distortions() const {
  of_distortions_.resize(defects.values.size(), std::ssize(field_.distortions));
  for (int k = 0; const Distortion& own : field_.distortions) {
    const double probe =
        kFiniteStep * std::pow(step_, own.kind == Distortion::Kind::kExposure ? 2 : 1);
    VectorXd moved = weights_;
    moved(own.weight) += probe;
    of_distortions_.col(k++) =
        defects.times(offsets - offsets_of(field_.distortions, moved, distorted_, d_, step_)) /
        (probe * field_.basis(own.weight, own.weight));
  }
}

void LinearisedField::weight_jacobian(Range rows, double* out, int columns) const {
  if (of_distortions_.size() == 0 && offsets.size() > 0) differentiate_distortions();
  for (int i = rows.first; i < rows.end(); ++i, out += columns) {
    for (int k = 0; k < of_distortions_.cols(); ++k)
      out[field_.distortions[k].weight] += of_distortions_(i, k);
    const int step = i / d_;
    const int o = i % d_;
    if (step < chunk_.first || step >= chunk_.end()) load_chunk(step);
    const double* middle = is_flow_ ? &middle_jacobians_(step, o * d_) : nullptr;
    for (int k = 0, s = step - chunk_.first; k < direct_.cols(); ++k) {
      const Law::Sensitivity& own = field_.sensitivities[k];
      out[own.direction] += (own.equation == o ? direct_(s, k) : 0) +
                            (middle != nullptr ? middle[own.equation] * indirect_(s, k) : 0);
    }
  }
}

std::optional<TangentFlow> LinearisedField::fast_tangent_flow() const {
  // At this rate times a step, the rule is off by a part in a hundred thousand.
  constexpr double kSlow = 0.3;
  if (!is_flow_ || h_.size() == 0) return {};
  const MatrixXd diagonals = middle_jacobians_(Eigen::all, Eigen::seqN(0, d_, d_ + 1));
  if (!((diagonals.array().abs().rowwise().maxCoeff() * h_).mean() > kSlow)) return {};
  const RowMatrix ends = standardised(field_.evaluate(weights_, nodes_).jacobians, units_, d_);
  TangentFlow flow;
  const auto square = [&](const double& first) { return RowMatrix::Map(&first, d_, d_); };
  for (int s = 0; s < h_.size(); ++s)
    flow.add(h_(s), s == 0 || starts_[s] != starts_[s - 1] + 1, square(ends(starts_[s], 0)),
             square(middle_jacobians_(s, 0)), square(ends(starts_[s] + 1, 0)));
  return flow;
}

MatrixXd LinearisedField::points() const {
  MatrixXd all = nodes_;
  all.conservativeResize(nodes_.rows() + middles_.rows(), Eigen::NoChange);
  if (is_flow_) all.bottomRows(middles_.rows()) = middles_;
  return all;
}

NEARFLOW_VECTORISED void LinearisedField::effects(const MatrixXd& values, int equation, double* out,
                                                  int columns) const {
  const RowMatrix own = values / -units_[equation];
  const auto count = static_cast<int>(own.cols());
  for (int s = 0; s < std::ssize(starts_); ++s) {
    const double* early = own.data() + std::ptrdiff_t{starts_[s]} * count;
    const double* late = early + count;
    for (int o = 0; o < d_; ++o, out += columns) {
      if (!is_flow_) {
        if (o == equation) std::copy_n(early, count, out);
        continue;
      }
      const double share = o == equation ? h_(s) / 6 : 0;
      const double* middle = &own(nodes_.rows() + s, 0);
      const double through = h_(s) * h_(s) / 12 * middle_jacobians_(s, o * d_ + equation);
      for (int k = 0; k < count; ++k)
        out[k] = through * (early[k] - late[k]) + share * (early[k] + late[k] + 4 * middle[k]);
    }
  }
}

MatrixXd LinearisedField::feature_gradient(const Law& other, const VectorXd& factors) const {
  const auto steps = static_cast<int>(starts_.size());
  const auto own = RowMatrix::Map(factors.data(), steps, d_);
  MatrixXd at_nodes = MatrixXd::Zero(nodes_.rows(), d_);
  for (int s = 0; s < steps; ++s) {
    for (int i = 0; i < d_; ++i) {
      double through_middle = 0;
      for (int o = 0; o < d_ && is_flow_; ++o)
        through_middle += h_(s) * h_(s) / 12 * own(s, o) * middle_jacobians_(s, o * d_ + i);
      at_nodes(starts_[s], i) += (is_flow_ ? h_(s) / 6 : 1) * own(s, i) + through_middle;
      if (is_flow_) at_nodes(starts_[s] + 1, i) += h_(s) / 6 * own(s, i) - through_middle;
    }
  }
  MatrixXd gradient;
  const auto add = [&](const MatrixXd& points, const MatrixXd& pulls) {
    for (Eigen::Index first = 0; first < points.rows(); first += kChunk) {
      const auto count = std::min<Eigen::Index>(kChunk, points.rows() - first);
      const MatrixXd part = product(other.regressors(weights_, points.middleRows(first, count)),
                                    pulls.middleRows(first, count), Transposed::kLeft);
      gradient = gradient.size() == 0 ? part : (gradient + part).eval();
    }
  };
  add(nodes_, at_nodes);
  if (is_flow_) add(middles_, (4 * h_.array() / 6).matrix().asDiagonal() * own);
  for (int i = 0; i < d_; ++i) gradient.col(i) /= -units_[i];
  return gradient;
}

VectorXd LinearisedField::jacobian_gradient(const RowMatrix& factors) const {
  const Eigen::Index later = nodes_.cols();
  const double longest = h_.size() > 0 ? h_.maxCoeff() : 0;
  MatrixXd gradient;
  for (int i = 0; i < d_; ++i) {
    MatrixXd along = MatrixXd::Zero(nodes_.rows(), nodes_.cols());
    for (int s = 0; s < std::ssize(starts_); ++s) {
      const double share = is_flow_ ? h_(s) / longest : 1;
      for (int j = 0; j < field_.variables; ++j) {
        along(starts_[s], j) += share * factors(s * d_ + i, j);
        if (is_flow_)
          along(starts_[s] + 1, j) += share * (factors(s * d_ + i, later + j) - (i == j ? 1 : 0));
      }
    }
    const double probe = kFiniteStep / std::max(1.0, along.cwiseAbs().maxCoeff());
    for (int j = 0; j < field_.variables; ++j) along.col(j) *= probe * units_[j];
    for (Eigen::Index first = 0; first < nodes_.rows(); first += kChunk) {
      const auto count = std::min<Eigen::Index>(kChunk, nodes_.rows() - first);
      const auto here = nodes_.middleRows(first, count);
      const MatrixXd change = field_.regressors(weights_, here + along.middleRows(first, count)) -
                              field_.regressors(weights_, here);
      if (gradient.size() == 0) gradient.setZero(change.cols(), d_);
      gradient.col(i) -=
          (is_flow_ ? longest / 2 : 1) / (probe * units_[i]) * change.colwise().sum();
    }
  }
  return along_directions(gradient);
}

VectorXd LinearisedField::along_directions(const MatrixXd& by_feature) const {
  VectorXd gradient = VectorXd::Zero(field_.basis.rows());
  for (const Law::Sensitivity& own : field_.sensitivities) {
    for (const auto& [feature, factor] : own.features)
      gradient(own.direction) += factor * by_feature(feature, own.equation);
  }
  return gradient;
}

}  // namespace nearflow
