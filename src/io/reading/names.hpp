// What the name of a column or of a setting suggests.
#pragma once

#include <optional>
#include <string>
#include <vector>

namespace nearflow {

/// In lower case, without a unit in brackets, and parted at blanks and marks.
std::vector<std::string> words_of_name(std::string_view name);

/// Whether its first word is among `words`, which blanks part.
bool is_named(std::string_view name, std::string_view words);
bool is_one_of(std::string_view word, std::string_view words);

bool surely_names_time(std::string_view name);
/// T is as often a temperature, so there the values must bear it out.
bool may_name_time(std::string_view name);
bool names_row_number(std::string_view name);
/// Of a subject, a trial or the like.
bool names_run(std::string_view name);
/// Of a time before the present.
bool names_age(std::string_view name);
bool is_unit(std::string_view name);

/// Of a unit of time, such as "ms" or "hours".
std::optional<double> seconds_in(std::string_view unit);

struct StatedInterval {
  double interval;
  bool in_seconds;
};

/// From a setting such as "Sample Interval", "dt" or "fs", with its value and any unit.
std::optional<StatedInterval> interval_from(std::string_view key, double value,
                                            std::string_view unit);

/// Such as 0.001 for "mV" beside "V". Nothing unless they differ by a prefix alone.
std::optional<double> unit_ratio(std::string_view unit, std::string_view base);

}  // namespace nearflow
