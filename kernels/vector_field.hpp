// A vector field with tangents, on a block of points.
#pragma once

#include <memory>
#include <span>

#include "kernels/network.hpp"

namespace nearflow {

/// Double-precision code works on blocks of this many states, as [component][lane].
inline constexpr int kBlock = 16;

/// The arguments of VectorField::evaluate for one block.
struct BlockCall {
  const double* in;
  double* out;
  int lanes;
};

/// The right-hand side of du/dt = f(u) in double. It may be called from several threads at once.
class VectorField {
 public:
  virtual ~VectorField() = default;

  virtual int dimension() const = 0;

  /// `in` holds a block of states u followed by `tangents` blocks of vectors v. `out` gets f(u) and
  /// then each J(u) v. Only the first `lanes` lanes are needed, but the others may be written too.
  virtual void evaluate(const double* in, double* out, int tangents, int lanes) const = 0;

  /// Whether each call is so dear that all blocks should share it, on one thread.
  virtual bool takes_whole_batches() const { return false; }
  virtual void evaluate_together(std::span<const BlockCall> calls, int tangents) const {
    for (const BlockCall& call : calls) evaluate(call.in, call.out, tangents, call.lanes);
  }
};

/// A network as a vector field, in SIMD double precision.
std::unique_ptr<VectorField> make_network_field(const Network& network);

}  // namespace nearflow
