// Gram-Schmidt in two layouts: vectorised across trajectories for small systems, and across the
// vectors of one frame for large ones.
#include "dynamics/benettin.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/vectorised.hpp"
#include "kernels/vector_field.hpp"

namespace nearflow {

namespace {

NEARFLOW_VECTORISED void orthonormalise_block(double* frame, double* derivatives, int d,
                                              double* growth) {
  const int size = d * kBlock;
  for (int i = 0; i < d; ++i) {
    for (int j = 0; j <= i; ++j) {
      double dots[kBlock] = {};
      for (int at = 0; at < size; at += kBlock) {
#pragma omp simd
        for (int lane = 0; lane < kBlock; ++lane)
          dots[lane] += frame[i * size + at + lane] * frame[j * size + at + lane];
      }
      if (j == i) {
        for (int lane = 0; lane < kBlock; ++lane) {
          const double length = std::sqrt(dots[lane]);
          growth[i * kBlock + lane] *= length;
          dots[lane] = 1 - 1 / length;
        }
      }
      for (double* vectors : {frame, derivatives}) {
        for (int at = 0; at < size && vectors != nullptr; at += kBlock) {
#pragma omp simd
          for (int lane = 0; lane < kBlock; ++lane)
            vectors[i * size + at + lane] -= dots[lane] * vectors[j * size + at + lane];
        }
      }
    }
  }
}

NEARFLOW_VECTORISED void orthonormalise_one(double* __restrict vectors, int size, int count,
                                            double* __restrict dots, double* __restrict growth) {
  for (int k = 0; k < count; ++k) {
    const int from = k / 4 * 4;
    std::fill_n(dots, count, 0.0);
    for (const double* row = vectors; row < vectors + std::ptrdiff_t{size} * count; row += count) {
      const double own = row[k];
#pragma omp simd
      for (int j = from; j < count; ++j) dots[j] += own * row[j];
    }
    const double square = std::max(dots[k], 1e-300);
    growth[k] *= std::sqrt(square);
    for (int j = from; j < count; ++j) dots[j] = j > k ? dots[j] / square : 0;
    const double scale = 1 / std::sqrt(square);
    for (double* row = vectors; row < vectors + std::ptrdiff_t{size} * count; row += count) {
      const double own = row[k];
#pragma omp simd
      for (int j = from; j < count; ++j) row[j] -= own * dots[j];
      row[k] = own * scale;
    }
  }
}

}  // namespace

Benettin::Benettin(int size, int count, bool is_block)
    : size_(size),
      count_(count),
      lanes_(is_block ? kBlock : 1),
      factors_(std::size_t(count) * lanes_, 1.0),
      logs_(factors_.size()),
      totals_(logs_),
      room_(count),
      stretches_(count, {}) {}

void Benettin::take_logarithm(int at) { logs_[at] += std::log(std::exchange(factors_[at], 1.0)); }

void Benettin::orthonormalise(double* frame, double* rates) {
  lanes_ > 1 ? orthonormalise_block(frame, rates, size_, factors_.data())
             : orthonormalise_one(frame, size_, count_, room_.data(), factors_.data());
  if (++steps_ % 32 != 0) return;
  for (int at = 0; at < count_ * lanes_; ++at) take_logarithm(at);
}

void Benettin::record(bool counts, int lane) {
  for (int at = lane; at < count_ * lanes_; at += lanes_) {
    take_logarithm(at);
    const double growth = std::exchange(logs_[at], 0);
    if (counts) totals_[at] += growth;
    if (counts && lanes_ == 1) stretches_.values.push_back(growth);
  }
}

std::vector<double> Benettin::exponents(double time, int lane) const {
  std::vector<double> all(count_);
  for (int k = 0; k < count_; ++k) all[k] = totals_[k * lanes_ + lane] / time;
  return all;
}

Points Benettin::rates(int count, double interval, bool is_neutral) const {
  Points all = Points::zeros(stretches_.size(), count);
  for (std::size_t i = 0; i < all.size(); ++i) {
    for (int k = is_neutral ? 1 : 0; k < count; ++k) all[i][k] = stretches_[i][k] / interval;
  }
  return all;
}

}  // namespace nearflow
