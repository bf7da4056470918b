// The same dynamics in other units.
#include "dynamics/rescaled.hpp"

#include "dynamics/grid/grid_dynamics.hpp"

namespace nearflow {
namespace {

class Rescaled : public Dynamics {
 public:
  Rescaled(std::shared_ptr<const VectorField> own, Scaling scaling, double interval)
      : own_(std::move(own)), scaling_(std::move(scaling)), interval_(interval) {}

  int dimension() const override { return own_->dimension(); }
  double map_interval() const override { return interval_; }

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
  std::shared_ptr<const VectorField> own_;
  Scaling scaling_;
  double interval_;
};

}  // namespace

std::shared_ptr<Dynamics> rescaled(const std::shared_ptr<const Dynamics>& own,
                                   const Scaling& scaling) {
  if (const GridDynamics* grid = own->on_grid()) {
    Scaling both = grid->scaling;
    for (std::size_t i = 0; i < both.std.size(); ++i) {
      both.mean[i] += scaling.mean[i] * both.std[i];
      both.std[i] *= scaling.std[i];
    }
    return std::make_shared<GridDynamics>(grid->system(), both);
  }
  const auto result = std::make_shared<Rescaled>(own, scaling, own->map_interval());
  result->cycles = own->cycles.in_units(scaling.std);
  result->noise_root = own->noise_root;
  if (own->diffusion) result->diffusion = std::make_shared<Rescaled>(own->diffusion, scaling, 0);
  return result;
}

}  // namespace nearflow
