// Equations whose terms name a site's neighbours, as u[-1], or derivatives in space, as u_xx.
#include "dynamics/grid/grid_equations.hpp"

#include <fmt/format.h>

#include <charconv>

#include <ranges>
#include "core/settings.hpp"
#include "dynamics/expression_law.hpp"
#include "dynamics/mentions.hpp"

namespace nearflow {
namespace {

/// From the numbers between a neighbour's brackets. Nothing unless there is one for each axis.
std::optional<Offset> offset_in(std::string text, int axes) {
  std::erase_if(text, [](char c) { return c == ' ' || c == '+'; });
  text += ',';
  Offset offset{};
  const char* at = text.data();
  const char* const end = at + text.size();
  for (int axis = 0; axis < axes; ++axis) {
    const auto [next, error] = std::from_chars(at, end, offset[axis]);
    if (error != std::errc() || *next != ',' || offset[axis] < -kMostRadius ||
        offset[axis] > kMostRadius)
      return {};
    at = next + 1;
  }
  return at == end ? std::optional(offset) : std::nullopt;
}

/// The feature that a name such as u or u_xy stands for, if any.
std::optional<Feature> feature_named(const std::string& name,
                                     const std::vector<std::string>& variables) {
  const auto index_of = [&](const std::string& own) {
    return static_cast<int>(std::ranges::find(variables, own) - variables.begin());
  };
  if (index_of(name) < std::ssize(variables)) return Feature{index_of(name)};
  const std::size_t mark = name.find_last_not_of("xy");
  if (mark >= name.size() - 1 || name[mark] != '_' ||
      index_of(name.substr(0, mark)) == std::ssize(variables))
    return {};
  const auto along_x = static_cast<int>(std::ranges::count(name.substr(mark), 'x'));
  return Feature{index_of(name.substr(0, mark)),
                 {},
                 {along_x, static_cast<int>(name.size() - mark) - 1 - along_x}};
}

}  // namespace

std::vector<End> ends_named(const std::vector<std::string>& names, int axes,
                            const std::string& key) {
  std::vector<End> ends;
  for (const std::string& name : names) {
    if ((name != "held" && name != "insulated") || std::ssize(names) != 2L * axes)
      throw SettingError(
          key,
          fmt::format("give held or insulated for each of the {} ends, axis by axis", 2 * axes));
    ends.push_back(name == "held" ? End::kHeld : End::kInsulated);
  }
  return ends;
}

std::vector<std::string> names_of(const std::vector<End>& ends) {
  std::vector<std::string> names(ends.size());
  std::ranges::transform(ends, names.begin(),
                         [](End end) { return kNamesOfEnds[static_cast<int>(end)]; });
  return names;
}

Grid grid_of(const Equations& system) {
  Grid grid{{}, static_cast<int>(system.variables.size())};
  double sites = 1;
  for (const double extent : system.grid) {
    sites *= extent;
    if (extent != std::round(extent) || system.grid.size() > 2 || extent < 1 || sites > kMostSites)
      throw SettingError(
          "system.grid",
          fmt::format("a grid is one or two whole numbers, of at most {} sites in all",
                      kMostSites));
    grid.shape.push_back(static_cast<int>(extent));
  }
  if (!system.length.empty() && system.length.size() != system.grid.size())
    throw SettingError("system.length", "give one length for each axis of the grid");
  for (std::size_t axis = 0; axis < system.length.size(); ++axis)
    grid.spacing.push_back(system.length[axis] / system.grid[axis]);
  grid.ends = ends_named(system.ends, grid.axes(), "system.ends");
  if (grid.components > kMostComponents)
    throw SettingError("system.variables",
                       fmt::format("a site has at most {} variables", kMostComponents));
  if (!system.inputs.empty() || !system.angles.empty() || !system.diffusion.empty() ||
      !system.unknown.empty() || system.drive_period > 0)
    throw SettingError(
        "system.grid",
        "a system on a grid has no inputs, angles, drive, diffusion or unknown functions");
  return grid;
}

Expression parse_on_grid(const Equations& system, const std::string& text, const std::string& key,
                         const std::string& what, const std::vector<std::string>& free,
                         std::vector<Feature>& features) {
  constexpr int kMostDerivatives = 6;
  const auto axes = static_cast<int>(system.grid.size());
  const auto refuse = [&](const std::string& cause) {
    throw SettingError(key, what + ": " + cause);
  };
  // A neighbour becomes a name of the same length, so that a fault keeps its place.
  std::string plain = text;
  std::vector<std::string> names = free;
  std::vector<int> places =
      Range{-static_cast<int>(free.size()), static_cast<int>(free.size())}.indices();
  for (const Mention& mention : mentions(text.substr(0, kMaxExpressionLength))) {
    std::optional<Feature> feature = feature_named(mention.name, system.variables);
    if (!feature || system.parameters.contains(mention.name)) continue;
    std::size_t end = mention.position + mention.name.size();
    if (text[end] == '[') {
      const std::size_t close = text.find(']', end);
      const auto shift = offset_in(text.substr(end + 1, close - end - 1), axes);
      if (!shift || close == std::string::npos)
        refuse(fmt::format("write a neighbour as {}[{}], at most {} sites away", mention.name,
                           axes == 1 ? "-1" : "0,-1", kMostRadius));
      feature->shift = *shift;
      for (; end <= close; ++end) {
        if (std::isdigit(text[end]) == 0) plain[end] = text[end] == '-' ? 'm' : '_';
      }
    }
    if (feature->derivatives() > 0 && system.length.empty())
      refuse(mention.name + " is a derivative, which needs the grid's length or spacing");
    if ((feature->order[1] > 0 && axes == 1) || feature->derivatives() > kMostDerivatives)
      refuse(fmt::format("derivatives are along {}, and of order {} at most",
                         axes == 1 ? "x" : "x and y", kMostDerivatives));

    names.push_back(plain.substr(mention.position, end - mention.position));
    places.push_back(place_among(features, *feature));
  }
  Expression parsed =
      parse_setting(plain, names, system.parameters, key, what, system.definitions());
  for (Operation& step : parsed) {
    if (step.kind == Operation::Kind::kVariable) step.left = places[step.left];
  }
  return parsed;
}

GridSystem system_on_grid(const Equations& system, const std::vector<std::string>& free) {
  const Grid grid = grid_of(system);
  std::vector<Feature> features;
  std::vector<Expression> sides;
  sides.reserve(system.equations.size());
  for (const std::string& side : system.equations)
    sides.push_back(parse_on_grid(system, side, fmt::format("system.equations[{}]", sides.size()),
                                  fmt::format("equation {}", sides.size() + 1), free, features));
  const auto count = static_cast<int>(features.size());
  for (Operation& step : sides | std::views::join) {
    if (step.kind == Operation::Kind::kVariable && step.left < 0)
      step.left += count + static_cast<int>(free.size());
  }
  const auto law =
      std::make_shared<ExpressionLaw>(sides, count, Eigen::VectorXd::Ones(std::ssize(free)));
  law->variables = count;
  return {grid,
          features,
          law,
          Eigen::VectorXd::NullaryExpr(
              std::ssize(free), [&](Eigen::Index k) { return system.parameters.at(free[k]); }),
          system.step,
          system.radius > 0 ? system.radius : kMostRadius};
}

}  // namespace nearflow
