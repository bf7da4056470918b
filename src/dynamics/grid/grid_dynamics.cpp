// A system on a grid as a flow or a map.
#include "dynamics/grid/grid_dynamics.hpp"

#include "dynamics/linearise.hpp"
#include "dynamics/timescale.hpp"

namespace nearflow {

GridDynamics::GridDynamics(GridSystem system, Scaling own)
    : scaling(std::move(own)), field_(std::make_shared<GridField>(std::move(system))) {
  scaling.mean.resize(field_->system.grid.size(), 0);
  scaling.std.resize(scaling.mean.size(), 1);
}

void GridDynamics::evaluate(const double* in, double* out, int tangents, int lanes) const {
  const int size = dimension();
  Tangents point(scaling.mean, tangents);
  Tangents image = point;
  for (int lane = 0; lane < lanes; ++lane) {
    const auto at = [&](int block, int i) {
      return (std::ptrdiff_t{block} * size + i) * kBlock + lane;
    };
    for (int i = 0; i < size; ++i) {
      point.values[i] = in[at(0, i)] * scaling.std[i] + scaling.mean[i];
      for (int k = 0; k < tangents; ++k) point.vectors(i)[k] = in[at(k + 1, i)] * scaling.std[i];
    }
    field_->evaluate(point, point.values.data(), image.values.data());
    for (int i = 0; i < size; ++i) {
      out[at(0, i)] = (image.values[i] - (is_map() ? scaling.mean[i] : 0)) / scaling.std[i];
      for (int k = 0; k < tangents; ++k) out[at(k + 1, i)] = image.vectors(i)[k] / scaling.std[i];
    }
  }
}

Points GridDynamics::sample(const Points& starts, const FlowSpec& spec,
                            const Executor& executor) const {
  const int size = dimension();
  const std::size_t length = spec.stops + 1;
  Points states(size, std::vector<double>(starts.values.size() * length, NAN));
  executor.for_each(static_cast<int>(starts.size()), [&](int start) {
    GridRun run(field_, spec.time_of(1, *this), spec.tolerances.relative);
    Tangents now(scaling.restore(starts.part({start, 1})).values);
    std::ranges::copy(starts[start], states[start * length].begin());
    for (std::size_t stop = 1; stop < length && run.advance(now, executor); ++stop) {
      const std::vector<double> own = scaling.standardise({size, now.values}).values;
      if (std::ranges::any_of(own, [&](double z) { return std::abs(z) > spec.escape_radius; }))
        break;
      std::ranges::copy(own, states[start * length + stop].begin());
    }
  });
  return states;
}

Scaling at_every_site(const Scaling& components, const Grid& grid) {
  Scaling all;
  for (int i = 0; i < grid.size(); ++i) {
    all.mean.push_back(components.mean[i % grid.components]);
    all.std.push_back(components.std[i % grid.components]);
  }
  return all;
}

Points patches_of(const Points& states, int size) {
  Points patches(size, {});
  for (std::size_t i = 0; i < states.size(); ++i)
    patches.push_back(states[i].first(std::size_t(states.dimension / size) * size));
  return patches;
}

double typical_cycle_on_grid(const Dynamics& field, const Points& states) {
  const int components = field.on_grid()->system().grid.components;
  return typical_cycle({components, states.values}, {components, velocities(field, states).values});
}

Points spatial_spectrum(const Points& states, const Grid& grid) {
  const int extent = grid.extent(0);
  Points power = Points::zeros(extent / 2 + 1, grid.components);
  double rows = 0;
  for (std::size_t row = 0; row < states.size(); ++row) {
    if (std::isnan(states[row][0])) continue;
    ++rows;
    Modes modes(states[row].begin(), states[row].end());
    to_modes(modes, {extent});
    for (int i = 0; i < grid.size(); ++i)
      power[std::abs(waves_of(grid.place(i / grid.components)[0], extent))][i % grid.components] +=
          std::norm(modes[i]);
  }
  for (double& value : power.values) value /= rows * extent * grid.sites();
  return power;
}

}  // namespace nearflow
