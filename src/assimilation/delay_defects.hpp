#pragma once

#include "assimilation/estimation.hpp"
#include "models/delay_network.hpp"

namespace nearflow {

/// The defects x_t - F(x_t-lags, ..., x_t-1) of a delay map.
class DelayDefects : public DefectModel {
 public:
  /// The first `skipped` samples of each run have no defect. Maps with the same number have
  /// evidence on the same rows.
  explicit DelayDefects(DelayShape shape, int skipped = 0)
      : shape_(shape), skipped_(std::max(skipped, shape.lags)) {}

  /// The linear part, the outer weights, and each layer's.
  std::vector<int> weight_groups() const override;
  std::unique_ptr<Linearised> linearise(const Eigen::VectorXd& weights,
                                        const Series& states) const override;

 private:
  DelayShape shape_;
  int skipped_;
};

}  // namespace nearflow
