// Tsitouras' 5(4) Runge-Kutta pair (Comput. Math. Appl. 62, 2011): tableau, interpolant and step
// control. Host and device code share this file, so it uses nothing beyond <cmath>.
#pragma once

#include <cmath>

#ifdef __CUDACC__
#define NEARFLOW_PORTABLE __host__ __device__
#else
#define NEARFLOW_PORTABLE
#endif

namespace nearflow {

struct Tolerances {
  double relative = 1e-4;
  double absolute = 1e-6;
  int max_steps = 256;  ///< Accepted and rejected steps of one solve.
};

namespace tsit5 {

inline constexpr int kStages = 7;

/// Stage i starts from y + h sum_j a[i][j] k_j. The last stage's start is the step's result, so its
/// slope is the next step's first. The error estimate is h sum_j error[j] k_j.
template <class Real>
struct Tableau {
  Real a[kStages][kStages - 1] = {
      {},
      {Real(0.161)},
      {Real(-0.008480655492356989), Real(0.335480655492357)},
      {Real(2.8971530571054935), Real(-6.359448489975075), Real(4.3622954328695815)},
      {Real(5.325864828439257), Real(-11.748883564062828), Real(7.4955393428898365),
       Real(-0.09249506636175525)},
      {Real(5.86145544294642), Real(-12.92096931784711), Real(8.159367898576159),
       Real(-0.071584973281401), Real(-0.028269050394068383)},
      {Real(0.09646076681806523), Real(0.01), Real(0.4798896504144996), Real(1.379008574103742),
       Real(-3.290069515436081), Real(2.324710524099774)}};
  Real error[kStages] = {Real(0.0017800110522257714),
                         Real(0.0008164344596567469),
                         Real(-0.007880878010261996),
                         Real(0.1447110071732629),
                         Real(-0.5823571654525552),
                         Real(0.45808210592918697),
                         Real(-1.0 / 66)};
};

/// The fourth-order interpolant: y(t + theta h) = y + h sum_j weights[j] k_j.
template <class Real>
NEARFLOW_PORTABLE inline void interpolation_weights(Real theta, Real* weights, int stride = 1) {
  const Real square = theta * theta;
  weights[0] = Real(-1.0530884977290216) * theta * (theta - Real(1.3299890189751412)) *
               (square - Real(1.4364028541716351) * theta + Real(0.7139816917074209));
  weights[stride] = Real(0.1017) * square *
                    (square - Real(2.1966568338249754) * theta + Real(1.2949852507374631));
  weights[2 * stride] = Real(2.490627285651253) * square *
                        (square - Real(2.3853564547206165) * theta + Real(1.5780346820809248));
  weights[3 * stride] = Real(-16.548102889244902) * square * (theta - Real(1.2171292729553325)) *
                        (theta - Real(0.6162040603780009));
  weights[4 * stride] = Real(47.37952196281928) * square * (theta - Real(1.2030712083723627)) *
                        (theta - Real(0.6580472926535473));
  weights[5 * stride] =
      Real(-34.87065786149661) * square * (theta - Real(1.2)) * (theta - Real(2.0 / 3));
  weights[6 * stride] = Real(2.5) * square * (theta - 1) * (theta - Real(0.6));
}

/// The next step over this one, from the scaled error and from error^(-1/5). A step is accepted
/// where its error is below one; an error that is not a number shrinks it most.
template <class Real>
NEARFLOW_PORTABLE inline Real step_factor(Real error, Real inverse_fifth_root) {
  const Real factor = Real(0.9) * inverse_fifth_root;
  const Real least = error < 1 ? Real(1) : Real(0.2);
  const Real most = error < 1 ? Real(10) : Real(0.9);
  return factor > most ? most : (factor > least ? factor : least);
}

/// Hairer's rule, first half: the Euler step that probes the second derivative.
template <class Real>
NEARFLOW_PORTABLE inline Real probing_step(Real state_norm, Real slope_norm) {
  return state_norm < Real(1e-5) || slope_norm < Real(1e-5) ? Real(1e-6)
                                                            : Real(0.01) * state_norm / slope_norm;
}

/// Hairer's rule, second half.
template <class Real>
NEARFLOW_PORTABLE inline Real first_step(Real probe, Real slope_norm, Real curvature_norm) {
  const Real largest = std::fmax(slope_norm, curvature_norm);
  const Real step = largest <= Real(1e-15) ? std::fmax(Real(1e-6), probe * Real(1e-3))
                                           : std::pow(Real(0.01) / largest, Real(0.2));
  return std::fmin(100 * probe, step);
}

/// Where one trajectory stands in time. Time is kept in double, for long rollouts.
struct Clock {
  double now = 0;
  double next = 0;  ///< The end of the step to try.

  /// Aims the next step, which never passes `end` or stops just short of it.
  NEARFLOW_PORTABLE void aim(double step, double end, bool accepted = true) {
    next = now + step;
    if (next > end * (1 - 1e-12)) next = accepted ? end : now + (end - now) / 2;
  }

  /// Accepts or rejects the step just tried, and aims the next.
  template <class Real>
  NEARFLOW_PORTABLE void advance(Real error, double end) {
    const double step = (next - now) * step_factor(error, std::pow(error, Real(-0.2)));
    if (error < 1) now = next;
    aim(step, end, error < 1);
  }
};

}  // namespace tsit5
}  // namespace nearflow
