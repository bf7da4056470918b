// Compiles the tile solver for every instruction set, and picks one at run time.
#include "kernels/cpu/tape.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/cpu/solver.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace nearflow::cpu::HWY_NAMESPACE {
namespace {
#include "kernels/cpu/simd-inl.hpp"
#include "kernels/cpu/solver-inl.hpp"

std::unique_ptr<TileSolver> new_solver(const PackedNetwork<float>& network,
                                       const TileProblem& problem) {
  return std::make_unique<Solver>(network, problem);
}

}  // namespace
}  // namespace nearflow::cpu::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace nearflow::cpu {

HWY_EXPORT(new_solver);

std::unique_ptr<TileSolver> make_tile_solver(const PackedNetwork<float>& network,
                                             const TileProblem& problem) {
  return HWY_DYNAMIC_DISPATCH(new_solver)(network, problem);
}

}  // namespace nearflow::cpu
#endif
