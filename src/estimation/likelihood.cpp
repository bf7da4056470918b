// What Gauss-Newton shadowing knows around the present states, whatever the model is.
#include "estimation/likelihood.hpp"

#include <numbers>

#include "core/vectorised.hpp"

namespace nearflow {
namespace {

using Eigen::VectorXd;

constexpr int kRowsAtOnce = 96;

auto flat(auto& series) {
  return VectorXd::Map(series.points.values.data(), std::ssize(series.points.values));
}

BandedCholesky factor_of(const Linearised& local, const Defects& weighted, const Noise& noise) {
  VectorXd deviations = VectorXd::Map(noise.process.data(), noise.outputs())
                            .replicate(local.defects.values.size() / noise.outputs(), 1);
  if (local.process_scale.size() > 0) deviations.array() *= local.process_scale.array();
  RowMatrix band = local.defects.covariance(weighted);
  const int d = noise.outputs();
  for (int i = 0; i < band.rows() && !noise.correlation.empty(); ++i) {
    for (int back = 1; back <= i % d; ++back)
      band(i, band.cols() - 1 - back) +=
          noise.correlation[i % d * (d + 1) - back] * deviations(i) * deviations(i - back);
  }
  return {std::move(band), deviations.cwiseAbs2()};
}

NEARFLOW_VECTORISED RowMatrix gains(const Defects& a, const Likelihood& likelihood,
                                    const RowMatrix& inverse) {
  const Defects& weighted = likelihood.weighted;
  const int bandwidth = likelihood.factor.bandwidth();
  const auto rows = static_cast<int>(a.jacobian.rows());
  const auto width = static_cast<int>(a.jacobian.cols());
  const auto wide = static_cast<int>(weighted.jacobian.cols());
  RowMatrix result = RowMatrix::Zero(rows, width);
  for (int i = 0; i < rows; ++i) {
    double* row = &result(i, 0);
    for (int j = std::max(0, i - bandwidth); j <= std::min(rows - 1, i + bandwidth); ++j) {
      const int shift = a.first[i] - weighted.first[j];
      const double* other = &weighted.jacobian(j, 0);
      const double weight = inverse(i, bandwidth + j - i);
      for (int k = std::max(0, -shift); k < std::min(width, wide - shift); ++k)
        row[k] += weight * other[k + shift];
    }
  }
  return result;
}

}  // namespace

Likelihood::Likelihood(const Linearised& local, const Series& data, const Series& states,
                       const Noise& noise)
    : channels(data.points.dimension),
      innovations(local.offsets.size() > 0 ? (flat(data) - flat(states) - local.offsets).eval()
                                           : (flat(data) - flat(states)).eval()),
      weighted(weigh(local.defects, states, noise)),
      factor(factor_of(local, weighted, noise)),
      residuals(local.defects.values + local.defects.times(innovations)),
      whitened(factor.whiten(residuals)),
      deviance(whitened.squaredNorm() + factor.log_determinant() - 2 * local.log_volume +
               static_cast<double>(residuals.size()) * std::log(2 * std::numbers::pi)) {}

Defects Likelihood::weigh(const Defects& a, const Series& states, const Noise& noise) {
  VectorXd deviations = VectorXd::Zero(innovations.size());
  VectorXd vague = VectorXd::Zero(innovations.size());
  for (Eigen::Index j = 0; j < innovations.size(); j += channels) {
    for (int c = 0; c < noise.outputs(); ++c) {
      const bool missing = std::isnan(innovations(j + c));
      (missing ? vague : deviations)(j + c) =
          missing ? noise.stand_in : noise.deviation(c, states.points.values[j + c]);
      if (missing) innovations(j + c) = 0;
    }
  }
  is_missing = vague.array() > 0;
  if (noise.memory == 0) return a.times_covariance(deviations + vague);
  Defects product = a.times_covariance(deviations, noise.correlations(), channels);
  const Eigen::Index width = a.jacobian.cols();
  if (is_missing.any())
    product.jacobian.middleCols((product.jacobian.cols() - width) / 2, width) +=
        a.times_covariance(vague).jacobian;
  return product;
}

Posterior::Posterior(const Defects& a, const Likelihood& likelihood)
    : multipliers(likelihood.factor.unwhiten(likelihood.whitened)),
      step(likelihood.state_step(multipliers)),
      inverse(likelihood.factor.inverse_band()),
      gain(gains(a, likelihood, inverse)) {}

RowMatrix Posterior::jacobian_factors(const Defects& a) const {
  RowMatrix factors = gain;
  for (int i = 0; i < factors.rows(); ++i)
    factors.row(i) += multipliers(i) * step.segment(a.first[i], factors.cols()).transpose();
  return factors;
}

Eigen::MatrixXd Posterior::noise_sums(const Defects& a, const Likelihood& likelihood,
                                      int outputs) const {
  const VectorXd ones = VectorXd::Ones(a.values.size());
  const VectorXd expected =
      Defects{{}, gain.cwiseProduct(a.jacobian), a.first}.transposed_times(ones, step.size());
  const VectorXd found =
      a.transposed_times(multipliers, step.size()).cwiseProduct(likelihood.innovations - step);

  // A copy, since Eigen 3.4.0 sums a strided part of a row-major matrix's column wrongly.
  const VectorXd precisions = inverse.col(likelihood.factor.bandwidth());
  Eigen::MatrixXd sums(4, outputs);
  for (int c = 0; c < outputs; ++c) {
    const auto own = Eigen::seq(c, Eigen::last, likelihood.channels);
    const auto total = [&](const VectorXd& terms) {
      return likelihood.is_missing(own).select(0, terms(own)).sum();
    };

    const auto rows = Eigen::seq(c, Eigen::last, outputs);
    sums.col(c) << total(found), total(expected), multipliers(rows).squaredNorm(),
        precisions(rows).sum();
  }
  return sums;
}

/// A block of rows at a time, so that G is never held whole.
RowMatrix whitened_gram(const BandedCholesky& factor, const VectorXd& residuals, int weights,
                        const std::function<void(Range, double*, int)>& jacobian) {
  const int columns = round_up(weights + 1, kRowUnit);
  const int bandwidth = factor.bandwidth();
  const auto rows = static_cast<int>(residuals.size());
  RowMatrix sums = RowMatrix::Zero(columns, columns);
  // Rows that start on a cache line load twice as fast.
  std::vector<double> room((bandwidth + kRowsAtOnce) * columns + kRowUnit);
  const std::size_t past_line =
      reinterpret_cast<std::uintptr_t>(room.data()) / sizeof(double) % kRowUnit;
  auto block = RowMatrix::Map(&room[kRowUnit - past_line], bandwidth + kRowsAtOnce, columns);
  for (int first = 0; first < rows; first += kRowsAtOnce) {
    const int count = std::min(kRowsAtOnce, rows - first);
    std::copy_n(block.data() + kRowsAtOnce * columns, bandwidth * columns, block.data());
    block.bottomRows(kRowsAtOnce).setZero();
    jacobian({first, count}, &block(bandwidth, 0), columns);
    block.col(weights).segment(bandwidth, count) = residuals.segment(first, count);
    factor.whiten_rows(first, count, &block(bandwidth, 0), columns);
    add_gram(&block(bandwidth, 0), count, columns, sums.data());
  }
  return sums;
}

}  // namespace nearflow
