// DySLIM (Schiff et al., 2024): the trajectory loss, plus MMD terms over the whole batch, or over
// blocks of it as in the B-test (Zaremba et al., 2013).
#include "train/method.hpp"
#include "train/patches.hpp"

namespace nearflow {
namespace {

struct DyslimOptions {
  double lambda1, lambda2;
  int block;

  /// The size of the equal blocks into which `count` points are cut.
  int block_of(int count) const { return block > 0 ? count / std::max(1, count / block) : count; }
};

class Dyslim : public Method {
 public:
  Dyslim(const TrainingSettings& settings, const TrainingData& data) : Method(settings, data) {
    const auto& options = std::any_cast<const DyslimOptions&>(settings.options);
    if (options.block == 1) throw SettingError("method.block", "a block needs at least 2 samples");
    const double weight = shape_.radius > 0 ? compare_patches() : 1;
    loss_.lambda_start = weight * options.lambda1;
    loss_.lambda_step = weight * options.lambda2;
    loss_.estimator = Estimator::kBiased;
    const int points = batch_size_ * (shape_.dimension / shape_.inputs(0));
    if (options.block_of(points) == points) return;
    loss_.patch = shape_.inputs(0);
    loss_.set_size = options.block_of(points);
    loss_.whole = points;
  }

 private:
  void add_patches(Batch& batch, const Series& /*series*/, Random& random) const override {
    if (loss_.patch == 0) return;
    if (shape_.radius > 0) {
      add_tiling_patches(batch, data_.grid, loss_.patch, random);
    } else {
      for (std::uint32_t i = 0; i < batch.centres.size(); ++i) batch.patches.push_back({i, 0});
    }
    if (loss_.whole == 0) return;
    // Samples come in a random order, but the patches of one ring do not.
    if (shape_.radius > 0) shuffle_front(batch.patches, loss_.whole, random);
    batch.patches.resize(loss_.whole - loss_.whole % loss_.set_size);
  }
};

double dyslim_cost(const TrainingSettings& settings, int dimension) {
  const auto options = std::any_cast<DyslimOptions>(settings.options);
  const double pairs = settings.batch * std::lerp(1.0 * options.block_of(settings.batch),
                                                  1.0 * settings.batch, kShareWithoutBlocks);
  const double sums = options.lambda1 != 0 ? 2.6 : 1.6;
  return 1.4 * rollout_cost(settings, dimension) +
         2.8e-11 * (14 + 3 * dimension) * sums * pairs * settings.horizon;
}

}  // namespace

MethodInfo dyslim_method() {
  using O = DyslimOptions;
  return describe_method<Dyslim, O>("dyslim",
                                    {{"lambda1", &O::lambda1, 0, 1e9},
                                     {"lambda2", &O::lambda2, 0, 1e9},
                                     {"block", &O::block, 0, 1e9}},
                                    {"lambda1", "lambda2"}, dyslim_cost);
}

}  // namespace nearflow
