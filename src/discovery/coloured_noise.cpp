// Process noise with a short memory, as a hidden Ornstein-Uhlenbeck process for each variable.
#include "discovery/coloured_noise.hpp"

#include <fmt/format.h>

namespace nearflow {

namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

/// The filter needs only its values.
class Forced : public Law {
 public:
  Forced(std::shared_ptr<const Law> drift, double step) : drift_(std::move(drift)) {
    dimension = 2 * drift_->dimension;
    basis = drift_->basis;
    basis.conservativeResizeLike(MatrixXd::Identity(basis.rows() + 1, basis.cols() + 1) / step);
  }

  void add_to(const VectorXd& weights, const MatrixView& points, Block values,
              Block /*jacobians*/) const override {
    const int d = drift_->dimension;
    MatrixXd own(points.rows(), points.cols() - d);
    own << points.leftCols(d), points.rightCols(points.cols() - 2L * d);
    values.leftCols(d) +=
        drift_->values(weights.head(weights.size() - 1), own) + points.middleCols(d, d);
    values.rightCols(d) -= points.middleCols(d, d) / std::max(0.0, weights(weights.size() - 1));
  }

 private:
  std::shared_ptr<const Law> drift_;
};

Points with_hidden(const Points& points, int d) {
  Points wider(points.dimension + d, {});
  for (std::size_t i = 0; i < points.size(); ++i) {
    wider.push_back(points[i].first(d));
    wider.values.insert(wider.values.end(), d, NAN);
    wider.push_back(points[i].subspan(d));
  }
  return wider;
}

}  // namespace

ColouredNoise::ColouredNoise(const DiffusionProblem& white, const DriftWriter& write_white)
    : problem(white) {
  // In rows, to start from.
  constexpr double kFirstMemory = 1.5;
  const int d = white.noise.outputs();
  const double step = white.rows.step;
  problem.rows.series.points = with_hidden(white.rows.series.points, d);
  problem.guess = with_hidden(white.guess, d);
  Scaling& scaling = problem.rows.scaling;
  Noise& noise = problem.noise;
  for (int c = 0; c < d; ++c) {
    scaling.mean.insert(scaling.mean.begin() + d + c, 0);
    scaling.std.insert(scaling.std.begin() + d + c,
                       noise.process[c] * std::sqrt(white.substeps) * scaling.std[c] / step);
    noise.process.push_back(std::sqrt(2 / kFirstMemory / white.substeps));
    for (auto* part : {&noise.measurement, &noise.least, &noise.proportion}) {
      if (!part->empty()) part->push_back(double{(*part)[c]});
    }
  }
  noise.exact_outputs = d;
  problem.is_additive = true;
  const auto memory = static_cast<int>(white.penalties.size());
  problem.penalties.conservativeResizeLike(VectorXd::Constant(memory + 1, kAlwaysKept));
  problem.first.columns.push_back(memory);
  problem.first.weights.conservativeResizeLike(
      VectorXd::Constant(std::ssize(problem.first.columns), kFirstMemory * step));
  problem.drift = [drift = white.drift, memory, step](std::vector<int> chosen) {
    std::erase(chosen, memory);
    return std::make_shared<Forced>(drift(chosen), step);
  };
  write = [write_white, memory, d](std::vector<int> chosen) {
    std::erase(chosen, memory);
    auto [found, units] = write_white(chosen);
    Equations& system = found.system;
    found.memory = system.free_prefix('m') + "1";
    found.weights.push_back({.name = found.memory, .role = FoundEquations::Role::kInner});
    for (int c = 0; c < d; ++c) {
      std::string name = system.variables[c] + "_noise";
      while (std::ranges::count(system.coordinates(), name) > 0) name += '_';
      system.equations[c] =
          system.equations[c] == "0" ? name : fmt::format("{} + {}", system.equations[c], name);
      system.equations.push_back(fmt::format("-{}/{}", name, found.memory));
      system.variables.push_back(found.forcing.emplace_back(name));
    }
    units.conservativeResizeLike(VectorXd::Ones(units.size() + 1));
    return std::pair(std::move(found), std::move(units));
  };
}

}  // namespace nearflow
