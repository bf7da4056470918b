// A linear interpolation from block means back to the rows.
#include "signal/readout.hpp"

#include "core/linear_algebra.hpp"
#include "core/statistics.hpp"

namespace nearflow {
namespace {

constexpr int kWindow = 2 * Readout::kHalfWidth + 1;

}  // namespace

Readout Readout::fit(const Series& rows, const Series& means, int factor) {
  const int d = means.points.dimension;
  const int span = (kWindow + 1) * factor;
  Readout readout{factor, {}, std::vector<double>(d)};
  std::vector<Range> runs = rows.runs;
  std::erase_if(runs, [&](const Range& run) { return run.count < factor; });
  for (int c = 0; c < d && factor > 1; ++c) {
    // It learns how a row differs from its own mean. With no data to learn from, that is zero.
    const std::vector<double> own = means.points.coordinate(c);
    const double spread = standard_deviation(own);
    const double centre = mean(own);
    Eigen::MatrixXd normal = 1e-4 * Eigen::MatrixXd::Identity(kWindow + 1, kWindow + 1);
    Eigen::MatrixXd right = Eigen::MatrixXd::Zero(kWindow + 1, span);
    Eigen::VectorXd window = Eigen::VectorXd::Ones(kWindow + 1);
    Eigen::RowVectorXd target(span);
    for (std::size_t r = 0; r < runs.size(); ++r) {
      for (int first = means.runs[r].first + 1; first + kWindow <= means.runs[r].end(); ++first) {
        window.head(kWindow) = (Eigen::ArrayXd::Map(&own[first], kWindow) - centre) / spread;
        const int start = runs[r].end() - (means.runs[r].end() - first + 1) * factor;
        for (int k = 0; k < span; ++k)
          target(k) = rows.points[start + k][c] - own[first + std::max(0, k / factor - 1)];
        if (!target.allFinite()) continue;
        normal += window * window.transpose();
        right += window * target;
      }
    }
    Eigen::MatrixXd weights = Cholesky(normal).solve(right);
    weights.topRows(kWindow) /= spread;
    weights.row(kWindow) -= centre * weights.topRows(kWindow).colwise().sum();
    readout.weights.insert(readout.weights.end(), weights.data(), weights.data() + weights.size());
  }
  // White noise has no covariance between neighbouring rows, and the interpolation's error is
  // smooth.
  for (std::size_t r = 0; r < runs.size() && factor > 1; ++r) {
    const Points drawn = readout.rows_of(means.points.part(means.runs[r]), runs[r].count);
    for (int i = d; i < std::ssize(drawn.values); ++i) {
      const double* seen = &rows.points.values[std::size_t(runs[r].first) * d + i];
      const double product = (seen[0] - drawn.values[i]) * (seen[-d] - drawn.values[i - d]);
      if (!std::isnan(product))
        readout.error[i % d] += product / static_cast<double>(rows.points.size());
    }
  }
  for (double& error : readout.error) error = std::sqrt(std::max(0.0, error));
  return readout;
}

Points Readout::rows_of(const Points& means, int count) const {
  const int d = means.dimension;
  const auto blocks = static_cast<int>(means.size());
  Points rows = Points::zeros(count, d);
  for (int i = 0; i < count; ++i) {
    const int place = blocks * factor - count + i;
    const int block = std::max(0, place) / factor;
    const int first = std::max(0, std::min(block - kHalfWidth, blocks - kWindow));
    for (int c = 0; c < d; ++c) {
      rows[i][c] = means[block][c];
      if (factor == 1 || blocks < kWindow) continue;
      const double* own =
          &weights[std::size_t((c * (kWindow + 1) + 1 - first) * factor + place) * (kWindow + 1)];
      for (int k = 0; k <= kWindow; ++k)
        rows[i][c] += own[k] * (k < kWindow ? means[first + k][c] : 1);
    }
  }
  return rows;
}

Record Readout::to_record() const {
  Record record;
  record.put("factor", factor);
  record.put("weights", weights);
  record.put("error", error);
  return record;
}

Readout Readout::from_record(const Record& record) {
  return {static_cast<int>(record.number("factor")), record.values("weights"),
          record.values("error")};
}

}  // namespace nearflow
