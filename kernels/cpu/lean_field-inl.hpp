// The network with a quarter of the memo, for tapes too long for the cache. It keeps only the
// results of the products between hidden layers, and its backward pass works the cheap rest out
// again.

class LeanField : public MlpField {
 public:
  explicit LeanField(const PackedNetwork<float>& network)
      : MlpField(network), scratch_(std::size_t(tile_) * activations_size()) {}

  std::vector<int> memo_arrays() const override {
    std::vector<int> arrays(depth_ - 1, width_);
    return arrays;
  }

  void forward(const float* state, float* slope, int count, Memo memo, bool /*remember*/) override {
    float* hidden = scratch_.data();
    first_layer(state, count, hidden);
    activate<1>(network_.layout.shape.activation, hidden, count * width_, hidden, 0);
    for (int layer = 1; layer < depth_; ++layer) {
      float* kept = memo.at((layer - 1) * width_);
      multiply(rows(hidden), network_.by_input(layer), count, width_, width_, kept,
               {network_.bias(layer), 0});
      activate<1>(network_.layout.shape.activation, kept, count * width_, hidden, 0);
    }
    project(hidden, count, width_, network_.weights(depth_), network_.bias(depth_), outputs_, slope,
            tile_);
  }

  void backward(const float* state, const float* slope_adjoint, float* state_adjoint, int count,
                Memo memo, float* gradient) override {
    const Memo full{scratch_.data(), count};
    first_layer(state, count, full.data);
    for (int layer = 0; layer < depth_; ++layer) {
      activate<2>(network_.layout.shape.activation,
                  layer == 0 ? full.data : memo.at((layer - 1) * width_), count * width_,
                  activation(full, layer, 0), count * width_);
    }
    MlpField::backward(state, slope_adjoint, state_adjoint, count, full, gradient);
  }

 private:
  void first_layer(const float* state, int count, float* out) const {
    multiply(by_sample(state), network_.by_input(0), count, dimension_, width_, out,
             {network_.bias(0), 0});
  }

  Buffer<float> scratch_;
};
