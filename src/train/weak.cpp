// The weak form (Messenger and Bortz, 2021) as a loss: both sides of x' = f(x) are averaged under a
// bump, and the derivative is moved to the bump. So no solver runs.
#include "train/method.hpp"

namespace nearflow {
namespace {

struct WeakOptions {
  double width;  ///< In time scales.
};

constexpr int kLeastWidth = 5;

class Weak : public Method {
 public:
  Weak(const TrainingSettings& settings, const TrainingData& data) : Method(settings, data) {
    const double rows =
        std::any_cast<WeakOptions>(settings.options).width * data.timescale / data.dt;
    set_bump(std::max(kLeastWidth, static_cast<int>(std::lround(rows))), loss_);
    find_starts("method.width");
    // A batch counts windows, and those of a stretch share its evaluations of the network.
    batch_size_ = divide_up(batch_size_, settings.horizon);
  }
};

}  // namespace

void set_bump(int width, LossSpec& spec) {
  // The slope is the bump's derivative as a matrix of central differences sees it, up to fourth
  // order. So a constant has none, however few rows there are.
  const auto bump = [&](int row) {
    const double place = (2.0 * row + 1 - width) / (width - 3);
    return std::pow(std::max(0.0, 1 - place * place), 2);
  };
  double sum = 0;
  for (int row = 0; row < width; ++row) sum += bump(row);
  spec.bump = spec.bump_slope = std::vector<double>(width);
  for (int row = 0; row < width; ++row) {
    spec.bump[row] = width * spec.dt * bump(row) / sum;
    spec.bump_slope[row] =
        width * (8 * (bump(row + 1) - bump(row - 1)) - bump(row + 2) + bump(row - 2)) / 12 / sum;
  }
}

MethodInfo weak_method() {
  return describe_method<Weak, WeakOptions>("weak", {{"width", &WeakOptions::width, 1e-6, 100}}, {},
                                            [](const TrainingSettings& settings, int dimension) {
                                              return 0.2 * rollout_cost(settings, dimension);
                                            });
}

}  // namespace nearflow
