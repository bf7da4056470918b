// Learns Lorenz's system from noisy samples. Its largest exponent is 0.906.
#include <iostream>
#include <nearflow/nearflow.hpp>
#include <random>

int main() {
  std::mt19937 random(1);
  std::normal_distribution noise(0.0, 0.2);
  std::vector<nearflow::State> rows;
  for (double x = -6, y = -7, z = 23, h = 1e-4; rows.size() < 6000;) {
    for (int i = 0; i < 200; ++i) {
      x += h * 10 * (y - x), y += h * (x * (28 - z) - y), z += h * (x * y - 8 * z / 3);
    }
    rows.push_back({x + noise(random), y + noise(random), z + noise(random)});
  }
  const auto result = nearflow::fit(rows, 0.02, {.settings = {"train.steps=800"}});
  std::cout << result.verdict << ' ' << result.lyapunov.at(0) << '\n';
  if (result.model) result.model->save("lorenz.h5");
}
