// The network itself on a tile. The neighbourhood fields build on it.

class MlpField : public TileField {
 public:
  /// The memo holds each layer's activation with one derivative, or three for neighbourhoods.
  explicit MlpField(const PackedNetwork<float>& network, int neighbors = 0)
      : network_(network),
        dimension_(network.layout.shape.inputs(0)),
        outputs_(network.layout.shape.outputs(network.layout.shape.depth)),
        width_(network.layout.width),
        depth_(network.layout.shape.depth),
        tile_(neighbors > 0 ? kTile : kWideTile),
        orders_(neighbors > 0 ? 4 : 2),
        adjoint_(std::size_t(tile_) * width_),
        next_adjoint_(adjoint_.size()) {}

  std::vector<int> memo_arrays() const override {
    std::vector<int> arrays(std::size_t(depth_) * orders_, width_);
    return arrays;
  }

  void forward(const float* state, float* slope, int count, Memo memo, bool remember) override {
    Factor<float> input = by_sample(state);
    for (int layer = 0; layer < depth_; ++layer) {
      float* hidden = activation(memo, layer, 0);
      multiply(input, network_.by_input(layer), count, layer == 0 ? dimension_ : width_, width_,
               hidden, {network_.bias(layer), 0});
      const std::ptrdiff_t stride = activation(memo, layer, 1) - hidden;
      if (orders_ > 2) {
        activate<4>(network_.layout.shape.activation, hidden, count * width_, hidden, stride);
      } else if (remember) {
        activate<2>(network_.layout.shape.activation, hidden, count * width_, hidden, stride);
      } else {
        activate<1>(network_.layout.shape.activation, hidden, count * width_, hidden, stride);
      }
      input = rows(hidden);
    }
    project(input.data, count, width_, network_.weights(depth_), network_.bias(depth_), outputs_,
            slope, tile_);
  }

  void backward(const float* state, const float* slope_adjoint, float* state_adjoint, int count,
                Memo memo, float* gradient) override {
    backward_with(nullptr, state, slope_adjoint, state_adjoint, count, memo, gradient);
  }

 protected:
  /// `injected` ([layer][kTile][width], or null) adds to the adjoints of the pre-activations.
  void backward_with(const float* injected, const float* state, const float* slope_adjoint,
                     float* state_adjoint, int count, Memo memo, float* gradient) {
    const PackedLayout& layout = network_.layout;
    for (int o = 0; o < outputs_; ++o) {
      V sum = splat(0.0F);
      for (int i = 0; i < count; i += kLanes) {
        sum += hn::IfThenElseZero(hn::FirstN(Tag<float>(), std::min(count - i, kLanes)),
                                  load(slope_adjoint + o * tile_ + i));
      }
      gradient[layout.bias(depth_) + o] += hn::GetLane(hn::SumOfLanes(Tag<float>(), sum));
    }
    Factor<float> above = by_sample(slope_adjoint);
    for (int layer = depth_ - 1; layer >= 0; --layer) {
      const int outputs = layer == depth_ - 1 ? outputs_ : width_;
      std::swap(adjoint_, next_adjoint_);
      multiply(above, network_.weights(layer + 1), count, outputs, width_, adjoint_.data());
      add_outer_products(above, activation(memo, layer, 0), count, outputs, width_,
                         gradient + layout.weights(layer + 1));
      through_activation(activation(memo, layer, 1),
                         injected ? injected + layer * kTile * width_ : nullptr, count,
                         gradient + layout.bias(layer));
      above = rows(adjoint_.data());
    }
    add_outer_products(by_sample(state), above.data, count, dimension_, width_, gradient);
    project<float>(above.data, count, width_, network_.weights(0), nullptr, dimension_,
                   state_adjoint, tile_);
  }

  float* activation(Memo memo, int layer, int order) const {
    return memo.at((layer * orders_ + order) * width_);
  }
  /// The floats of a sample's memo that the activations take.
  int activations_size() const { return depth_ * orders_ * width_; }
  Factor<float> rows(const float* data) const { return {data, width_, 1}; }
  /// A tile's [component][lane] array as a samples x components factor.
  Factor<float> by_sample(const float* tile) const { return {tile, 1, tile_}; }

  const PackedNetwork<float>& network_;
  const int dimension_;  ///< Of its input.
  const int outputs_;
  const int width_;
  const int depth_;
  const int tile_;

 private:
  /// Turns the adjoint of a layer's activations into that of its pre-activations.
  void through_activation(const float* slopes, const float* injected, int count,
                          float* bias_gradient) {
    const int width = width_;
    float* adjoint = adjoint_.data();
    for (int unit = 0; unit < width; unit += 4 * kLanes) {
      V sums[4];
      for (int v = 0; v < 4; ++v) sums[v] = load(bias_gradient + unit + v * kLanes);
      for (int i = 0; i < count; ++i) {
#pragma GCC unroll 4
        for (int v = 0; v < 4; ++v) {
          const int at = i * width + unit + v * kLanes;
          V value = load(adjoint + at) * load(slopes + at);
          if (injected != nullptr) value += load(injected + at);
          store(value, adjoint + at);
          sums[v] += value;
        }
      }
      for (int v = 0; v < 4; ++v) store(sums[v], bias_gradient + unit + v * kLanes);
    }
  }

  const int orders_;
  Buffer<float> adjoint_;
  Buffer<float> next_adjoint_;
};
