// Dates as seconds, and back.
#pragma once

#include "signal/measurements.hpp"

namespace nearflow {

inline constexpr double kDay = 86400;
inline constexpr double kMeanYear = 365.2425 * kDay;
inline constexpr double kMeanMonth = kMeanYear / 12;

/// Days since 1970. Nothing if there is no such date.
std::optional<int> day_number(int year, int month, int day);

/// Turns seconds since `midnight`, which counts from 1970, into a table's times, and says how.
/// Times that are whole months or years apart come out evenly spaced.
Calendar start_calendar(std::vector<double>& seconds, double midnight = 0);

/// The month, from 1, of a time in seconds since 1970.
int month_at(double seconds);

/// A time as its file has it, but with dates in ISO 8601 and UTC.
std::string time_text(double time, const Calendar& calendar);

/// The same moment under another calendar. Both have an origin, or neither has.
double converted(double time, const Calendar& from, const Calendar& to);

}  // namespace nearflow
