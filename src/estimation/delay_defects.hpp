// The defects of a delay map, which is a nonlinear autoregression.
#pragma once

#include "estimation/defect_model.hpp"
#include "models/delay_network.hpp"

namespace nearflow {

/// The defects x_t - F(x_t-lags, ..., x_t-1) of a delay map.
class DelayDefects : public DefectModel {
 public:
  /// The first `skipped` samples of each run have no defect. Maps with the same number have
  /// evidence on the same rows.
  explicit DelayDefects(DelayShape shape, int skipped = 0);

  Eigen::VectorXd values(const Eigen::VectorXd& weights, const Series& states) const override;
  std::unique_ptr<Linearised> linearise(const Eigen::VectorXd& weights,
                                        const Series& states) const override;

 private:
  /// The place of each window's first number.
  std::vector<int> firsts_of(const Series& states) const;

  DelayShape shape_;
  int skipped_;
};

}  // namespace nearflow
