// Dates as seconds, and back.
#include "io/reading/calendar.hpp"

#include <date/date.h>
#include <fmt/format.h>

#include <algorithm>
#include <cmath>

namespace nearflow {
namespace {

/// The calendar's own years end some 30,000 years from now.
date::year_month_day date_at(double seconds) {
  return date::sys_days(
      date::days(static_cast<int>(std::clamp(std::floor(seconds / kDay), -1e7, 1e7))));
}

int month_number(double seconds) {
  const date::year_month_day day = date_at(seconds);
  return 12 * int{day.year()} + static_cast<int>(unsigned{day.month()});
}

/// Whether all lie at about one place in their months: the first, the middle or the last day.
bool are_months_apart(const std::vector<double>& seconds) {
  const auto keeps_place = [&](double time) {
    const auto day = [](double at) { return static_cast<int>(unsigned{date_at(at).day()}); };
    return std::abs(day(time) - day(seconds[0])) <= 3;
  };
  const auto share_a_month = [](double a, double b) {
    return a != b && month_number(a) == month_number(b);
  };
  return month_number(seconds[0]) != month_number(seconds.back()) &&
         std::ranges::all_of(seconds, keeps_place) &&
         std::ranges::adjacent_find(seconds, share_a_month) == seconds.end();
}

double seconds_at(double time, const Calendar& calendar) {
  const double origin = calendar.origin.value_or(0);
  if (!calendar.in_months) return origin + time / calendar.unit;
  const date::year_month_day first = date_at(origin);
  const date::year_month month =
      first.year() / first.month() + date::months(std::lround(time / calendar.unit / kMeanMonth));
  return kDay * date::sys_days(month / std::min(first.day(), (month / date::last).day()))
                    .time_since_epoch()
                    .count();
}

}  // namespace

std::optional<int> day_number(int year, int month, int day) {
  if (std::abs(year) > 9999 || month < 1 || month > 12 || day < 1 || day > 31) return {};
  const date::year_month_day date = date::year(year) / month / day;
  return date.ok() ? std::optional(date::sys_days(date).time_since_epoch().count()) : std::nullopt;
}

int month_at(double seconds) { return static_cast<int>(unsigned{date_at(seconds).month()}); }

Calendar start_calendar(std::vector<double>& seconds, double midnight) {
  std::vector<double> known;
  for (const double time : seconds) {
    if (!std::isnan(time)) known.push_back(midnight + time);
  }
  if (known.empty()) return {};
  const bool in_months = are_months_apart(known);
  const double origin = in_months ? known[0] : kDay * std::floor(known[0] / kDay);
  for (double& time : seconds)
    time = in_months && !std::isnan(time)
               ? kMeanMonth * (month_number(midnight + time) - month_number(origin))
               : time - (origin - midnight);
  return {origin, in_months};
}

std::string time_text(double time, const Calendar& calendar) {
  if (calendar.in_months) return date::format("%F", date_at(seconds_at(time, calendar)));
  time /= calendar.unit;
  if (!calendar.origin && calendar.form == Calendar::Form::kNumber)
    return fmt::format("{:.15g}", time + 0.0);
  // The origin is a midnight, so the time of day keeps all the digits of `time`.
  constexpr long kMicroDay = 86'400'000'000;
  const long micro = std::lround(std::clamp(time, -1e12, 1e12) * 1e6);
  const long of_day = (micro % kMicroDay + kMicroDay) % kMicroDay;
  const long days = (micro - of_day) / kMicroDay;
  const long second = of_day / 1'000'000;
  std::string text =
      calendar.form == Calendar::Form::kDuration && days != 0 ? fmt::format("{} days ", days) : "";
  if (calendar.origin)
    text = date::format("%FT", date_at(*calendar.origin + kDay * static_cast<double>(days) + 1));
  text += fmt::format("{:02}:{:02}:{:02}", second / 3600, second / 60 % 60, second % 60);
  return of_day % 1'000'000 == 0 ? text : fmt::format("{}.{:06}", text, of_day % 1'000'000);
}

double converted(double time, const Calendar& from, const Calendar& to) {
  const double origin = to.origin.value_or(0);
  if (to.in_months)
    return to.unit * kMeanMonth * (month_number(seconds_at(time, from)) - month_number(origin));
  return to.unit * (from.in_months ? seconds_at(time, from) - origin
                                   : time / from.unit + (from.origin.value_or(0) - origin));
}

}  // namespace nearflow
