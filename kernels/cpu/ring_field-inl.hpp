// A network that all sites of a ring share. Each site of each sample is one row for MlpField.

class RingField : public TileField {
 public:
  RingField(const PackedNetwork<float>& network, std::unique_ptr<TileField> rows)
      : rows_(std::move(rows)),
        sites_(network.layout.shape.sites()),
        inputs_(network.layout.shape.inputs(0)),
        outputs_(network.layout.shape.components),
        width_(network.layout.width),
        windows_(std::size_t(inputs_) * kWideTile),
        results_(std::size_t(outputs_) * kWideTile),
        window_adjoints_(windows_.size()) {
    for (int site = 0; site < sites_; ++site) {
      for (int k = 0; k < inputs_; ++k)
        places_.push_back(network.layout.shape.source(site, k) * kTile);
    }
  }

  std::vector<int> memo_arrays() const override {
    std::vector<int> arrays = rows_->memo_arrays();
    for (int& size : arrays) size *= sites_;
    return arrays;
  }

  void forward(const float* state, float* slope, int count, Memo memo, bool remember) override {
    for_each_part(count, [&](Range rows) {
      gather(state, rows);
      // Without a tape, every part may use the first one's memo, which is in the cache.
      rows_->forward(windows_.data(), results_.data(), rows.count,
                     part_of(memo, remember ? rows.first : 0), remember);
      for_each_row(rows, [&](int row, int site, int lane) {
        for (int o = 0; o < outputs_; ++o)
          slope[(site * outputs_ + o) * kTile + lane] = results_[o * kWideTile + row];
      });
    });
  }

  void backward(const float* state, const float* slope_adjoint, float* state_adjoint, int count,
                Memo memo, float* gradient) override {
    std::fill_n(state_adjoint, sites_ * outputs_ * kTile, 0.0F);
    for_each_part(count, [&](Range rows) {
      gather(state, rows);
      for_each_row(rows, [&](int row, int site, int lane) {
        for (int o = 0; o < outputs_; ++o)
          results_[o * kWideTile + row] = slope_adjoint[(site * outputs_ + o) * kTile + lane];
      });
      rows_->backward(windows_.data(), results_.data(), window_adjoints_.data(), rows.count,
                      part_of(memo, rows.first), gradient);
      for_each_row(rows, [&](int row, int site, int lane) {
        for (int k = 0; k < inputs_; ++k)
          state_adjoint[places_[site * inputs_ + k] + lane] +=
              window_adjoints_[k * kWideTile + row];
      });
    });
  }

 private:
  /// A sample's rows lie together, so that the tape can drop it.
  template <class Visit>
  void for_each_part(int count, const Visit& visit) const {
    for (int first = 0; first < count * sites_; first += kWideTile)
      visit(Range{first, std::min(kWideTile, count * sites_ - first)});
  }
  template <class Visit>
  HWY_INLINE void for_each_row(Range rows, const Visit& visit) const {
    for (int row = 0, lane = rows.first / sites_, site = rows.first % sites_; row < rows.count;
         ++row) {
      visit(row, site, lane);
      if (++site == sites_) site = 0, ++lane;
    }
  }
  Memo part_of(Memo memo, int first_row) const {
    return {memo.data + std::ptrdiff_t{first_row} * width_, memo.capacity * sites_};
  }

  void gather(const float* state, Range rows) {
    for_each_row(rows, [&](int row, int site, int lane) {
      for (int k = 0; k < inputs_; ++k)
        windows_[k * kWideTile + row] = state[places_[site * inputs_ + k] + lane];
    });
  }

  const std::unique_ptr<TileField> rows_;
  const int sites_, inputs_, outputs_, width_;
  std::vector<int> places_;  ///< [site][input], in a tile
  Buffer<float> windows_, results_, window_adjoints_;
};
