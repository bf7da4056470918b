// Compiles the network's fields for every instruction set, and picks one at run time.
#include <algorithm>
#include <array>
#include <cstdint>
#include <limits>
#include <numbers>
#include <utility>

#include "kernels/cpu/tile.hpp"
#include "kernels/vector_field.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/cpu/fields.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace nearflow::cpu::HWY_NAMESPACE {
namespace {
// clang-format off
#include "kernels/cpu/simd-inl.hpp"
#include "kernels/cpu/dense-inl.hpp"
#include "kernels/cpu/activation-inl.hpp"
#include "kernels/cpu/mlp_field-inl.hpp"
#include "kernels/cpu/lean_field-inl.hpp"
#include "kernels/cpu/ring_field-inl.hpp"
#include "kernels/cpu/pushed_field-inl.hpp"
#include "kernels/cpu/quadratic-inl.hpp"
#include "kernels/cpu/hessian_field-inl.hpp"
#include "kernels/cpu/tangent_field-inl.hpp"
// clang-format on

/// Compares multiply-adds for one centre.
bool hessian_is_cheaper(const PackedLayout& layout, int neighbors) {
  const double d = layout.shape.dimension;
  const double width = layout.width;
  const double product = (layout.shape.depth - 1) * width * width;
  const double coefficients = d * quadratic_terms(layout.shape.dimension);
  return 2 * d * product + 2 * coefficients * (layout.shape.depth * width + neighbors) <
         neighbors * (2 * product + 2 * (d + 4) * width);
}

std::unique_ptr<TileField> new_tile_field(const PackedNetwork<float>& network,
                                          const TileProblem& problem) {
  const int neighbors = problem.neighbors;
  std::unique_ptr<TileField> field;
  if (neighbors == 0) {
    field =
        problem.lean ? std::make_unique<LeanField>(network) : std::make_unique<MlpField>(network);
    if (network.layout.shape.radius > 0)
      field = std::make_unique<RingField>(network, std::move(field));
    return field;
  }
  if (!hessian_is_cheaper(network.layout, neighbors)) {
    return std::make_unique<PushedField>(network, neighbors);
  }
  with_dimension(network.layout.shape.dimension, [&](auto dim) HWY_ATTR {
    field = std::make_unique<HessianField<decltype(dim)>>(network, neighbors, dim);
  });
  return field;
}

std::unique_ptr<VectorField> new_tangent_field(const Network& network) {
  return std::make_unique<TangentField>(network);
}

}  // namespace
}  // namespace nearflow::cpu::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace nearflow::cpu {

HWY_EXPORT(new_tile_field);
HWY_EXPORT(new_tangent_field);

std::unique_ptr<TileField> make_tile_field(const PackedNetwork<float>& network,
                                           const TileProblem& problem) {
  return HWY_DYNAMIC_DISPATCH(new_tile_field)(network, problem);
}

std::unique_ptr<VectorField> make_tangent_field(const Network& network) {
  return HWY_DYNAMIC_DISPATCH(new_tangent_field)(network);
}

}  // namespace nearflow::cpu

std::unique_ptr<nearflow::VectorField> nearflow::make_network_field(const Network& network) {
  return cpu::make_tangent_field(network);
}
#endif
