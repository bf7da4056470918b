// DySLIM (Schiff et al., 2024): the trajectory loss, plus MMD terms over the whole batch.
#include "train/method.hpp"

namespace nearflow {
namespace {

class Dyslim : public Method {
 public:
  Dyslim(const Settings& settings, const TrainingData& data) : Method(settings, data) {
    loss_.lambda_start = settings.number("method.lambda1");
    loss_.lambda_step = settings.number("method.lambda2");
  }
};

double dyslim_cost(const Settings& settings, int dimension) {
  const double batch = settings.number("train.batch");
  const double sums = settings.number("method.lambda1") != 0 ? 2.6 : 1.6;
  return 1.4 * rollout_cost(settings, dimension) +
         2.8e-11 * (14 + 3 * dimension) * sums * batch * batch * settings.number("train.horizon");
}

}  // namespace

MethodInfo dyslim_method() {
  return {
      "dyslim",
      {{"lambda1", KeySpec::Type::kNumber, 0, 1e9}, {"lambda2", KeySpec::Type::kNumber, 0, 1e9}},
      {"lambda1", "lambda2"},
      construct<Dyslim>,
      dyslim_cost};
}

}  // namespace nearflow
