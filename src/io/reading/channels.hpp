// From tables to series: the roles of the columns, the order of the rows, the channels, and even
// runs.
#pragma once

#include <functional>

#include "io/reading/samples.hpp"

namespace nearflow {

/// What a user may fix. Zero or empty means "work it out".
struct ChannelOptions {
  std::vector<std::string> columns;  ///< Names, or numbers from 1.
  std::string time;                  ///< The same, or "none".
  double dt = 0;
  std::vector<std::string> inputs = {};  ///< Like `columns`.
  bool keep_spikes = false;
  /// Like `columns`. One that is `expected` may be absent.
  std::vector<std::string> angles = {};
  std::vector<std::string> expected = {};  ///< A table of these columns alone has them all chosen.
  bool keep_all = false;                   ///< Of the chosen columns, even one that is constant.
  /// From the step of the time column to the one at which it is sampled.
  std::function<double(double)> resample = {};
  std::vector<int> grid = {};   ///< Its shape, if each row is a snapshot of one.
  std::vector<double> dx = {};  ///< A field's spacing.
  std::string boundary = {};    ///< periodic or open
};

/// Joins the tables' columns of state variables into evenly sampled runs. Throws InputError.
Measurements gather_channels(std::vector<Table> tables, const ChannelOptions& options);

/// Sets the recording's interval, from the `step` at which its first table's clock is sampled.
void take_interval(const Table& table, const Roles& roles, const Timeline& timeline, double step,
                   const ChannelOptions& options, Measurements& recording);

/// The values of some inputs at each `dt` after the time `last`, up to the first gap. A table
/// without times starts at the first of those. Throws InputError.
Points read_inputs(Table table, const std::vector<std::string>& names, double last, double dt,
                   const Calendar& calendar);

}  // namespace nearflow
