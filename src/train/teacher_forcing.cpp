// Generalised teacher forcing (Hess et al., 2023): at each sample a rollout moves a share of its
// way to the data, which keeps the gradients of long rollouts bounded.
#include "train/method.hpp"

namespace nearflow {
namespace {

struct ForcingOptions {
  double alpha;
};

class TeacherForcing : public Method {
 public:
  TeacherForcing(const TrainingSettings& settings, const TrainingData& data)
      : Method(settings, data) {
    loss_.forcing = std::any_cast<ForcingOptions>(settings.options).alpha;
  }
};

}  // namespace

MethodInfo teacher_forcing_method() {
  MethodInfo info = describe_method<TeacherForcing, ForcingOptions>(
      "teacher_forcing", {{"alpha", &ForcingOptions::alpha, 0, 1}}, {"alpha"},
      [](const TrainingSettings& settings, int dimension) {
        return 4 * rollout_cost(settings, dimension);
      });
  info.learns_maps = true;
  return info;
}

}  // namespace nearflow
