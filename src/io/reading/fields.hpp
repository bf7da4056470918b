// The fields of a line of text, and what each may spell.
#pragma once

#include <optional>
#include <string_view>
#include <vector>

namespace nearflow {

/// Without the spaces around it, no-break ones included.
std::string_view trimmed(std::string_view text);

/// The trimmed fields, without their quotes. A delimiter of ' ' stands for any run of blanks.
void split_fields(std::string_view line, char delimiter, std::vector<std::string_view>& fields);

/// Empty, or a word such as NaN, NA, null or inf.
bool is_missing(std::string_view field);

/// With `decimal` as its decimal mark. The other mark may group thousands.
std::optional<double> parse_number(std::string_view field, char decimal);

/// A date, a time of day, or both.
struct Timestamp {
  /// Days since 1970, if day comes before month and if it comes after. They are the same where the
  /// year comes first, and absent where there is no such date.
  std::optional<int> day_first;
  std::optional<int> month_first;
  std::optional<double> seconds;  ///< Since that day began in UTC.
  int wraps_after = 0;            ///< Seconds until a clock without a date starts again.

  bool has_date() const { return day_first || month_first; }
};

std::optional<Timestamp> parse_timestamp(std::string_view field);

}  // namespace nearflow
