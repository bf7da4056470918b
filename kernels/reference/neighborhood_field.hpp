// The field of a centre and its neighbours' offsets, in plain loops.
#pragma once

#include <Eigen/Core>
#include <vector>

#include "kernels/network.hpp"

namespace nearflow::reference {

/// The paper's neighbourhood ODE. A state's first column is the centre u, and each further one is
/// a perturbation w:  du/dt = f(u),  dw/dt = f'(u)[w] + f''(u)[w, w] / 2.
/// With one column it is the Neural ODE itself. On a ring it is that of each site's window.
class NeighborhoodField {
 public:
  using Matrix = Eigen::MatrixXd;

  /// Keeps a reference to `network`.
  explicit NeighborhoodField(const Network& network) : network_(network) {}

  Matrix operator()(const Matrix& state) const;

  /// Given the adjoint of the slope at `state`, returns the adjoint of `state` and adds that of
  /// the parameters to `gradient`.
  Matrix pull_back(const Matrix& state, const Matrix& slope_adjoint,
                   std::vector<double>& gradient) const;

 private:
  /// A layer's values, and their first- and second-order change along each perturbation.
  struct Series {
    Eigen::VectorXd value;
    Matrix first;
    Matrix second;
  };

  /// The rows of the state that are a site's inputs.
  std::vector<int> window(int site) const;
  Matrix pull_back_site(const Matrix& state, const Matrix& slope_adjoint,
                        std::vector<double>& gradient) const;
  /// Each layer's input, then its output before the activation.
  std::vector<Series> trace(const Matrix& state) const;

  const Network& network_;
};

}  // namespace nearflow::reference
