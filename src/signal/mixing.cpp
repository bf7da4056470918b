// Many channels as mixtures of a few latent variables, each with noise of its own.
#include "signal/mixing.hpp"

#include "core/error.hpp"
#include "core/linear_algebra.hpp"

namespace nearflow {
namespace {

using Eigen::ArrayXd;
using Eigen::MatrixXd;
using Eigen::VectorXd;

auto as_matrix(auto& points) {
  return RowMatrix::Map(points.values.data(), static_cast<Eigen::Index>(points.size()),
                        points.dimension);
}

/// Orthonormal columns that span those of `columns`. Twice, since Cholesky's way squares their
/// condition.
MatrixXd orthonormal(MatrixXd columns) {
  for (int pass = 0; pass < 2; ++pass) {
    columns.colwise().normalize();
    MatrixXd gram = columns.transpose() * columns;
    gram.diagonal().array() += 1e-13;
    columns *= inverse_of_upper(Cholesky(gram).lower.transpose());
  }
  return columns;
}

/// Lawley's iteration for the likeliest loadings and noises, on standardised channels. Each round
/// is also one step of a subspace iteration, so their covariance is never formed.
class FactorAnalysis {
 public:
  FactorAnalysis(RowMatrix data, int wanted)
      : variances(ArrayXd::Ones(data.cols())), data_(std::move(data)), wanted_(wanted) {
    for (Eigen::Index i = 0; i < data_.size(); ++i) {
      if (!std::isnan(data_.data()[i])) continue;
      missing_.push_back(i);
      data_.data()[i] = 0;
    }
    widen(wanted + kSpareAxes);
  }

  /// Says whether it has settled.
  bool iterate() {
    // Cleaner channels count as having this variance.
    constexpr double kLeastVariance = 1e-8;
    const auto rows = static_cast<double>(data_.rows());
    const VectorXd weights = variances.rsqrt();
    const MatrixXd frame = orthonormal(weights.asDiagonal() * axes_);
    const MatrixXd scores =
        product(data_.transpose(), MatrixXd(weights.asDiagonal() * frame), Transposed::kLeft);
    const Eigensystem inner(product(scores, scores, Transposed::kLeft) / rows);
    const VectorXd powers = inner.values.reverse().cwiseMax(1e-12);
    const MatrixXd turned =
        product(scores, MatrixXd(inner.vectors.rowwise().reverse() *
                                 powers.cwiseSqrt().cwiseInverse().asDiagonal()));
    axes_ = product(data_.transpose(), turned) / rows;

    const auto before = loadings.cols();
    const Eigen::Index count = wanted_ > 0 ? wanted_ : above_noise(powers, turned);
    loadings = axes_.leftCols(count) *
               (1 - powers.head(count).array().inverse()).max(1e-6).sqrt().matrix().asDiagonal();
    const ArrayXd old = variances;
    ArrayXd missed = ArrayXd::Zero(data_.cols());
    for (const Eigen::Index at : missing_) {
      const Eigen::Index c = at % data_.cols();
      missed(c) += variances(c) / rows;
      data_.data()[at] = turned.row(at / data_.cols()).head(count).dot(axes_.row(c).head(count));
    }
    const ArrayXd totals =
        missing_.empty()
            ? ArrayXd::Ones(old.size()).eval()
            : (data_.colwise().squaredNorm().transpose().array() / rows + missed).eval();
    variances = (totals - loadings.rowwise().squaredNorm().array()).max(kLeastVariance);
    widen(std::min<Eigen::Index>(count + std::max<Eigen::Index>(kSpareAxes, count / 2),
                                 kMaxDimension + kSpareAxes));
    return count == before && (variances / old).log().abs().maxCoeff() < 0.01;
  }

  MatrixXd loadings;
  ArrayXd variances;

 private:
  static constexpr int kSpareAxes = 4;

  void widen(Eigen::Index count) {
    const Eigen::Index before = axes_.cols();
    count = std::min({std::max(count, before), data_.cols(), data_.rows() - 1});
    axes_.conservativeResize(data_.cols(), count);
    for (double& value : axes_.rightCols(count - before).reshaped()) value = random_.normal();
  }

  /// The eigenvalues of pure noise end at Marchenko and Pastur's edge. Noise with a memory has
  /// fewer rows of its own, which the weakest axis shows.
  Eigen::Index above_noise(const VectorXd& powers, const MatrixXd& scores) const {
    constexpr double kMargin = 1.15;
    const auto last = scores.col(scores.cols() - 1);
    const auto rows = static_cast<double>(last.size());
    const double memory = std::min(
        0.8, std::pow(last.head(last.size() - 1).dot(last.tail(last.size() - 1)) / rows, 2));
    const double edge = std::pow(
        1 + std::sqrt(static_cast<double>(data_.cols()) / rows * (1 + memory) / (1 - memory)), 2);
    return std::min<Eigen::Index>(kMaxDimension, (powers.array() > kMargin * edge).count());
  }

  RowMatrix data_;
  std::vector<Eigen::Index> missing_;
  const int wanted_;
  MatrixXd axes_;  ///< The covariances of the channels with the leading scores.
  Random random_{0, Purpose::kResampling};
};

}  // namespace

std::optional<Mixing> find_mixing(const Series& channels, int latent) {
  constexpr int kMostRounds = 60, kLeastRounds = 4;
  RowMatrix data = as_matrix(channels.points);
  const auto is_seen = data.array() == data.array();
  const Eigen::RowVectorXd counts = is_seen.cast<double>().colwise().sum();
  const Eigen::RowVectorXd means = is_seen.select(data, 0).colwise().sum().cwiseQuotient(counts);
  data.rowwise() -= means;
  const Eigen::RowVectorXd spreads =
      is_seen.select(data, 0).colwise().squaredNorm().cwiseQuotient(counts).cwiseSqrt().cwiseMax(
          1e-300);
  data.array().rowwise() /= spreads.array();
  FactorAnalysis analysis(std::move(data), latent);
  for (int round = 1; round <= kMostRounds; ++round) {
    if (analysis.iterate() && round >= kLeastRounds) break;
  }
  if (analysis.loadings.cols() == 0 || !analysis.loadings.allFinite()) return {};
  for (auto axis : analysis.loadings.colwise()) axis *= axis.maxCoeff() > -axis.minCoeff() ? 1 : -1;
  const ArrayXd noise = analysis.variances.sqrt() * spreads.transpose().array();
  const RowMatrix loadings = spreads.asDiagonal() * analysis.loadings;
  Mixing mixing{
      {means.begin(), means.end()},
      {static_cast<int>(loadings.cols()), {loadings.data(), loadings.data() + loadings.size()}},
      {noise.begin(), noise.end()},
      static_cast<double>(channels.points.size())};
  mixing.correlation = mixing.rest_of(channels).correlation;
  return mixing;
}

Points Mixing::reduce(const Points& channels) const {
  const auto size = std::ssize(mean);
  const auto centre = VectorXd::Map(mean.data(), size);
  const RowMatrix weighted =
      VectorXd::Map(noise.data(), size).cwiseAbs2().cwiseInverse().asDiagonal() *
      as_matrix(loadings);
  const MatrixXd normal = as_matrix(loadings).transpose() * weighted;
  const MatrixXd whole = Cholesky(normal).solve(weighted.transpose());
  Points scores = Points::zeros(channels.size(), latent());
  VectorXd row(size);
  for (std::size_t i = 0; i < channels.size(); ++i) {
    auto own = VectorXd::Map(scores[i].data(), latent());
    row = VectorXd::Map(channels[i].data(), size) - centre;
    if (row.allFinite()) {
      own.noalias() = whole * row;
      continue;
    }
    // What the remaining channels do not show stays near zero.
    MatrixXd partial = normal + 1e-3 * MatrixXd::Identity(latent(), latent());
    for (int c = 0; c < size; ++c) {
      if (!std::isnan(row(c))) continue;
      row(c) = 0;
      partial.noalias() -= as_matrix(loadings).row(c).transpose() * weighted.row(c);
    }
    own = Cholesky(partial).solve(weighted.transpose() * row);
  }
  return scores;
}

Points Mixing::restore(const Points& latent) const {
  Points channels = Points::zeros(latent.size(), static_cast<int>(mean.size()));
  as_matrix(channels).noalias() = as_matrix(latent) * as_matrix(loadings).transpose();
  as_matrix(channels).rowwise() += Eigen::RowVectorXd::Map(mean.data(), std::ssize(mean));
  return channels;
}

Mixing::Rest Mixing::rest_of(const Series& channels) const {
  Points left = restore(reduce(channels.points));
  double squares = 0;
  double count = 0;
  for (std::size_t i = 0; i < left.values.size(); ++i) {
    double& own = left.values[i];
    own = (channels.points.values[i] - own) / noise[i % noise.size()];
    count += std::isnan(own) ? 0 : 1;
    own = std::isnan(own) ? 0 : own;
    squares += own * own;
  }
  double products = 0;
  for (const std::uint32_t at : channels.window_starts(1))
    products += std::inner_product(left[at].begin(), left[at].end(), left[at + 1].begin(), 0.0);
  const double freedom = count - static_cast<double>(left.size()) * latent();
  return {std::sqrt(squares / std::max(1.0, freedom)),
          products / std::max(squares, 0.01 * freedom)};
}

Record Mixing::to_record() const {
  Record record;
  record.put("mean", mean);
  record.put("loadings", extents(loadings.size(), latent()), loadings.values);
  record.put("noise", noise);
  record.put("rows", rows);
  record.put("correlation", correlation);
  return record;
}

Mixing Mixing::from_record(const Record& record) {
  const std::size_t size = record.values("mean").size();
  const std::size_t count = record.values("loadings").size() / std::max<std::size_t>(1, size);
  if (count == 0) throw StorageError("its 'loadings' are empty");
  return {record.finite("mean", {size}),
          {static_cast<int>(count), record.finite("loadings", {size, count})},
          record.finite("noise", {size}),
          record.number("rows"),
          record.number("correlation")};
}

}  // namespace nearflow
