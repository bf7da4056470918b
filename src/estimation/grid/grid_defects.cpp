// The defects e = x' - step(x) of states on a grid, with the sparse Jacobian M of that step.
#include "estimation/grid/grid_defects.hpp"

namespace nearflow {
namespace {

constexpr int kRowsInTask = 8;

void for_each_row(std::size_t count, const Executor& executor, const auto& visit) {
  const Range all{0, static_cast<int>(count)};
  const int tasks = divide_up(all.count, kRowsInTask);
  executor.for_each(tasks, [&](int task) {
    executor.check_interrupt();
    for (const int row : all.part(task, tasks).indices()) visit(row);
  });
}

/// The offsets around zero that hold all but `left` of the energy, which is given for each site.
Range offsets_holding(const std::vector<double>& energy, double left, int most) {
  const auto extent = static_cast<int>(energy.size());
  Range own{-(extent / 2), extent};
  for (double dropped = 0; own.count > 1; --own.count) {
    const double low = own.first < 0 ? energy[own.first + extent] : INFINITY;
    const double high = own.end() > 1 ? energy[own.end() - 1] : INFINITY;
    dropped += std::min(low, high);
    if (!(dropped < left) && own.count <= most) break;
    if (low < high || (!(high < low) && -own.first >= own.end())) ++own.first;
  }
  return own;
}

}  // namespace

Footprint::Footprint(const Movie& movie, const GridStepper& stepper, const Points& typical,
                     const std::vector<double>& units, double tolerance) {
  constexpr double kToleranceAtEdge = 0.1;
  constexpr int kProbes = 12;
  const Grid& grid = movie.grid;
  const int m = grid.components;
  std::array energy{std::vector<double>(grid.extent(0)), std::vector<double>(grid.extent(1))};
  Random random(0, Purpose::kShadow);
  for (std::size_t row = 0; row < typical.size(); ++row) {
    Tangents now(typical[row], kProbes);
    std::vector<Offset> places;
    for (int lane = 0; lane < kProbes; ++lane) {
      const auto site = static_cast<int>(random.below(grid.sites()));
      places.push_back(grid.place(site));
      now.vectors(site * m + lane % m)[lane] = units[lane % m];
    }
    stepper.advance(now);
    for (int i = 0; i < grid.size(); ++i) {
      for (int lane = 0; lane < kProbes; ++lane) {
        const double square = std::pow(now.vectors(i)[lane] / units[i % m], 2) / kProbes /
                              static_cast<double>(typical.size());
        for (int axis = 0; axis < 2; ++axis)
          energy[axis][(places[lane][axis] - grid.place(i / m)[axis] + grid.extent(axis)) %
                       grid.extent(axis)] += square;
      }
    }
  }
  for (int axis = 0; axis < 2; ++axis) {
    const int extent = grid.extent(axis);
    offsets[axis] =
        offsets_holding(energy[axis], tolerance * tolerance, grid.axes() == 1 ? 160 / m : 9);
    inside[axis] = {0, extent};
    beyond[axis].resize(extent);
    const auto is_cut = [&](bool is_last) {
      return movie.is_open[axis] && grid.end(axis, is_last) == End::kJoined;
    };
    for (int away = extent / 2; away > 0; --away) {
      for (int site = 0; site < away; ++site) {
        if (is_cut(false)) beyond[axis][site] += energy[axis][extent - away];
        if (is_cut(true)) beyond[axis][extent - 1 - site] += energy[axis][away];
      }
    }
    const Range far =
        offsets_holding(energy[axis], kToleranceAtEdge * kToleranceAtEdge, 2 * extent / 3);
    const int first = is_cut(false) ? -far.first : 0;
    inside[axis] = {first, extent - first - (is_cut(true) ? far.end() - 1 : 0)};
  }
}

Points images_of(const Points& states, const std::vector<std::uint32_t>& starts,
                 const GridStepper& stepper, const Executor& executor) {
  Points images = Points::zeros(starts.size(), states.dimension);
  for_each_row(starts.size(), executor, [&](int row) {
    Tangents now(states[starts[row]]);
    stepper.advance(now);
    std::ranges::copy(now.values, images[row].begin());
  });
  return images;
}

GridDefects::GridDefects(const Movie& movie, const Points& states, const GridStepper& stepper,
                         const Footprint& stencil, int weight_count, const Executor& executor)
    : grid(movie.grid),
      footprint(stencil),
      weights(weight_count),
      starts(movie.rows.window_starts(1)),
      values(Points::zeros(starts.size(), grid.size())),
      images_(starts.size()),
      source_count_(stencil.offsets[0].count * stencil.offsets[1].count * grid.components) {
  // An axis is cut into stretches of at least the footprint, and a site's colour is its place in
  // one.
  std::array<std::vector<int>, 2> colours;
  for (int axis = 0; axis < 2; ++axis) {
    const int stretches = grid.extent(axis) / stencil.offsets[axis].count;
    for (int k = 0; k < stretches; ++k) {
      for (int i = 0; i < Range{0, grid.extent(axis)}.part(k, stretches).count; ++i)
        colours[axis].push_back(i);
    }
  }
  const int across = 1 + std::ranges::max(colours[1]);
  for (int site = 0; site < grid.sites(); ++site) {
    const auto [x, y] = grid.place(site);
    for (int c = 0; c < grid.components; ++c)
      lanes_.push_back((colours[0][x] * across + colours[1][y]) * grid.components + c);
    for (int dx = stencil.offsets[0].first; dx < stencil.offsets[0].end(); ++dx) {
      for (int dy = stencil.offsets[1].first; dy < stencil.offsets[1].end(); ++dy) {
        for (int c = 0; c < grid.components; ++c)
          sources_.push_back(grid.shifted(site, {dx, dy}) * grid.components + c);
      }
    }
  }
  const int count = 1 + std::ranges::max(lanes_);
  for_each_row(starts.size(), executor, [&](int row) {
    Tangents& now = images_[row] = Tangents(states[starts[row]], count + weights);
    if (weights > 0) now.first_weight = count;
    for (int i = 0; i < now.size; ++i) now.vectors(i)[lanes_[i]] = 1;
    stepper.advance(now);
    std::ranges::transform(states[starts[row] + 1], now.state(), values[row].begin(), std::minus());
  });
}

Points GridDefects::times(const Points& change, const Executor& executor) const {
  Points product = Points::zeros(starts.size(), grid.size());
  for_each_row(starts.size(), executor, [&](int row) {
    const double* before = change[starts[row]].data();
    for (int site = 0, i = 0; site < grid.sites(); ++site) {
      for (int c = 0; c < grid.components; ++c, ++i) {
        const double* lanes = lanes_of(row, i);
        double sum = before[grid.size() + i];
        for (const int source : sources_of(site)) sum -= lanes[lanes_[source]] * before[source];
        product[row][i] = sum;
      }
    }
  });
  return product;
}

}  // namespace nearflow
