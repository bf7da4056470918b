#pragma once

#include <memory>

#include "kernels/network.hpp"

namespace nearflow {

/// Double-precision code works on blocks of this many states, as [component][lane].
inline constexpr int kBlock = 16;

/// The right-hand side of du/dt = f(u) in double. It may be called from several threads at once.
class VectorField {
 public:
  virtual ~VectorField() = default;

  virtual int dimension() const = 0;

  /// `in` holds a block of states u followed by `tangents` blocks of vectors v. `out` gets f(u) and
  /// then each J(u) v. Only the first `lanes` lanes are needed, but the others may be written too.
  virtual void evaluate(const double* in, double* out, int tangents, int lanes) const = 0;
};

/// A network as a vector field, in SIMD double precision.
std::unique_ptr<VectorField> make_network_field(const Network& network);

}  // namespace nearflow
