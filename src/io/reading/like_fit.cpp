// Reads new data with the columns and the interval of a fit.
#include "io/reading/like_fit.hpp"

#include <fmt/format.h>

#include "core/error.hpp"
#include "io/reading/names.hpp"

namespace nearflow {

namespace {

/// The grid may have another size, which an array's shape or a ring's width gives.
Measurements read_like_grid(std::vector<Table> tables, ChannelOptions options, const Json& summary,
                            double clock_step) {
  const std::vector<int> fitted = summary.at("grid");
  const std::vector<std::string> components = summary.at("columns");
  const Table first = tables.at(0).with_rows({});
  const int timed = first.columns[0].kind == Table::Kind::kTimestamp ||
                            surely_names_time(first.columns[0].name) || !options.time.empty()
                        ? 1
                        : 0;
  if (options.grid.empty() && fitted.size() == 1 && first.snapshot.size() <= 1)
    options.grid = {std::max(1, (first.width() - timed) / static_cast<int>(components.size()))};
  if (options.grid.empty() && first.snapshot.size() >= fitted.size())
    options.grid.assign(first.snapshot.begin(), first.snapshot.begin() + std::ssize(fitted));
  if (options.grid.empty()) options.grid = fitted;
  const bool is_field = !summary.at("dx").is_null();
  if (options.dx.empty() && is_field) options.dx = summary.at("dx").get<std::vector<double>>();
  if (options.boundary.empty()) options.boundary = summary.at("boundary");
  const double dt = summary.at("dt");
  const double told = std::exchange(options.dt, dt);
  Measurements measured = gather_channels(std::move(tables), options);
  if (options.grid.size() != fitted.size() || measured.components.size() != components.size() ||
      measured.space.is_field() != is_field)
    throw InputError(fmt::format(
        "the fit is of a {} with {} component(s) in {} dimension(s), and {} is not",
        is_field ? "field" : "lattice", components.size(), fitted.size(), first.source));
  const double step = told > 0 ? told : measured.clock_step;
  if (step > 0 && std::abs(step / dt - 1) > 1e-3 && std::abs(step / clock_step - 1) > 1e-3)
    throw InputError(
        fmt::format("{}: its rows are {:.6g} apart, and the fit's {:.6g}", first.source, step, dt));
  if (measured.components != components &&
      std::ranges::is_permutation(measured.components, components))
    throw InputError(fmt::format("{}: its components must come in the fit's order: {}",
                                 first.source, fmt::join(components, ", ")));
  measured.columns = measured.space.value_names(measured.components = components);
  return measured;
}

}  // namespace

Measurements read_like_fit(std::vector<Table> tables, ChannelOptions options, const Json& summary,
                           double clock_step, bool takes_any_steps) {
  if (!summary.value("grid", Json()).is_null())
    return read_like_grid(std::move(tables), std::move(options), summary, clock_step);
  // Rows that are finer by more than the second are more likely in another unit of time.
  constexpr double kMostCoarser = 1.1, kMostFiner = 20;
  const std::vector<std::string> columns = summary.at("columns");
  const auto inputs = summary.value("inputs", std::vector<std::string>());
  const Table& first = tables.at(0);
  const bool is_bare =
      std::ranges::all_of(first.columns, &std::string::empty, &Table::Column::name);
  const auto is_number = [](const std::string& name) {
    return name.find_first_not_of("0123456789") == std::string::npos;
  };
  const auto is_there = [&](const std::string& name) {
    return std::ranges::count(first.columns, name, &Table::Column::name) == 1;
  };
  const bool is_just_those = first.width() == std::ssize(columns) + std::ssize(inputs);
  const auto fits_in = [&](const std::string& name) {
    return is_number(name) && std::stod(name) <= first.width();
  };
  // A bare array of the right width has the columns in the fit's order, and then the inputs.
  const bool by_place =
      is_bare && is_just_those &&
      !(std::ranges::all_of(columns, fits_in) && std::ranges::all_of(inputs, fits_in));
  int place = 0;
  for (const auto& [names, chosen] :
       {std::pair(&columns, &options.columns), std::pair(&inputs, &options.inputs)}) {
    const bool is_chosen = !chosen->empty();
    for (const std::string& name : *names) {
      ++place;
      if (is_chosen) continue;
      if (!by_place && !is_there(name) && !fits_in(name))
        throw InputError(fmt::format(
            "{} has no column '{}', which the fit has. Name those that stand for {} with {}",
            first.source, name, fmt::join(*names, ", "),
            names == &columns ? "--columns" : "the same headings"));
      const auto found = std::ranges::find(first.columns, name, &Table::Column::name);
      chosen->push_back(by_place ? std::to_string(place)
                        : is_number(name) && is_there(name)
                            ? std::to_string(1 + found - first.columns.begin())
                            : name);
    }
    if (chosen->size() != names->size())
      throw InputError(
          fmt::format("--columns: the fit has {}: {}", names->size(), fmt::join(*names, ", ")));
  }
  for (const std::string& name : summary.value("angles", std::vector<std::string>()))
    options.angles.push_back(
        options.columns.at(std::ranges::find(columns, name) - columns.begin()));
  if (options.time.empty() && is_just_those) options.time = "none";

  const double dt = summary.at("dt");
  const std::string source = first.source;
  const bool is_told = options.dt > 0;
  if (is_told && std::abs(options.dt / dt - 1) > 1e-3)
    throw InputError(
        fmt::format("--dt: the fit's rows are {:.6g} apart, and so must these be", dt));
  options.dt = dt;
  options.resample = [&](double step) {
    const auto is_near = [&](double other) { return std::abs(step / other - 1) < 1e-3; };
    if (is_told || is_near(dt) || is_near(clock_step)) return step;
    const double aim = clock_step > 0 ? clock_step : dt;
    if (step < (takes_any_steps ? kMostFiner : kMostCoarser) * aim && step > aim / kMostFiner)
      return aim;
    throw InputError(
        fmt::format("{}: its rows are {:.6g} apart, and the fit's {:.6g}. If that is only another "
                    "unit of time, give --dt {:.6g}",
                    source, step, aim, dt));
  };
  options.keep_all = true;
  Measurements measured = gather_channels(std::move(tables), options);
  if (measured.files.empty()) throw InputError(source + " has no row without a missing value");
  measured.columns = columns;
  measured.input_names = inputs;
  return measured;
}

}  // namespace nearflow
