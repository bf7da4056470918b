// dw/dt = J w + H[w, w] / 2 for every perturbation of a tile, as a polynomial in w. Its terms are
// w_j, then w_j w_k for j <= k, and its coefficients lie as [term][output][kTile].

constexpr int quadratic_terms(int dimension) { return dimension * (dimension + 3) / 2; }

template <class Dim>
void apply_quadratic(Dim dim, const float* coefficients, const float* perturbations, float* slopes,
                     int neighbors, int count) {
  const int d = dim();
  for (int lane = 0; lane < count; lane += kLanes) {
    for (int n = 0; n < neighbors; ++n) {
      const int offset = n * d * kTile + lane;
      const float* coefficient = coefficients + lane;
      V w[Dim::kCapacity];
      V sums[Dim::kCapacity];
      for (int j = 0; j < d; ++j) {
        w[j] = load(perturbations + offset + j * kTile);
        sums[j] = splat(0.0F);
      }
      const auto add_term = [&](V term) HWY_ATTR {
        for (int o = 0; o < d; ++o, coefficient += kTile) {
          sums[o] = hn::MulAdd(load(coefficient), term, sums[o]);
        }
      };
#pragma GCC unroll 6
      for (int j = 0; j < d; ++j) add_term(w[j]);
#pragma GCC unroll 6
      for (int j = 0; j < d; ++j) {
#pragma GCC unroll 6
        for (int k = j; k < d; ++k) add_term(w[j] * w[k]);
      }
      for (int o = 0; o < d; ++o) store(sums[o], slopes + offset + o * kTile);
    }
  }
}

/// Writes the perturbations' adjoints, and replaces each coefficient by its own.
template <class Dim>
void pull_back_quadratic(Dim dim, float* coefficients, const float* perturbations,
                         const float* slope_adjoints, float* adjoints, int neighbors, int count) {
  const int d = dim();
  for (int lane = 0; lane < count; lane += kLanes) {
    float* coefficient = coefficients + lane;
    // k < 0 is the linear term, which comes first and so starts the adjoint of w_j.
    const auto pull_term = [&](int j, int k) HWY_ATTR {
      V values[Dim::kCapacity];
      V sums[Dim::kCapacity];
      for (int o = 0; o < d; ++o) {
        values[o] = load(coefficient + o * kTile);
        sums[o] = splat(0.0F);
      }
      for (int n = 0, offset = lane; n < neighbors; ++n, offset += d * kTile) {
        const V w_j = load(perturbations + offset + j * kTile);
        const V w_k = k < 0 ? splat(1.0F) : load(perturbations + offset + k * kTile);
        V term_adjoint = splat(0.0F);
        for (int o = 0; o < d; ++o) {
          const V above = load(slope_adjoints + offset + o * kTile);
          sums[o] = hn::MulAdd(above, w_j * w_k, sums[o]);
          term_adjoint = hn::MulAdd(above, values[o], term_adjoint);
        }
        if (k < 0) {
          store(term_adjoint, adjoints + offset + j * kTile);
        } else {
          add_to(adjoints + offset + j * kTile, term_adjoint * w_k);
          add_to(adjoints + offset + k * kTile, term_adjoint * w_j);
        }
      }
      for (int o = 0; o < d; ++o, coefficient += kTile) store(sums[o], coefficient);
    };
    for (int j = 0; j < d; ++j) pull_term(j, -1);
    for (int j = 0; j < d; ++j) {
      for (int k = j; k < d; ++k) pull_term(j, k);
    }
  }
}
