// From tables to series, by their plans. Everything here throws InputError.
#pragma once

#include "io/reading/plan.hpp"

namespace nearflow {

/// Joins the tables' columns of state variables into evenly sampled runs.
Measurements gather_channels(std::vector<Table> tables, const ChannelOptions& options);
/// The same for tables whose rows are snapshots of a grid. Missing values stay in them.
Measurements gather_snapshots(std::vector<Table> tables, const ChannelOptions& options);

/// Of an even clock. It splits at gaps and missing values, but a row may lack up to half of the
/// first `spare` columns, which are NaN there.
Samples whole_rows(const ReadingPlan& plan, const std::vector<int>& columns, int spare);
/// Every row that has a time.
Samples timed_rows(const ReadingPlan& plan, const std::vector<int>& columns, bool keeps_empty_ends);

/// Sets the recording's interval, from the `step` at which its first table's clock is sampled.
void take_interval(const ReadingPlan& plan, double step, const ChannelOptions& options,
                   Measurements& recording);
/// Adds a table's calendar, and returns the factor from its times to the recording's.
double add_calendar(const ReadingPlan& plan, double step, Measurements& recording);

/// The values of some inputs at each `dt` after the time `last`, up to the first gap. A table
/// without times starts at the first of those.
Points read_inputs(Table table, const std::vector<std::string>& names, const std::string& time,
                   double last, double dt, const Calendar& calendar);

}  // namespace nearflow
