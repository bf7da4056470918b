// The neighbourhood ODE from the Jacobian and Hessian at each centre, whose cost does not grow with
// the number of neighbours. With z_l the pre-activations of hidden layer l and g the activation:
//   A_l = dz_l/du,   Q_l = df/dg(z_l)        (d rows each, carried up and down the network)
//   J[o,j]   = sum_i Q_l[o,i] g'(z_li) A_l[j,i]                     for any l
//   H[o,j,k] = sum_l sum_i Q_l[o,i] g''(z_li) A_l[j,i] A_l[k,i]

template <class Dim>
class HessianField : public MlpField {
 public:
  HessianField(const PackedNetwork<float>& network, int neighbors, Dim dim)
      : MlpField(network, neighbors),
        dim_(dim),
        neighbors_(neighbors),
        frame_size_(dimension_ * width_),
        coefficient_count_(round_up(quadratic_terms(dimension_) * dimension_, 16)),
        scaled_(std::size_t{kTile} * frame_size_),
        frame_adjoints_(scaled_.size() * 2 * depth_),
        injected_(std::size_t{kTile} * width_ * depth_),
        curved_(std::size_t(frame_size_) * depth_),
        partial_sums_(std::size_t(coefficient_count_) * kLanes),
        coefficients_(std::size_t{kTile} * coefficient_count_) {}

  std::vector<int> memo_arrays() const override {
    std::vector<int> arrays = MlpField::memo_arrays();
    arrays.push_back(coefficient_count_);
    arrays.resize(arrays.size() + std::size_t{2} * (depth_ - 1), frame_size_);
    return arrays;
  }

  void forward(const float* state, float* slope, int count, Memo memo, bool remember) override {
    MlpField::forward(state, slope, count, memo, remember);
    for (int layer = 1; layer < depth_; ++layer) carry(memo, kUp, layer - 1, layer, count);
    for (int layer = depth_ - 1; layer > 0; --layer) carry(memo, kDown, layer, layer - 1, count);
    for (int centre = 0; centre < count; ++centre) form_coefficients(memo, centre);
    spread_coefficients(memo, count);
    const int offset = dimension_ * kTile;
    apply_quadratic(dim_, coefficients_.data(), state + offset, slope + offset, neighbors_, count);
  }

  void backward(const float* state, const float* slope_adjoint, float* state_adjoint, int count,
                Memo memo, float* gradient) override {
    spread_coefficients(memo, count);
    const int offset = dimension_ * kTile;
    pull_back_quadratic(dim_, coefficients_.data(), state + offset, slope_adjoint + offset,
                        state_adjoint + offset, neighbors_, count);
    for (int centre = 0; centre < count; ++centre) {
      for (int layer = 0; layer < depth_; ++layer) pull_back_coefficients(memo, centre, layer);
    }
    for (int layer = 1; layer < depth_; ++layer) {
      carry_back(memo, kDown, layer, layer - 1, count, gradient);
    }
    for (int layer = depth_ - 1; layer > 0; --layer) {
      carry_back(memo, kUp, layer - 1, layer, count, gradient);
    }
    add_over_centres(frame_adjoint(kUp, 0), count, gradient);
    add_over_centres(frame_adjoint(kDown, depth_ - 1), count,
                     gradient + network_.layout.weights(depth_));
    backward_with(injected_.data(), state, slope_adjoint, state_adjoint, count, memo, gradient);
  }

 private:
  enum Direction { kUp, kDown };  // A and Q

  /// A_0 and the last Q are weight matrices, shared by all centres. The others are in the memo.
  const float* frame(Memo memo, Direction direction, int layer, int centre) const {
    if (direction == kUp && layer == 0) return network_.weights(0);
    if (direction == kDown && layer == depth_ - 1) return network_.weights(depth_);
    return stored_frames(memo, direction, layer) + centre * frame_size_;
  }
  float* stored_frames(Memo memo, Direction direction, int layer) const {
    const int index = direction == kUp ? 2 * (layer - 1) : 2 * layer + 1;
    return memo.at(activations_size() + coefficient_count_ + index * frame_size_);
  }
  float* frame_adjoint(Direction direction, int layer) {
    return &frame_adjoints_[(2 * layer + direction) * scaled_.size()];
  }

  /// scaled_ = the frames of `layer`, times the activation's slope.
  void scale(Memo memo, Direction direction, int layer, int count) {
    const int width = width_;
    for (int centre = 0; centre < count; ++centre) {
      const float* from = frame(memo, direction, layer, centre);
      const float* slopes = activation(memo, layer, 1) + centre * width;
      float* to = scaled_.data() + centre * frame_size_;
      for (int unit = 0; unit < width; unit += kLanes) {
        const V g1 = load(slopes + unit);
        for (int j = 0; j < dim_(); ++j)
          store(g1 * load(from + j * width + unit), to + j * width + unit);
      }
    }
  }

  void carry(Memo memo, Direction direction, int from, int to, int count) {
    scale(memo, direction, from, count);
    multiply(rows(scaled_.data()),
             direction == kUp ? network_.by_input(to) : network_.weights(from), count * dimension_,
             width_, width_, stored_frames(memo, direction, to));
  }

  void carry_back(Memo memo, Direction direction, int from, int to, int count, float* gradient) {
    const int width = width_;
    const bool up = direction == kUp;
    const float* above = frame_adjoint(direction, to);
    float* scaled = scaled_.data();
    scale(memo, direction, from, count);
    add_outer_products(rows(up ? above : scaled), up ? scaled : above, count * dimension_, width,
                       width, gradient + network_.layout.weights(std::max(from, to)));
    multiply(rows(above), up ? network_.weights(to) : network_.by_input(from), count * dimension_,
             width, width, scaled);
    for (int centre = 0; centre < count; ++centre, scaled += frame_size_) {
      const float* source = frame(memo, direction, from, centre);
      float* adjoint = frame_adjoint(direction, from) + centre * frame_size_;
      const float* g1 = activation(memo, from, 1) + centre * width;
      const float* g2 = activation(memo, from, 2) + centre * width;
      float* injected = injected_.data() + (from * kTile + centre) * width;
      for (int unit = 0; unit < width; unit += kLanes) {
        const V slope = load(g1 + unit);
        V slope_adjoint = splat(0.0F);
        for (int j = 0, at = unit; j < dim_(); ++j, at += width) {
          const V value = load(scaled + at);
          slope_adjoint = hn::MulAdd(value, load(source + at), slope_adjoint);
          store(hn::MulAdd(slope, value, load(adjoint + at)), adjoint + at);
        }
        add_to(injected + unit, load(g2 + unit) * slope_adjoint);
      }
    }
  }

  void add_over_centres(const float* frames, int count, float* sum) const {
    for (int i = 0, size = frame_size_; i < size; i += kLanes) {
      V total = load(sum + i);
      for (int centre = 0; centre < count; ++centre) total += load(frames + centre * size + i);
      store(total, sum + i);
    }
  }

  /// Writes the polynomial of one centre to the memo, as [term][output].
  void form_coefficients(Memo memo, int centre) {
    const int d = dim_();
    const int width = width_;
    const int depth = depth_;
    const float* up[kMaxDepth];
    for (int layer = 0; layer < depth; ++layer) {
      up[layer] = frame(memo, kUp, layer, centre);
      const float* down = frame(memo, kDown, layer, centre);
      const float* g2 = activation(memo, layer, 2) + centre * width;
      float* curved = curved_.data() + layer * d * width;
      for (int unit = 0; unit < width; unit += kLanes) {
        const V bend = load(g2 + unit);
        for (int o = 0, at = unit; o < d; ++o, at += width)
          store(bend * load(down + at), curved + at);
      }
    }
    float* partial = partial_sums_.data();
    V sums[Dim::kCapacity];
    const auto accumulate = [&](const float* left, const float* right,
                                const float* outputs) HWY_ATTR {
      for (int unit = 0; unit < width; unit += kLanes) {
        const V product = load(left + unit) * load(right + unit);
        for (int o = 0; o < d; ++o)
          sums[o] = hn::MulAdd(product, load(outputs + o * width + unit), sums[o]);
      }
    };
    const auto finish_term = [&]() HWY_ATTR {
      for (int o = 0; o < d; ++o, partial += kLanes)
        store(std::exchange(sums[o], splat(0.0F)), partial);
    };
    for (int o = 0; o < d; ++o) sums[o] = splat(0.0F);
    for (int j = 0; j < d; ++j) {
      accumulate(activation(memo, depth - 1, 1) + centre * width, up[depth - 1] + j * width,
                 network_.weights(depth));
      finish_term();
    }
    for (int j = 0; j < d; ++j) {
      for (int k = j; k < d; ++k) {
        for (int layer = 0; layer < depth; ++layer) {
          accumulate(up[layer] + j * width, up[layer] + k * width,
                     curved_.data() + layer * d * width);
        }
        if (j == k) {
          for (int o = 0; o < d; ++o) sums[o] *= splat(0.5F);
        }
        finish_term();
      }
    }
    float* out = memo.at(activations_size()) + centre * coefficient_count_;
    for (int first = 0; first < coefficient_count_; first += kLanes) {
      V vectors[kLanes];
      for (int i = 0; i < kLanes; ++i)
        vectors[i] = load(partial_sums_.data() + (first + i) * kLanes);
      store(sum_each<float>(vectors), out + first);
    }
  }

  /// From a row for each centre to a lane for each.
  void spread_coefficients(Memo memo, int count) {
    const float* from = memo.at(activations_size());
    const int used = quadratic_terms(dim_()) * dim_();
    for (int centre = 0; centre < count; ++centre, from += coefficient_count_) {
      for (int i = 0; i < used; ++i) coefficients_[i * kTile + centre] = from[i];
    }
  }

  /// Starts the adjoints of one layer's frames and pre-activations from those of J and H.
  void pull_back_coefficients(Memo memo, int centre, int layer) {
    const int d = dim_();
    const int width = width_;
    const float* up = frame(memo, kUp, layer, centre);
    const float* down = frame(memo, kDown, layer, centre);
    float* up_adjoint = frame_adjoint(kUp, layer) + centre * frame_size_;
    float* down_adjoint = frame_adjoint(kDown, layer) + centre * frame_size_;
    float* injected = injected_.data() + (layer * kTile + centre) * width;
    const float* jacobian_adjoint = coefficients_.data() + centre;
    for (int unit = 0; unit < width; unit += kLanes) {
      const auto derivative = [&](int order) HWY_ATTR {
        return load(activation(memo, layer, order) + centre * width + unit);
      };
      const V g2 = derivative(2);
      V a[Dim::kCapacity];
      V q[Dim::kCapacity];
      V a_bar[Dim::kCapacity];
      V q_bar[Dim::kCapacity];
      for (int j = 0; j < d; ++j) {
        a[j] = load(up + j * width + unit);
        q[j] = load(down + j * width + unit);
        a_bar[j] = q_bar[j] = splat(0.0F);
      }
      const float* above = jacobian_adjoint + d * d * kTile;
      // Adds above[o] * term to q_bar[o], and returns the sum of above[o] * q[o].
      const auto pull_term = [&](V term) HWY_ATTR {
        V term_adjoint = splat(0.0F);
        for (int o = 0; o < d; ++o, above += kTile) {
          q_bar[o] = hn::MulAdd(splat(*above), term, q_bar[o]);
          term_adjoint = hn::MulAdd(splat(*above), q[o], term_adjoint);
        }
        return term_adjoint;
      };
#pragma GCC unroll 6
      for (int j = 0; j < d; ++j) {
        a_bar[j] = hn::MulAdd(pull_term(splat(0.5F) * a[j] * a[j]), a[j], a_bar[j]);
#pragma GCC unroll 6
        for (int k = j + 1; k < d; ++k) {
          const V term_adjoint = pull_term(a[j] * a[k]);
          a_bar[j] = hn::MulAdd(term_adjoint, a[k], a_bar[j]);
          a_bar[k] = hn::MulAdd(term_adjoint, a[j], a_bar[k]);
        }
      }
      V z_bar = splat(0.0F);
      for (int j = 0; j < d; ++j) {
        z_bar = hn::MulAdd(q_bar[j], q[j], z_bar);
        a_bar[j] *= g2;
        q_bar[j] *= g2;
      }
      z_bar *= derivative(3);
      if (layer == depth_ - 1) {
        const V g1 = derivative(1);
        above = jacobian_adjoint;
#pragma GCC unroll 6
        for (int j = 0; j < d; ++j) {
          const V term_adjoint = pull_term(g1 * a[j]);
          a_bar[j] = hn::MulAdd(term_adjoint, g1, a_bar[j]);
          z_bar = hn::MulAdd(term_adjoint * a[j], g2, z_bar);
        }
      }
      store(z_bar, injected + unit);
      for (int j = 0; j < d; ++j) {
        store(a_bar[j], up_adjoint + j * width + unit);
        store(q_bar[j], down_adjoint + j * width + unit);
      }
    }
  }

  const Dim dim_;
  const int neighbors_;
  const int frame_size_;
  const int coefficient_count_;
  Buffer<float> scaled_;
  Buffer<float> frame_adjoints_;
  Buffer<float> injected_;
  Buffer<float> curved_;  ///< Q_l g''(z_l) of one centre
  Buffer<float> partial_sums_;
  Buffer<float> coefficients_;
};
