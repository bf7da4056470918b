// Writes rows of CSV, with the recording's own times.
#pragma once

#include <string>

#include "signal/measurements.hpp"

namespace nearflow {

/// Quotes a text where CSV needs it, and keeps a spreadsheet from taking it for a formula.
std::string csv_text(std::string text);

/// The header of a time and some columns, with its line end. The time takes a name that no column
/// has.
std::string csv_header(std::string time_name, const std::vector<std::string>& columns);

/// One line, in which NaN is an empty cell.
std::string csv_row(double time, const Calendar& calendar, std::span<const double> values);

}  // namespace nearflow
