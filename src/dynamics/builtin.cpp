// The systems that are written in C++.
#include "dynamics/builtin.hpp"

#include <Eigen/Core>

namespace nearflow {
namespace {

/// A block of states: a column for each variable, a row for each lane.
using Block = Eigen::Array<double, kBlock, Eigen::Dynamic>;
using In = Eigen::Map<const Block>;
using Out = Eigen::Map<Block>;

struct Lorenz63 {
  explicit Lorenz63(const Parameters& p)
      : sigma(p.at("sigma")), rho(p.at("rho")), beta(p.at("beta")) {}

  void field(In u, Out f) const {
    f.col(0) = sigma * (u.col(1) - u.col(0));
    f.col(1) = u.col(0) * (rho - u.col(2)) - u.col(1);
    f.col(2) = u.col(0) * u.col(1) - beta * u.col(2);
  }
  void tangent(In u, In v, Out dv) const {
    dv.col(0) = sigma * (v.col(1) - v.col(0));
    dv.col(1) = v.col(0) * (rho - u.col(2)) - u.col(0) * v.col(2) - v.col(1);
    dv.col(2) = v.col(0) * u.col(1) + u.col(0) * v.col(1) - beta * v.col(2);
  }
  double sigma, rho, beta;
};

struct HyperchaoticChen {
  explicit HyperchaoticChen(const Parameters& p)
      : a(p.at("a")), b(p.at("b")), c(p.at("c")), d(p.at("d")), r(p.at("r")) {}

  void field(In u, Out f) const {
    f.col(0) = a * (u.col(1) - u.col(0)) + u.col(3);
    f.col(1) = u.col(0) * (d - u.col(2)) + c * u.col(1);
    f.col(2) = u.col(0) * u.col(1) - b * u.col(2);
    f.col(3) = u.col(1) * u.col(2) + r * u.col(3);
  }
  void tangent(In u, In v, Out dv) const {
    dv.col(0) = a * (v.col(1) - v.col(0)) + v.col(3);
    dv.col(1) = v.col(0) * (d - u.col(2)) - u.col(0) * v.col(2) + c * v.col(1);
    dv.col(2) = v.col(0) * u.col(1) + u.col(0) * v.col(1) - b * v.col(2);
    dv.col(3) = v.col(1) * u.col(2) + u.col(1) * v.col(2) + r * v.col(3);
  }
  double a, b, c, d, r;
};

struct Lorenz96 {
  explicit Lorenz96(const Parameters& p) : forcing(p.at("F")) {}

  /// Calls visit(i - 2, i - 1, i, i + 1) round the ring.
  template <class Visit>
  static void around(Eigen::Index size, const Visit& visit) {
    for (Eigen::Index i = 0, left = size - 1, far = size - 2; i < size; far = left, left = i++) {
      visit(far, left, i, i + 1 < size ? i + 1 : 0);
    }
  }
  void field(In u, Out f) const {
    around(u.cols(), [&](auto far, auto left, auto i, auto right) {
      f.col(i) = (u.col(right) - u.col(far)) * u.col(left) - u.col(i) + forcing;
    });
  }
  static void tangent(In u, In v, Out dv) {
    around(u.cols(), [&](auto far, auto left, auto i, auto right) {
      dv.col(i) = (v.col(right) - v.col(far)) * u.col(left) +
                  (u.col(right) - u.col(far)) * v.col(left) - v.col(i);
    });
  }
  double forcing;
};

template <class Equations>
class CompiledField : public Dynamics {
 public:
  CompiledField(int size, const Parameters& parameters) : size_(size), equations_(parameters) {}

  int dimension() const override { return size_; }

  void evaluate(const double* in, double* out, int tangents, int /*lanes*/) const override {
    const In u(in, kBlock, size_);
    equations_.field(u, Out(out, kBlock, size_));
    for (int t = 1; t <= tangents; ++t) {
      const int offset = t * size_ * kBlock;
      equations_.tangent(u, In(in + offset, kBlock, size_), Out(out + offset, kBlock, size_));
    }
  }

 private:
  int size_;
  Equations equations_;
};

template <class Equations>
std::unique_ptr<Dynamics> compiled(int dimension, const Parameters& parameters) {
  return std::make_unique<CompiledField<Equations>>(dimension, parameters);
}

}  // namespace

const std::vector<Builtin>& builtins() {
  static const std::vector<Builtin> all = {
      {"lorenz63",
       {"x", "y", "z"},
       3,
       {{"sigma", 10}, {"rho", 28}, {"beta", 8.0 / 3}},
       compiled<Lorenz63>,
       {"sigma*({1} - {0})", "{0}*(rho - {2}) - {1}", "{0}*{1} - beta*{2}"}},
      {"chen",
       {"x", "y", "z", "w"},
       4,
       {{"a", 35}, {"b", 3}, {"c", 12}, {"d", 7}, {"r", 0.58}},
       compiled<HyperchaoticChen>,
       {"a*({1} - {0}) + {3}", "{0}*(d - {2}) + c*{1}", "{0}*{1} - b*{2}", "{1}*{2} + r*{3}"}},
      {"lorenz96", {}, 4, {{"F", 10}}, compiled<Lorenz96>, {"({3} - {0})*{1} - {2} + F"}},
  };
  return all;
}

}  // namespace nearflow
