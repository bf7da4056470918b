#include "assimilation/banded.hpp"

#include <numeric>

namespace nearflow {
namespace {

/// Bands are often only a few numbers wide, where Eigen's own loops spend most on their set-up.
double dot(const double* a, const double* b, Eigen::Index count) {
  return std::transform_reduce(a, a + count, b, 0.0);
}

}  // namespace

Eigen::VectorXd Defects::times(const Eigen::VectorXd& x) const {
  return Eigen::VectorXd::NullaryExpr(values.size(), [&](Eigen::Index i) {
    return dot(&slopes(i, 0), &x(first[i]), slopes.cols());
  });
}

Eigen::VectorXd Defects::transposed_times(const Eigen::VectorXd& v, Eigen::Index size) const {
  Eigen::VectorXd x = Eigen::VectorXd::Zero(size);
  for (int i = 0; i < v.size(); ++i) x.segment(first[i], slopes.cols()) += v(i) * slopes.row(i);
  return x;
}

RowMatrix Defects::covariance(const Eigen::VectorXd& variances) const {
  const Eigen::Index width = slopes.cols();
  int reach = 0;
  for (int i = 0; i < values.size(); ++i) {
    while (reach < i && first[i - reach - 1] + width > first[i]) ++reach;
  }
  RowMatrix band = RowMatrix::Zero(values.size(), reach + 1);
  Eigen::RowVectorXd weighted(width);
  for (int i = 0; i < values.size(); ++i) {
    weighted = slopes.row(i).cwiseProduct(variances.segment(first[i], width).transpose());
    for (int j = i; j >= 0 && first[j] + width > first[i]; --j) {
      const int shift = first[i] - first[j];
      band(i, reach - (i - j)) = dot(weighted.data(), &slopes(j, shift), width - shift);
    }
  }
  return band;
}

BandedCholesky::BandedCholesky(RowMatrix band, const Eigen::VectorXd& diagonal)
    : factor_(std::move(band)), reach_(static_cast<int>(factor_.cols()) - 1) {
  for (int i = 0; i < factor_.rows(); ++i) {
    double* row = &factor_(i, 0);
    for (int k = std::max(0, reach_ - i); k < reach_; ++k) {
      const double* above = &factor_(i - reach_ + k, reach_ - k);
      row[k] = (row[k] - dot(row, above, k)) * above[k];
    }
    row[reach_] = 1 / std::sqrt(row[reach_] + diagonal(i) - dot(row, row, reach_));
  }
}

Eigen::VectorXd BandedCholesky::whiten(Eigen::VectorXd r) const {
  for (int i = 0; i < r.size(); ++i) {
    const int count = std::min(i, reach_);
    r(i) = (r(i) - dot(&factor_(i, reach_ - count), &r(i - count), count)) * factor_(i, reach_);
  }
  return r;
}

Eigen::VectorXd BandedCholesky::solve(const Eigen::VectorXd& r) const {
  Eigen::VectorXd x = whiten(r);
  for (auto i = static_cast<int>(x.size()) - 1; i >= 0; --i) {
    const double solved = x(i) *= factor_(i, reach_);
    for (int k = std::min(i, reach_); k > 0; --k) x(i - k) -= solved * factor_(i, reach_ - k);
  }
  return x;
}

}  // namespace nearflow
