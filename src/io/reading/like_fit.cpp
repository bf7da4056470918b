#include "io/reading/like_fit.hpp"

#include <fmt/format.h>

#include "core/error.hpp"

namespace nearflow {

Measurements read_like_fit(std::vector<Table> tables, ChannelOptions options, const Json& summary,
                           double clock_step) {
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
    if (step < kMostCoarser * aim && step > aim / kMostFiner) return aim;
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
