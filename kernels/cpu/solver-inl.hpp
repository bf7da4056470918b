// Tsit5 on a tile. Samples that are done leave the tile, so the network sees no idle rows.

using tsit5::kStages;
constexpr tsit5::Tableau<float> kTableau;

class Solver : public TileSolver {
 public:
  Solver(const PackedNetwork<float>& network, const TileProblem& problem)
      : field_(make_tile_field(network, problem)),
        problem_(problem),
        end_(problem.samples * problem.interval),
        dimension_(network.layout.shape.dimension),
        tile_(tile_lanes(network.layout.shape, problem.neighbors)),
        size_(dimension_ * (problem.neighbors + 1)),
        floats_(size_ * tile_),
        memo_arrays_(field_->memo_arrays()),
        memo_size_(std::reduce(memo_arrays_.begin(), memo_arrays_.end())),
        slack_(memo_slack(network.layout)),
        state_(floats_),
        slopes_(std::size_t{kStages} * floats_),
        work_(floats_),
        state_carry_(floats_),
        slope_carry_(floats_) {
    start.resize(floats_);
    samples.resize(std::size_t(problem.samples) * floats_);
  }

  void solve(int count, bool remember, const Executor& executor) override {
    count_ = count;
    rounds_used_ = 0;
    begin(remember);
    if (problem_.only_evaluates) {
      std::copy_n(slope(0), floats_, samples.data());
      std::fill_n(reached, count, 1);
      return;
    }
    aim_first_steps();
    for (int tried = 0; count_ > 0 && tried < problem_.tolerances.max_steps; ++tried) {
      if (tried % 16 == 15) executor.check_interrupt();
      attempt_step(remember);
    }
  }

  void back_propagate(float* gradient) override {
    std::fill(state_carry_.begin(), state_carry_.end(), 0.0F);
    std::fill(slope_carry_.begin(), slope_carry_.end(), 0.0F);
    if (problem_.only_evaluates) slope_carry_ = samples;
    for (int index = rounds_used_ - 1; index >= 0; --index) {
      Round& round = rounds_[index];
      for (int lane = round.count - 1; lane >= 0; --lane) {
        const LaneStep& step = round.steps[lane];
        if (!step.accepted || reached[step.sample] < problem_.samples)
          round.remove(lane, memo_arrays_);
      }
      count_ = round.count;
      if (count_ == 0) continue;
      if (index > 0) {
        pull_back_step(round, gradient);
      } else {
        gather(round, slope_carry_.data(), slope(0));
        field_->backward(round.state(0), slope(0), work_.data(), count_, round.memo(0), gradient);
        for (int lane = 0; lane < count_; ++lane) {
          for (int at = 0; at < floats_; at += tile_)
            state_carry_[at + round.steps[lane].sample] += work_[at + lane];
        }
      }
    }
    start = state_carry_;
  }

  int accepted_steps() const override {
    int count = 0;
    for (int index = 1; index < rounds_used_; ++index) {
      for (int lane = 0; lane < rounds_[index].count; ++lane)
        count += rounds_[index].steps[lane].accepted ? 1 : 0;
    }
    return count;
  }

  std::size_t tape_floats() const override {
    std::size_t floats = 0;
    for (const Round& round : rounds_) floats += round.floats();
    return floats;
  }

 private:
  float* slope(int stage) { return slopes_.data() + stage * floats_; }
  float* sample(int time) { return samples.data() + std::size_t(time) * floats_; }

  /// Calls visit(index, lane) for each vector of each component.
  template <class Visit>
  HWY_INLINE void for_each_vector(const Visit& visit) const {
    for (int lane = 0, count = count_, floats = floats_, tile = tile_; lane < count;
         lane += kLanes) {
      for (int at = lane; at < floats; at += tile) visit(at, lane);
    }
  }

  /// Unless the solve is remembered, one round with one memo serves every evaluation.
  Round& new_round(int stages, bool remember) {
    const int index = remember ? rounds_used_++ : 0;
    if (index == std::ssize(rounds_)) rounds_.emplace_back();
    rounds_[index].reset(count_, remember ? stages : 1, size_, tile_, memo_size_, slack_);
    return rounds_[index];
  }

  /// Each lane's root mean square of values / (atol + rtol max(|state|, |other|)).
  void scaled_norms(const float* values, const float* other, float* norms) const {
    const V absolute = splat(static_cast<float>(problem_.tolerances.absolute));
    const V relative = splat(static_cast<float>(problem_.tolerances.relative));
    for (int lane = 0; lane < count_; lane += kLanes) {
      V sum = splat(0.0F);
      for (int at = lane; at < floats_; at += tile_) {
        const V magnitude = hn::Max(hn::Abs(load(&state_[at])), hn::Abs(load(other + at)));
        const V scaled = load(values + at) / hn::MulAdd(relative, magnitude, absolute);
        sum = hn::MulAdd(scaled, scaled, sum);
      }
      store(hn::Sqrt(sum / splat(static_cast<float>(size_))), norms + lane);
    }
  }

  void begin(bool remember) {
    Round& round = new_round(1, remember);
    state_ = start;
    std::copy(start.begin(), start.end(), round.state(0));
    field_->forward(state_.data(), slope(0), count_, round.memo(0), remember);
    for (int lane = 0; lane < count_; ++lane) {
      round.steps[lane] = {};
      round.steps[lane].sample = samples_of_[lane] = lane;
    }
  }

  void aim_first_steps() {
    const float* state = state_.data();
    float* work = work_.data();
    float state_norms[kWideTile];
    float slope_norms[kWideTile];
    float change_norms[kWideTile];
    scaled_norms(state, state, state_norms);
    scaled_norms(slope(0), state, slope_norms);
    for (int lane = 0; lane < count_; ++lane) {
      sizes_[lane] = tsit5::probing_step(state_norms[lane], slope_norms[lane]);
    }
    for_each_vector([&](int at, int lane) HWY_ATTR {
      store(hn::MulAdd(load(sizes_ + lane), load(slope(0) + at), load(state + at)), work + at);
    });
    probe_.reset(count_, 1, size_, tile_, memo_size_, slack_);
    field_->forward(work, slope(1), count_, probe_.memo(0), false);
    for_each_vector([&](int at, int /*lane*/)
                        HWY_ATTR { store(load(slope(1) + at) - load(slope(0) + at), work + at); });
    scaled_norms(work, state, change_norms);
    for (int lane = 0; lane < count_; ++lane) {
      reached[lane] = 0;
      clocks_[lane] = {};
      clocks_[lane].aim(
          tsit5::first_step(sizes_[lane], slope_norms[lane], change_norms[lane] / sizes_[lane]),
          end_);
    }
  }

  /// out = base + step size * sum_j weight(j, lane) slope_j, over the first `terms` slopes.
  template <class Weight>
  HWY_INLINE void combine(const float* base, int terms, const Weight& weight, float* out) {
    const float* slopes = slopes_.data();
    const int floats = floats_;
    for_each_vector([&](int at, int lane) HWY_ATTR {
      V sum = weight(0, lane) * load(slopes + at);
      for (int j = 1; j < terms; ++j)
        sum = hn::MulAdd(weight(j, lane), load(slopes + j * floats + at), sum);
      store(hn::MulAdd(load(sizes_ + lane), sum, base ? load(base + at) : splat(0.0F)), out + at);
    });
  }

  void attempt_step(bool remember) {
    Round& round = new_round(kStages - 1, remember);
    for (int lane = 0; lane < count_; ++lane) {
      sizes_[lane] = static_cast<float>(clocks_[lane].next - clocks_[lane].now);
    }
    float* result = nullptr;
#pragma GCC unroll 6
    for (int stage = 1; stage < kStages; ++stage) {
      const int slot = remember ? stage - 1 : 0;
      result = round.state(slot);
      combine(
          state_.data(), stage,
          [&](int j, int /*lane*/) HWY_ATTR { return splat(kTableau.a[stage][j]); }, result);
      field_->forward(result, slope(stage), count_, round.memo(slot), remember);
    }
    combine(
        nullptr, kStages, [&](int j, int /*lane*/) HWY_ATTR { return splat(kTableau.error[j]); },
        work_.data());
    float errors[kWideTile];
    float norms[kWideTile];
    scaled_norms(work_.data(), result, errors);
    largest_norms(result, norms);

    for (int lane = 0; lane < count_; ++lane) {
      tsit5::Clock& clock = clocks_[lane];
      int& saved = reached[samples_of_[lane]];
      LaneStep& step = round.steps[lane];
      step = {samples_of_[lane], errors[lane] < 1, clock.now, clock.next, {saved, 0}};
      clock.advance(errors[lane], end_);
      if (!step.accepted) continue;
      if (norms[lane] > problem_.norm_limit) {
        clock.now = end_;
        continue;
      }
      while (saved < problem_.samples && (saved + 1) * problem_.interval <= step.end) ++saved;
      step.saves.count = saved - step.saves.first;
    }
    save_samples(round);
    for_each_vector([&](int at, int lane) HWY_ATTR {
      const auto accepted = load(errors + lane) < splat(1.0F);
      store(hn::IfThenElse(accepted, load(result + at), load(&state_[at])), &state_[at]);
      store(hn::IfThenElse(accepted, load(slope(kStages - 1) + at), load(slope(0) + at)),
            slope(0) + at);
    });
    retire_finished();
  }

  void largest_norms(const float* state, float* norms) const {
    const int block = dimension_ * tile_;
    for (int lane = 0; lane < count_; lane += kLanes) {
      V largest = splat(0.0F);
      for (int first = problem_.neighbors > 0 ? block : 0; first < floats_; first += block) {
        V sum = splat(0.0F);
        for (int at = first + lane; at < first + block; at += tile_) {
          sum = hn::MulAdd(load(state + at), load(state + at), sum);
        }
        largest = hn::Max(largest, sum);
      }
      store(hn::Sqrt(largest), norms + lane);
    }
  }

  void retire_finished() {
    for (int lane = count_ - 1; lane >= 0; --lane) {
      if (clocks_[lane].now < end_ || lane == --count_) continue;
      clocks_[lane] = clocks_[count_];
      samples_of_[lane] = samples_of_[count_];
      for (int at = 0; at < floats_; at += tile_) {
        state_[at + lane] = state_[at + count_];
        slopes_[at + lane] = slopes_[at + count_];
      }
    }
  }

  /// Calls visit(n) for n = 0, 1, ..., with `weights_` set for the n-th sample time in each lane's
  /// step, while any lane has one.
  template <class Visit>
  HWY_INLINE void for_each_save(const Round& round, const Visit& visit) {
    float thetas[kWideTile] = {};
    float spacings[kWideTile] = {};
    int most = 0;
    for (int lane = 0; lane < count_; ++lane) {
      const LaneStep& step = round.steps[lane];
      if (step.saves.count == 0) continue;
      most = std::max(most, step.saves.count);
      const double rate = 1 / (step.end - step.begin);
      thetas[lane] =
          static_cast<float>(((step.saves.first + 1) * problem_.interval - step.begin) * rate);
      spacings[lane] = step.saves.count > 1 ? static_cast<float>(problem_.interval * rate) : 0;
    }
    for (int n = 0; n < most; ++n) {
      for (int first = 0; first < count_; first += kLanes) {
        for (int lane = first; lane < first + kLanes; ++lane) {
          tsit5::interpolation_weights(thetas[lane] + static_cast<float>(n) * spacings[lane],
                                       weights_ + lane, kWideTile);
        }
      }
      visit(n);
    }
  }

  void save_samples(const Round& round) {
    float* work = work_.data();
    for_each_save(round, [&](int n) HWY_ATTR {
      combine(
          state_.data(), kStages,
          [&](int j, int lane) HWY_ATTR { return load(weights_ + j * kWideTile + lane); }, work);
      for (int lane = 0; lane < count_; ++lane) {
        const LaneStep& step = round.steps[lane];
        if (n < step.saves.count)
          copy_lane(work + lane, sample(step.saves.first + n) + step.sample);
      }
    });
  }

  HWY_INLINE void copy_lane(const float* from, float* to) const {
    for (int at = 0, floats = floats_; at < floats; at += tile_) to[at] = from[at];
  }

  void gather(const Round& round, const float* by_sample, float* by_lane) const {
    for (int lane = 0; lane < count_; ++lane)
      copy_lane(by_sample + round.steps[lane].sample, by_lane + lane);
  }

  /// Here `slopes_` holds the slopes' adjoints, and `state_` that of the step's start.
  void pull_back_step(Round& round, float* gradient) {
    float* work = work_.data();
    float* start_adjoint = state_.data();
    float* slopes = slopes_.data();
    const int floats = floats_;
    for (int lane = 0; lane < count_; ++lane) {
      sizes_[lane] = static_cast<float>(round.steps[lane].end - round.steps[lane].begin);
    }
    std::fill(state_.begin(), state_.end(), 0.0F);
    std::fill(slopes_.begin(), slopes_.end(), 0.0F);
    gather(round, slope_carry_.data(), slope(kStages - 1));
    // The adjoint of `combine`, from the adjoint of its result in `work`.
    const auto distribute = [&](int terms, const auto& weight) HWY_ATTR {
      for_each_vector([&](int at, int lane) HWY_ATTR {
        add_to(start_adjoint + at, load(work + at));
        const V scaled = load(sizes_ + lane) * load(work + at);
        for (int j = 0; j < terms; ++j) {
          float* adjoint = slopes + j * floats + at;
          store(hn::MulAdd(weight(j, lane), scaled, load(adjoint)), adjoint);
        }
      });
    };
    for_each_save(round, [&](int n) HWY_ATTR {
      std::fill(work_.begin(), work_.end(), 0.0F);
      for (int lane = 0; lane < count_; ++lane) {
        const LaneStep& step = round.steps[lane];
        if (n < step.saves.count)
          copy_lane(sample(step.saves.first + n) + step.sample, work + lane);
      }
      distribute(kStages,
                 [&](int j, int lane) HWY_ATTR { return load(weights_ + j * kWideTile + lane); });
    });
#pragma GCC unroll 6
    for (int stage = kStages - 1; stage > 0; --stage) {
      field_->backward(round.state(stage - 1), slope(stage), work, count_, round.memo(stage - 1),
                       gradient);
      if (stage == kStages - 1) {
        float* result_adjoint = slope(stage);
        gather(round, state_carry_.data(), result_adjoint);
        for_each_vector([&](int at, int /*lane*/)
                            HWY_ATTR { add_to(work + at, load(result_adjoint + at)); });
      }
      distribute(stage, [&](int j, int /*lane*/) HWY_ATTR { return splat(kTableau.a[stage][j]); });
    }
    for (int lane = 0; lane < count_; ++lane) {
      copy_lane(start_adjoint + lane, &state_carry_[round.steps[lane].sample]);
      copy_lane(slopes + lane, &slope_carry_[round.steps[lane].sample]);
    }
  }

  const std::unique_ptr<TileField> field_;
  const TileProblem problem_;
  const double end_;
  const int dimension_;
  const int tile_;
  const int size_;
  const int floats_;
  const std::vector<int> memo_arrays_;
  const int memo_size_;
  const int slack_;

  // By lane: the samples that are still running.
  int count_ = 0;
  int samples_of_[kWideTile] = {};
  tsit5::Clock clocks_[kWideTile];
  alignas(64) float sizes_[kWideTile] = {};
  alignas(64) float weights_[kStages * kWideTile] = {};
  Buffer<float> state_;
  Buffer<float> slopes_;
  Buffer<float> work_;

  // By sample: the adjoints that a step hands to the one before it.
  Buffer<float> state_carry_;
  Buffer<float> slope_carry_;

  std::vector<Round> rounds_;  ///< The first holds the evaluation at the start.
  int rounds_used_ = 0;
  Round probe_;
};
