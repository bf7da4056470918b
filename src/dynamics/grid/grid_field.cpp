// A local law at all sites of a grid, by the method of lines.
#include "dynamics/grid/grid_field.hpp"

#include <numbers>

#include "core/vectorised.hpp"

namespace nearflow {
namespace {

NEARFLOW_VECTORISED void add_multiple(double factor, const double* __restrict from, int count,
                                      double* __restrict to) {
  for (int i = 0; i < count; ++i) to[i] += factor * from[i];
}

template <int kLanes>
[[gnu::always_inline]] inline void sum_lanes(const double* entries, const int* places, int count,
                                             const double* vectors, int lanes, double* out) {
  double sums[kLanes] = {};
  for (int k = 0; k < count; ++k) {
    const double* source = vectors + std::ptrdiff_t{places[k]} * lanes;
#pragma omp simd
    for (int lane = 0; lane < kLanes; ++lane)
      sums[lane] += entries[k * kSitesAtOnce] * source[lane];
  }
  std::copy_n(sums, kLanes, out);
}

/// One row of the Jacobian times all tangent vectors.
NEARFLOW_VECTORISED void multiply_row(const double* entries, const int* places, int count,
                                      const double* vectors, int lanes, double* out) {
  constexpr int kUnit = Tangents::kLaneUnit;
  int at = 0;
  for (; at + 4 * kUnit <= lanes; at += 4 * kUnit)
    sum_lanes<4 * kUnit>(entries, places, count, vectors + at, lanes, out + at);
  for (; at < lanes; at += kUnit)
    sum_lanes<kUnit>(entries, places, count, vectors + at, lanes, out + at);
}

auto block_of(double* arrays, int sites, int count) {
  return Eigen::Map<Eigen::MatrixXd, 0, Eigen::OuterStride<kSitesAtOnce>>(arrays, sites, count);
}

/// Room for so many arrays of kSitesAtOnce.
double* room_for(std::vector<double>& room, std::size_t arrays) {
  if (room.size() < arrays * kSitesAtOnce) room.resize(arrays * kSitesAtOnce);
  return room.data();
}

}  // namespace

GridField::GridField(GridSystem own) : system(std::move(own)) {
  const Grid& grid = system.grid;
  const std::vector<Feature>& features = system.features;
  stencils_.resize(features.size());
  for (int f = 0; f < std::ssize(features); ++f)
    is_read_.push_back(system.law->reads(system.weights, f));
  for (const bool is_read : {true, false}) {
    for (int f = 0; f < std::ssize(features); ++f) {
      if (is_read_[f] != is_read) continue;
      for (const Tap& tap : stencil_of(features[f], grid, system.radius)) {
        stencils_[f].emplace_back(place_among(sources_, {features[f].component, tap.offset}),
                                  tap.weight);
      }
    }
    if (is_read) read_ = static_cast<int>(sources_.size());
  }
  for (int site = 0; site < grid.sites(); ++site) {
    for (const Feature& source : sources_)
      places_.push_back(
          place_of({grid.place(site)[0] + source.shift[0], grid.place(site)[1] + source.shift[1]},
                   source.component));
    for (int c = 0; c < grid.components && grid.is_held(site); ++c)
      held_.push_back(site * grid.components + c);
  }
}

int GridField::place_of(Offset place, int component) {
  const Grid& grid = system.grid;
  for (int axis = 0; axis < grid.axes(); ++axis) {
    const int edge = std::clamp(place[axis], 0, grid.extent(axis) - 1);
    const End end = grid.end(axis, place[axis] > 0);
    if (edge == place[axis] || end == End::kJoined) continue;
    place[axis] = grid.extent(axis) > 1 ? 2 * edge - place[axis] : edge;
    const int image = place_of(place, component);
    if (end == End::kInsulated) return image;
    place[axis] = edge;
    ghosts_.push_back({image, place_of(place, component)});
    return grid.size() + static_cast<int>(ghosts_.size()) - 1;
  }
  return grid.site_at(place) * grid.components + component;
}

std::pair<const double*, const double*> GridField::with_ghosts(const double* in, int lanes) const {
  const std::ptrdiff_t size = system.grid.size();
  if (ghosts_.empty()) return {in, in + size};
  thread_local std::array<std::vector<double>, 2> room;
  for (const int part : {0, 1}) {
    const int width = part == 0 ? 1 : lanes;
    std::vector<double>& all = room[part];
    all.assign(in + part * size, in + (part + width) * size);
    for (const auto& [image, pivot] : ghosts_) {
      for (int lane = 0; lane < width; ++lane)
        all.push_back(2 * all[pivot * width + lane] - all[image * width + lane]);
    }
  }
  return {room[0].data(), room[1].data()};
}

void GridField::gather(const double* state, Range sites, double* features) const {
  gather_from(with_ghosts(state, 0).first, sites, features);
}

void GridField::gather_from(const double* state, Range sites, double* features) const {
  thread_local std::vector<double> room;
  const auto count = static_cast<int>(sources_.size());
  double* window = room_for(room, count);
  const int* place = places_.data() + std::ptrdiff_t{sites.first} * count;
  for (int i = 0; i < sites.count; ++i) {
    for (int k = 0; k < count; ++k) window[k * kSitesAtOnce + i] = state[*place++];
  }
  for (const auto& stencil : stencils_) {
    std::fill_n(features, sites.count, 0.0);
    for (const auto& [source, weight] : stencil)
      add_multiple(weight, window + source * kSitesAtOnce, sites.count, features);
    features += kSitesAtOnce;
  }
}

void GridField::evaluate(const Tangents& form, const double* in, double* out,
                         const double* linear) const {
  const Law& law = *system.law;
  const int outputs = law.dimension;
  const auto count = static_cast<int>(stencils_.size());
  const int lanes = form.lanes;
  thread_local std::vector<double> room;
  double* features = room_for(room, count + outputs * (1 + count) + read_);
  double* values = features + count * kSitesAtOnce;
  double* jacobian = values + outputs * kSitesAtOnce;
  double* entries = jacobian + outputs * count * kSitesAtOnce;
  const auto [state, vectors] = with_ghosts(in, lanes);
  for (int first = 0; first < system.grid.sites(); first += kSitesAtOnce) {
    const int sites = std::min(kSitesAtOnce, system.grid.sites() - first);
    gather_from(state, {first, sites}, features);
    for (int k = 0; lanes > 0 && k < outputs * count; ++k)
      std::fill_n(jacobian + k * kSitesAtOnce, sites, linear != nullptr ? -linear[k] : 0.0);
    law.add_to(system.weights, block_of(features, sites, count),
               block_of(values, sites, outputs).setZero(),
               block_of(jacobian, sites, lanes > 0 ? outputs * count : 0));
    double* products = out + form.size + std::ptrdiff_t{first} * outputs * lanes;
    for (int o = 0; o < outputs; ++o) {
      double* own = values + o * kSitesAtOnce;
      for (int f = 0; linear != nullptr && f < count; ++f)
        add_multiple(-linear[o * count + f], features + f * kSitesAtOnce, sites, own);
      for (int i = 0; i < sites; ++i) out[(first + i) * outputs + o] = own[i];
      if (lanes == 0) continue;
      std::fill_n(entries, read_ * kSitesAtOnce, 0.0);
      for (int f = 0; f < count; ++f) {
        if (!is_read_[f]) continue;
        for (const auto& [source, weight] : stencils_[f])
          add_multiple(weight, jacobian + (o * count + f) * kSitesAtOnce, sites,
                       entries + source * kSitesAtOnce);
      }
      for (int i = 0; i < sites; ++i)
        multiply_row(entries + i, places_.data() + (first + i) * sources_.size(), read_, vectors,
                     lanes, products + (i * outputs + o) * lanes);
    }
    if (form.first_weight >= 0)
      law.add_weight_jacobian(system.weights, block_of(features, sites, count),
                              products + form.first_weight, lanes);
  }
  for (const std::ptrdiff_t i : held_) {
    const double kept = system.step > 0 ? 1 : 0;
    out[i] = kept * in[i];
    for (auto at = form.size + i * lanes; at < form.size + (i + 1) * lanes; ++at)
      out[at] = kept * in[at];
  }
}

std::vector<double> GridField::linear_part(const Points& states) const {
  const auto count = static_cast<int>(stencils_.size());
  const int sites = system.grid.sites();
  std::vector<double> features(std::size_t(count) * kSitesAtOnce);
  Eigen::RowVectorXd sums = Eigen::RowVectorXd::Zero(system.law->dimension * count);
  for (std::size_t row = 0; row < states.size(); ++row) {
    for (int first = 0; first < sites; first += kSitesAtOnce) {
      const Range own{first, std::min(kSitesAtOnce, sites - first)};
      gather(states[row].data(), own, features.data());
      sums += system.law->evaluate(system.weights, block_of(features.data(), own.count, count))
                  .jacobians.colwise()
                  .sum();
    }
  }
  std::vector<double> linear(sums.size());
  for (int f = 0; f < count; ++f) {
    const int k = system.features[f].component * count + f;
    linear[k] = sums(k) / sites / static_cast<double>(states.size());
  }
  return linear;
}

Modes GridField::symbol(const std::vector<double>& linear) const {
  const Grid& grid = system.grid;
  Modes kernel(grid.size());
  for (std::size_t f = 0; f < stencils_.size(); ++f) {
    const int c = system.features[f].component;
    for (const auto& [source, weight] : stencils_[f]) {
      const Offset shift = sources_[source].shift;
      kernel[grid.site_at({-shift[0], -shift[1]}) * grid.components + c] +=
          linear[c * stencils_.size() + f] * weight;
    }
  }
  to_modes(kernel, grid.shape);
  return kernel;
}

double GridField::cost(int lanes) const {
  double taps = 0;
  for (const auto& stencil : stencils_) taps += static_cast<double>(stencil.size());
  return system.grid.sites() * (system.law->cost + 4.0 * read_ + 2 * taps) +
         system.grid.size() * (read_ + 4.0) * lanes;
}

}  // namespace nearflow
