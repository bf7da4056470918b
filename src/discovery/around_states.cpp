// The estimator's problem for some terms, linearised around their states.
#include "discovery/around_states.hpp"

namespace nearflow {

using Eigen::MatrixXd;

AroundStates::AroundStates(const TermSearch& search, const SparseFit& model)
    : field_(search.field_of(model)),
      local_(field_, model.fit.now.weights, model.fit.grid(), model.fit.now.states),
      likelihood_(local_, model.fit.grid().series, model.fit.now.states, model.fit.now.noise) {
  regression.points = search.library().centred(local_.points());
  regression.columns = [this](const MatrixXd& values, int equation) {
    const auto rows = static_cast<int>(likelihood_.whitened.size());
    const int bandwidth = likelihood_.factor.bandwidth();
    const int width = round_up(static_cast<int>(values.cols()), kRowUnit);
    RowMatrix block = RowMatrix::Zero(bandwidth + rows, width);
    local_.effects(values, equation, &block(bandwidth, 0), width);
    likelihood_.factor.whiten_rows(0, rows, &block(bandwidth, 0), width);
    return MatrixXd(block.bottomLeftCorner(rows, values.cols()));
  };
  regression.target = -likelihood_.whitened;
  const MatrixXd sides = field_.values(model.fit.now.weights, local_.points());
  for (int equation = search.library().form.derivatives; equation < sides.cols(); ++equation)
    regression.target += regression.columns(sides.col(equation), equation);
}

}  // namespace nearflow
