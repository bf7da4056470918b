// A law f(features; weights), with its derivatives: the right-hand sides of a flow or a map, or the
// rule that every site of a grid follows.
#pragma once

#include <utility>
#include <vector>

#include "core/linear_algebra.hpp"

namespace nearflow {

/// How an instrument distorts a variable, by as much as one of a law's weights says.
struct Distortion {
  enum class Kind {
    kDelay,     ///< It is read so much later.
    kLag,       ///< The time constant of a sensor of first order.
    kExposure,  ///< The square of the time over which each variable is averaged.
  };
  static constexpr const char* kNames[] = {"delay", "lag", "exposure"};

  Kind kind;
  int variable, weight;
};

/// It works in the data's own units, on many points at once. A point is a row: the variables and
/// then any inputs, or what a site sees around it.
class Law {
 public:
  using Block = Eigen::Ref<Eigen::MatrixXd>;
  struct Values {
    Eigen::MatrixXd values;
    Eigen::MatrixXd jacobians;  ///< Column o * variables + j is value o's derivative in feature j.
  };
  /// The derivative of one equation along one direction of the weights, as a sum of regressors.
  struct Sensitivity {
    int equation, direction;
    std::vector<std::pair<int, double>> features;  ///< Each with its factor.
  };

  virtual ~Law() = default;
  /// Adds to both, which are laid out as in Values. `jacobians` may have no columns.
  virtual void add_to(const Eigen::VectorXd& weights, const MatrixView& points, Block values,
                      Block jacobians) const = 0;
  virtual Eigen::MatrixXd regressors(const Eigen::VectorXd& /*weights*/,
                                     const MatrixView& points) const {
    return {points.rows(), 0};
  }
  /// Adds value o's derivative along direction k to to[(point * dimension + o) * stride + k].
  virtual void add_weight_jacobian(const Eigen::VectorXd& weights, const MatrixView& points,
                                   double* to, int stride) const {
    const Eigen::MatrixXd all = regressors(weights, points);
    for (const Sensitivity& own : sensitivities) {
      for (const auto& [column, factor] : own.features) {
        for (int i = 0; i < all.rows(); ++i)
          to[(i * dimension + own.equation) * stride + own.direction] += factor * all(i, column);
      }
    }
  }
  /// Whether the values depend on a feature at these weights.
  virtual bool reads(const Eigen::VectorXd& /*weights*/, int /*feature*/) const { return true; }

  Values evaluate(const Eigen::VectorXd& weights, const MatrixView& points,
                  bool with_jacobians = true) const {
    Values all{Eigen::MatrixXd::Zero(points.rows(), dimension),
               Eigen::MatrixXd::Zero(points.rows(), with_jacobians ? dimension * variables : 0)};
    add_to(weights, points, all.values, all.jacobians);
    return all;
  }
  Eigen::MatrixXd values(const Eigen::VectorXd& weights, const MatrixView& points) const {
    return evaluate(weights, points, false).values;
  }

  int dimension = 0;
  int variables = 0;  ///< The first so many features have derivatives.
  double cost = 0;    ///< Roughly the multiply-adds at one point.
  /// If so, the Jacobian in the middle of a flow's step holds for the whole step.
  bool jacobian_is_dear = false;
  std::vector<Sensitivity> sensitivities;
  std::vector<Distortion> distortions;
  /// Column k is weight k in the directions. Those keep their digits where the weights' own
  /// effects are all but parallel, as x and x^2 are far from zero.
  Eigen::MatrixXd basis;
  /// As those of a StateSpaceModel. Most laws have no priors.
  std::vector<int> weight_groups;
  std::vector<double> weight_stiffness;
};

}  // namespace nearflow
