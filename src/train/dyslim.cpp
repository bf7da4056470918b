// DySLIM (Schiff et al., 2024): the trajectory loss, plus MMD terms over the whole batch.
#include "train/method.hpp"
#include "train/patches.hpp"

namespace nearflow {
namespace {

struct DyslimOptions {
  double lambda1, lambda2;
};

class Dyslim : public Method {
 public:
  Dyslim(const TrainingSettings& settings, const TrainingData& data) : Method(settings, data) {
    const auto& options = std::any_cast<const DyslimOptions&>(settings.options);
    const double weight = shape_.radius > 0 ? compare_patches() : 1;
    loss_.lambda_start = weight * options.lambda1;
    loss_.lambda_step = weight * options.lambda2;
    loss_.estimator = Estimator::kBiased;
  }

 private:
  void add_patches(Batch& batch, const Series& /*series*/, Random& random) const override {
    if (loss_.patch > 0) add_tiling_patches(batch, data_.grid, loss_.patch, random);
  }
};

double dyslim_cost(const TrainingSettings& settings, int dimension) {
  const double batch = settings.batch;
  const double sums = std::any_cast<DyslimOptions>(settings.options).lambda1 != 0 ? 2.6 : 1.6;
  return 1.4 * rollout_cost(settings, dimension) +
         2.8e-11 * (14 + 3 * dimension) * sums * batch * batch * settings.horizon;
}

}  // namespace

MethodInfo dyslim_method() {
  using O = DyslimOptions;
  return describe_method<Dyslim, O>(
      "dyslim", {{"lambda1", &O::lambda1, 0, 1e9}, {"lambda2", &O::lambda2, 0, 1e9}},
      {"lambda1", "lambda2"}, dyslim_cost);
}

}  // namespace nearflow
