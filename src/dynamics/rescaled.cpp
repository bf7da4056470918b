#include "dynamics/rescaled.hpp"

namespace nearflow {
namespace {

class Rescaled : public Dynamics {
 public:
  Rescaled(std::shared_ptr<const Dynamics> own, Scaling scaling)
      : own_(std::move(own)), scaling_(std::move(scaling)) {
    cycles = own_->cycles.in_units(scaling_.std);
  }

  int dimension() const override { return own_->dimension(); }
  double map_interval() const override { return own_->map_interval(); }

  void evaluate(const double* in, double* out, int tangents, int lanes) const override {
    const int d = dimension();
    const int rows = (1 + tangents) * d;
    std::vector<double> restored(std::size_t(rows) * kBlock);
    for (int row = 0; row < rows; ++row) {
      const double offset = row < d ? scaling_.mean[row] : 0;
      const double unit = scaling_.std[row % d];
      for (int at = row * kBlock; at < (row + 1) * kBlock; ++at)
        restored[at] = in[at] * unit + offset;
    }
    own_->evaluate(restored.data(), out, tangents, lanes);
    for (int row = 0; row < rows; ++row) {
      const double offset = row < d && is_map() ? scaling_.mean[row] : 0;
      const double factor = 1 / scaling_.std[row % d];
      for (int lane = 0, at = row * kBlock; lane < kBlock; ++lane, ++at)
        out[at] = lane < lanes ? (out[at] - offset) * factor : 0;
    }
  }

 private:
  std::shared_ptr<const Dynamics> own_;
  Scaling scaling_;
};

}  // namespace

std::shared_ptr<Dynamics> rescaled(std::shared_ptr<const Dynamics> own, Scaling scaling) {
  return std::make_shared<Rescaled>(std::move(own), std::move(scaling));
}

}  // namespace nearflow
