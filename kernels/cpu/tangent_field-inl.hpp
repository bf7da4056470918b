// The network and its Jacobian in double, for Lyapunov spectra and local errors.

class TangentField : public VectorField {
 public:
  explicit TangentField(const Network& network) : network_(network) {}

  int dimension() const override { return network_.layout.shape.dimension; }

  void evaluate(const double* in, double* out, int tangents, int lanes) const override {
    const int d = dimension();
    const int width = network_.layout.width;
    const int depth = network_.layout.shape.depth;
    const std::ptrdiff_t block = std::ptrdiff_t{kBlock} * width;
    thread_local Buffer<double> scratch;
    double* hidden = at_least(scratch, 2 * depth * block);  // [layer][value, slope]

    for (int column = 0; column <= tangents; ++column, in += d * kBlock, out += d * kBlock) {
      const bool is_state = column == 0;
      Factor<double> input{in, 1, kBlock};
      for (int layer = 0; layer < depth; ++layer) {
        double* values = hidden + 2 * layer * block;
        multiply(input, network_.by_input(layer), lanes, layer == 0 ? d : width, width, values,
                 {is_state ? network_.bias(layer) : nullptr, 0});
        if (is_state) {
          activate<2>(network_.layout.shape.activation, values, lanes * width, values, block);
        } else {
          for (int i = 0; i < lanes * width; i += kLanesOf<double>) {
            store(load(values + i) * load(values + block + i), values + i);
          }
        }
        input = {values, width, 1};
      }
      project(input.data, lanes, width, network_.weights(depth),
              is_state ? network_.bias(depth) : nullptr, d, out, kBlock);
    }
  }

 private:
  PackedNetwork<double> network_;
};
