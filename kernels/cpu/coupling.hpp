// The losses that couple the rollouts of a batch, with their adjoints.
#pragma once

#include <vector>

#include "kernels/backend.hpp"
#include "kernels/cpu/pairs.hpp"

namespace nearflow::cpu {

/// DySLIM's terms, which tie every sample of a batch to every other.
class Coupling {
 public:
  Coupling(const LossSpec& spec, int dimension, const Team& team, const Executor& executor);

  /// Gathers the batch's data, and clears the predictions.
  void begin(const Batch& batch, const std::vector<float>& data);
  void forget_data() { centres_.clear(); }
  /// A coordinate of all samples' predictions at a sample time. Each member fills in its share.
  float* predictions(int time, int coordinate) { return &predictions_[row(time, coordinate)]; }

  /// The weighted MMD^2 terms, averaged over sample times.
  double value();
  /// Works out `adjoints`.
  void differentiate();
  /// The derivative of batch size * value() in each prediction of this member's share.
  const float* adjoints(int time, int coordinate) const { return &pulls_[row(time, coordinate)]; }

 private:
  /// Predictions at one time against data at step 0, against data at that time, and themselves.
  enum Term { kStart, kStep, kWithin, kTerms };

  std::size_t row(int time, int coordinate) const {
    return (std::size_t(time) * dimension_ + coordinate) * stride_;
  }
  Cloud cloud(const Buffer<float>& rows, int time) const {
    return {&rows[row(time, 0)], dimension_, count_, stride_};
  }
  /// The factor of a term's kernel sum in the loss, less the one over the batch size squared.
  double weight(int term) const;
  /// Runs visit(term, time) in parallel, for each term that has weight.
  template <class Visit>
  void for_each_term(const Visit& visit);
  /// This member's part of the sum over ordered pairs of distinct points.
  double shared_sum_within(Cloud all) const;
  /// The terms of one time over patches, or else their derivatives, which it adds to `pulls`.
  double compare_patches(int time, float* pulls) const;
  double value_of_patches();
  void differentiate_patches();

  const LossSpec& spec_;
  const RationalKernel kernel_;
  const int dimension_;
  const Team& team_;
  const Executor& executor_;

  int count_ = 0;
  int stride_ = 0;
  Range share_;
  std::vector<std::uint32_t> centres_;
  std::vector<int> patches_;       ///< [patch][value]: where that lies among the rows of one time.
  Buffer<float> data_;             ///< [step, from 0][coordinate][stride]
  std::vector<double> data_sums_;  ///< Within the data at each step; kept while the batch is.
  Buffer<float> predictions_;
  Buffer<float> pulls_;  ///< [term][time][coordinate][stride]
};

}  // namespace nearflow::cpu
