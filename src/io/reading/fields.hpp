// The fields of a line of text, and what each may spell.
#pragma once

#include <array>
#include <optional>
#include <string_view>
#include <vector>

namespace nearflow {

/// Without the spaces around it, no-break ones included.
std::string_view trimmed(std::string_view text);

/// The trimmed fields, without their quotes. A delimiter of ' ' stands for any run of blanks.
void split_fields(std::string_view line, char delimiter, std::vector<std::string_view>& fields);

/// A quoted field's text, in which each doubled quote stands for one.
std::string unquoted(std::string_view field);

/// Empty, a word such as NaN, NA or inf, a spreadsheet's error, or a few dashes, dots or stars.
bool is_missing(std::string_view field);

/// With `decimal` as its decimal mark. The other mark may group thousands.
std::optional<double> parse_number(std::string_view field, char decimal);

/// A number with a unit after it, such as "13.7 V" or "13.7%".
struct Quantity {
  double value;
  std::string_view unit;
};

std::optional<Quantity> parse_quantity(std::string_view field, char decimal);

/// A date, a time of day, both, or a duration.
struct Timestamp {
  /// Days since 1970, if day comes before month and if it comes after. They are the same where the
  /// year comes first, and absent where there is no such date.
  std::optional<int> day_first;
  std::optional<int> month_first;
  std::optional<double> seconds;  ///< Since that day began in UTC.
  int wraps_after = 0;         ///< Seconds until a clock without a date starts again, if it does.
  bool has_two_parts = false;  ///< Which may be hours and minutes, or minutes and seconds.
  bool has_unknown_zone = false;
  std::array<char, 6> zone = {};  ///< The first letters of its name, unless an offset is given.

  bool has_date() const { return day_first || month_first; }
};

std::optional<Timestamp> parse_timestamp(std::string_view field);

}  // namespace nearflow
