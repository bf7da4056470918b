// Given equations with a spline for each unknown function, as a field with priors.
#include "discovery/spline_law.hpp"

#include <fmt/format.h>

#include <set>

#include "dynamics/expression_law.hpp"

namespace nearflow {
namespace {

enum Group { kParameters, kParabolas, kFirstFunction };

}  // namespace

std::vector<std::string> arguments_of(const Equations& system, const std::string& function) {
  std::vector<std::string> names = system.calls_of(function).at(0);
  if (std::ranges::all_of(names, is_identifier) &&
      std::set(names.begin(), names.end()).size() == names.size())
    return names;
  for (std::size_t a = 0; a < names.size(); ++a) names[a] = std::string(1, "uvw"[a]);
  return names;
}

SplineLaw::SplineLaw(const SystemSettings& system, const FreeParameters& parameters,
                     std::vector<Function> own)
    : functions(std::move(own)), found(parameters.found), units(parameters.units) {
  const auto first = static_cast<int>(units.size());
  int size = first;
  for (Function& function : functions) {
    function.weights = {size, function.spline.size()};
    size = function.weights.end();
  }
  units.conservativeResize(size);
  to_plain.setIdentity(size, size);
  weight_groups.assign(size, kParameters);
  weight_stiffness.assign(size, 1);
  const std::string prefix = system.free_prefix('s');
  found.system.functions = system.functions;
  for (int f = 0; f < std::ssize(functions); ++f) {
    const auto& [spline, unit, weights] = functions[f];
    const std::vector<std::string> arguments = arguments_of(system, system.unknown[f]);
    found.system.functions.push_back(
        fmt::format("{}({}) = {}", system.unknown[f], fmt::join(arguments, ", "),
                    spline.text(arguments, prefix, weights.first - first + 1)));
    units.segment(weights.first, weights.count).setConstant(unit);
    to_plain.block(weights.first, weights.first, weights.count, weights.count) = spline.modes;
    for (const int k : weights.indices()) {
      const double roughness = spline.roughness(k - weights.first);
      weight_groups[k] = roughness > 0 ? kFirstFunction + f : kParabolas;
      if (roughness > 0) weight_stiffness[k] = roughness;
      found.weights.push_back({.name = fmt::format("{}{}", prefix, k - first + 1),
                               .role = FoundEquations::Role::kOfFunction});
      found.system.parameters[found.weights.back().name] = 0;
    }
  }
  std::vector<std::string> free;
  free.reserve(size);
  for (const auto& weight : found.weights) free.push_back(weight.name);
  plain = std::make_shared<ExpressionLaw>(found.system.parse(free),
                                          static_cast<int>(system.coordinates().size()), units);
  variables = dimension = plain->dimension;
  basis.setIdentity(size, size);
  for (int equation = 0; equation < dimension; ++equation) {
    for (int direction = 0; direction < size; ++direction) {
      Sensitivity mixed{equation, direction, {}};
      for (const Sensitivity& part : plain->sensitivities) {
        const double share = part.equation == equation ? to_plain(part.direction, direction) : 0;
        if (share != 0)
          mixed.features.emplace_back(part.features[0].first, share * part.features[0].second);
      }
      if (!mixed.features.empty()) sensitivities.push_back(std::move(mixed));
    }
  }
}

std::vector<Prior> SplineLaw::priors() const {
  constexpr double kFlat = 1e-10, kVague = 1e-2;
  std::vector<Prior> all{{kFlat, kFlat, kFlat}, {kVague, kVague, kVague}};
  all.resize(kFirstFunction + functions.size(), {1, 1e-8, 1e10});
  return all;
}

Eigen::MatrixXd SplineLaw::reading(int function, const Eigen::MatrixXd& points) const {
  const Function& own = functions[function];
  return own.unit * own.spline.basis(points) * own.spline.modes;
}

SplineLaw SplineLaw::loosened(int function) const {
  SplineLaw loose = *this;
  for (const int k : functions[function].weights.indices()) {
    loose.weight_groups[k] = kParabolas;
    loose.weight_stiffness[k] = 1;
  }
  return loose;
}

}  // namespace nearflow
