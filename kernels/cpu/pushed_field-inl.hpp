// The neighbourhood ODE by pushing each perturbation through the network to second order. This is
// the cheaper way where the dimension is large or the neighbours are few.

class PushedField : public MlpField {
 public:
  PushedField(const PackedNetwork<float>& network, int neighbors)
      : MlpField(network, neighbors),
        neighbors_(neighbors),
        block_(kTile * width_),
        scratch_(std::size_t{4} * block_),
        injected_(std::size_t(depth_) * block_) {}

  std::vector<int> memo_arrays() const override {
    std::vector<int> arrays = MlpField::memo_arrays();
    arrays.resize(arrays.size() + std::size_t{2} * neighbors_ * depth_, width_);
    return arrays;
  }

  void forward(const float* state, float* slope, int count, Memo memo, bool remember) override {
    MlpField::forward(state, slope, count, memo, remember);
    for (int neighbor = 0; neighbor < neighbors_; ++neighbor) {
      const int offset = (neighbor + 1) * dimension_ * kTile;
      const int k = remember ? neighbor : 0;
      multiply(by_sample(state + offset), network_.by_input(0), count, dimension_, width_,
               change(memo, k, 0, 0));
      std::fill_n(change(memo, k, 0, 1), count * width_, 0.0F);
      for (int layer = 0; layer < depth_; ++layer) {
        activate_changes(memo, k, layer, count);
        for (int order = 0; order < 2 && layer + 1 < depth_; ++order) {
          multiply(rows(output(order)), network_.by_input(layer + 1), count, width_, width_,
                   change(memo, k, layer + 1, order));
        }
      }
      project<float>(output(0), count, width_, network_.weights(depth_), nullptr, dimension_,
                     slope + offset, kTile);
    }
  }

  void backward(const float* state, const float* slope_adjoint, float* state_adjoint, int count,
                Memo memo, float* gradient) override {
    const PackedLayout& layout = network_.layout;
    std::fill(injected_.begin(), injected_.end(), 0.0F);
    for (int k = 0; k < neighbors_; ++k) {
      const int offset = (k + 1) * dimension_ * kTile;
      for (int layer = depth_ - 1; layer >= 0; --layer) {
        const bool last = layer == depth_ - 1;
        const int outputs = last ? dimension_ : width_;
        activate_changes(memo, k, layer, count);
        for (int order = 0; order < (last ? 1 : 2); ++order) {
          const Factor<float> above = last ? by_sample(slope_adjoint + offset) : rows(bar(order));
          add_outer_products(above, output(order), count, outputs, width_,
                             gradient + layout.weights(layer + 1));
          multiply(above, network_.weights(layer + 1), count, outputs, width_, output(order));
        }
        pull_back_changes(memo, k, layer, count, output(0), output(last ? 0 : 1));
      }
      add_outer_products(by_sample(state + offset), bar(0), count, dimension_, width_, gradient);
      project<float>(bar(0), count, width_, network_.weights(0), nullptr, dimension_,
                     state_adjoint + offset, kTile);
    }
    backward_with(injected_.data(), state, slope_adjoint, state_adjoint, count, memo, gradient);
  }

 private:
  /// The first-order (0) or second-order (1) change of a layer's pre-activations.
  float* change(Memo memo, int k, int layer, int order) const {
    return memo.at(activations_size() + ((k * depth_ + layer) * 2 + order) * width_);
  }
  float* output(int order) { return &scratch_[std::size_t(order) * block_]; }
  float* bar(int order) { return output(2 + order); }

  /// The changes after the activation. The last layer needs only their sum, in output(0).
  void activate_changes(Memo memo, int k, int layer, int count) {
    const float* first = change(memo, k, layer, 0);
    const float* second = change(memo, k, layer, 1);
    const float* g1 = activation(memo, layer, 1);
    const float* g2 = activation(memo, layer, 2);
    float* linear = output(0);
    float* quadratic = output(1);
    const bool last = layer == depth_ - 1;
    for (int i = 0, size = count * width_; i < size; i += kLanes) {
      const V a = load(first + i);
      const V curved =
          hn::MulAdd(splat(0.5F) * load(g2 + i), a * a, load(g1 + i) * load(second + i));
      store(hn::MulAdd(load(g1 + i), a, last ? curved : splat(0.0F)), linear + i);
      store(curved, quadratic + i);
    }
  }

  void pull_back_changes(Memo memo, int k, int layer, int count, const float* linear_adjoint,
                         const float* quadratic_adjoint) {
    const float* first = change(memo, k, layer, 0);
    const float* second = change(memo, k, layer, 1);
    const float* g1 = activation(memo, layer, 1);
    const float* g2 = activation(memo, layer, 2);
    const float* g3 = activation(memo, layer, 3);
    float* injected = &injected_[std::size_t(layer) * block_];
    float* first_adjoint = bar(0);
    float* second_adjoint = bar(1);
    for (int i = 0, size = count * width_; i < size; i += kLanes) {
      const V a = load(first + i);
      const V linear = load(linear_adjoint + i);
      const V quadratic = load(quadratic_adjoint + i);
      store(hn::MulAdd(load(g2 + i), a * quadratic, load(g1 + i) * linear), first_adjoint + i);
      store(load(g1 + i) * quadratic, second_adjoint + i);
      add_to(injected + i,
             hn::MulAdd(load(g2 + i), hn::MulAdd(a, linear, load(second + i) * quadratic),
                        splat(0.5F) * load(g3 + i) * a * a * quadratic));
    }
  }

  const int neighbors_;
  const int block_;
  Buffer<float> scratch_;
  Buffer<float> injected_;
};
