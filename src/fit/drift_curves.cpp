// Curves of the drift and the diffusion, for figures.
#include "fit/drift_curves.hpp"

#include "core/statistics.hpp"
#include "estimation/tuning.hpp"
#include "models/equations_model.hpp"

namespace nearflow {

Record drift_curves(const ModelForecaster& forecaster, const Points& states) {
  constexpr int kMostVariables = 4;
  Equations system = *equations_of(forecaster.stored);
  const int d = states.dimension;
  const int shown = std::min(d, kMostVariables);
  if (std::ssize(system.coordinates()) > d) return {};
  std::vector<double> middle(d);
  for (int c = 0; c < d; ++c) middle[c] = median(states.coordinate(c));
  Points lines(d, {});
  std::vector<double> along;
  for (int c = 0; c < shown; ++c) {
    const auto [least, most] = std::ranges::minmax(states.coordinate(c));
    for (int i = 0; i < kPointsOfCurve; ++i) {
      lines.push_back(middle);
      along.push_back(lines[lines.size() - 1][c] =
                          std::lerp(least, most, i / (kPointsOfCurve - 1.0)));
    }
  }
  const auto curves = [&] {
    const auto field = system.field();
    Points sizes = velocities(*field->diffusion, lines);
    for (double& size : sizes.values) size = std::abs(size);
    return std::array{velocities(*field, lines).values, sizes.values};
  };
  const auto best = curves();
  auto squares =
      std::array{std::vector<double>(best[0].size()), std::vector<double>(best[0].size())};
  for (std::size_t k = 0; k < forecaster.draws.size(); ++k) {
    for (int i = 0; auto& parameter : system.parameters)
      parameter.second = forecaster.draws[k][i++];
    const auto drawn = curves();
    for (int part = 0; part < 2; ++part) {
      for (std::size_t i = 0; i < best[0].size(); ++i)
        squares[part][i] += std::pow(drawn[part][i] - best[part][i], 2) /
                            static_cast<double>(forecaster.draws.size());
    }
  }
  Record record;
  record.put("points", extents(shown, kPointsOfCurve), along);
  for (int part = 0; const std::string name : {"drift", "diffusion"}) {
    for (double& square : squares[part]) square = 2 * std::sqrt(square);
    record.put(name, extents(shown, kPointsOfCurve, d), best[part]);
    record.put(name + "_error", extents(shown, kPointsOfCurve, d), squares[part++]);
  }
  return record;
}

}  // namespace nearflow
