// Writes rows of CSV, with the recording's own times.
#include "io/csv.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "io/reading/calendar.hpp"

namespace nearflow {

std::string csv_text(std::string text) {
  if (text.find_first_of("=+-@\t\r") == 0) text.insert(0, "'");
  if (text.find_first_of(",\"\r\n") == std::string::npos) return text;
  std::string quoted = "\"";
  for (const char c : text) quoted += c == '"' ? "\"\"" : std::string(1, c);
  return quoted + '"';
}

std::string csv_header(std::string time_name, const std::vector<std::string>& columns) {
  if (time_name.empty()) time_name = "t";
  while (std::ranges::count(columns, time_name) > 0)
    time_name = time_name == "t" ? "time" : fmt::format("{}_", time_name);
  std::string line = csv_text(time_name);
  for (const std::string& name : columns) line += "," + csv_text(name);
  return line + "\n";
}

std::string csv_row(double time, const Calendar& calendar, std::span<const double> values) {
  std::string line = time_text(time, calendar);
  for (const double value : values)
    line += std::isnan(value) ? "," : fmt::format(",{:.10g}", value);
  return line + "\n";
}

}  // namespace nearflow
