#include "io/reading/fields.hpp"

#include <algorithm>
#include <array>
#include <charconv>
#include <chrono>
#include <span>
#include <string>
#include <utility>

namespace nearflow {
namespace {

using namespace std::string_view_literals;

constexpr std::array kSpaces = {" "sv, "\t"sv, "\u00a0"sv, "\u202f"sv, "\u200b"sv, "\ufeff"sv};

bool is_digit(char c) { return c >= '0' && c <= '9'; }

bool equal_letters(std::string_view a, std::string_view lower) {
  return std::ranges::equal(
      a, lower, [](char x, char y) { return x == y || (x >= 'A' && x <= 'Z' && x + 32 == y); });
}

/// Takes pieces off the front of a text.
struct Cursor {
  bool take(std::string_view word) {
    const bool there = equal_letters(rest.substr(0, word.size()), word);
    if (there) rest.remove_prefix(word.size());
    return there;
  }
  template <class Words>
  bool take_any(const Words& words) {
    return std::ranges::any_of(words, [&](std::string_view word) { return take(word); });
  }
  bool take_one_of(std::string_view characters) {
    return !rest.empty() && characters.find(rest[0]) != std::string_view::npos &&
           (rest.remove_prefix(1), true);
  }
  std::string_view digits() {
    const std::string_view found =
        rest.substr(0, std::ranges::find_if_not(rest, is_digit) - rest.begin());
    rest.remove_prefix(found.size());
    return found;
  }
  /// -1 unless the digits here are that many.
  int integer(std::size_t least, std::size_t most) {
    const std::string_view found = digits();
    int value = -1;
    if (found.size() >= least && found.size() <= most)
      std::from_chars(found.data(), found.data() + found.size(), value);
    return value;
  }

  std::string_view rest;
};

std::optional<int> day_number(int year, int month, int day) {
  using namespace std::chrono;
  if (year < 0 || month < 1 || day < 1 || day > 31) return {};
  const year_month_day date = std::chrono::year(year) / month / day;
  if (!date.ok()) return {};
  return static_cast<int>(sys_days(date).time_since_epoch().count());
}

int month_name(Cursor& at) {
  constexpr std::array kMonths = {"jan", "feb", "mar", "apr", "may", "jun",
                                  "jul", "aug", "sep", "oct", "nov", "dec"};
  for (int month = 0; month < 12; ++month) {
    if (!at.take(kMonths[month])) continue;
    while (at.take_one_of("abceghilmoprstuy")) continue;
    return month + 1;
  }
  return -1;
}

bool take_date(Cursor& at, Timestamp& stamp) {
  const auto separator = [&] { return at.take(", ") || at.take_one_of("-/. "); };
  const int leading_name = month_name(at);
  const std::size_t before = at.rest.size();
  const int first = leading_name > 0 ? leading_name : at.integer(1, 4);
  const bool year_leads = before - at.rest.size() == 4;
  const bool spaced = at.rest.starts_with(' ');
  if (first < 0 || !separator()) return false;
  const int middle_name = month_name(at);
  const int second = middle_name > 0 ? middle_name : at.integer(1, 2);
  const bool named = leading_name > 0 || middle_name > 0;
  if (((spaced || at.rest.starts_with(' ')) && !named) || !separator()) return false;
  int third = year_leads ? at.integer(1, 2) : at.integer(2, 4);
  if (year_leads) {
    stamp.day_first = stamp.month_first = day_number(first, second, third);
  } else {
    if (third >= 0 && third < 100) third += third < 70 ? 2000 : 1900;
    stamp.day_first = day_number(third, second, first);
    stamp.month_first = day_number(third, first, second);
    if (leading_name > 0) stamp.day_first = stamp.month_first;
    if (middle_name > 0) stamp.month_first = stamp.day_first;
  }
  return stamp.has_date();
}

bool take_clock(Cursor& at, Timestamp& stamp) {
  int hours = at.integer(1, 4);
  int minutes = at.take(":") ? at.integer(2, 2) : -1;
  const bool three_parts = at.take(":");
  double seconds = three_parts ? at.integer(2, 2) : 0;
  if (hours < 0 || minutes < 0 || minutes > 59 || seconds < 0 || seconds > 60) return false;
  stamp.wraps_after = 86400;
  if (at.take_one_of(".,")) {
    // Spreadsheets show fractions of a second as minutes and seconds alone.
    if (!three_parts) {
      seconds = std::exchange(minutes, std::exchange(hours, 0));
      stamp.wraps_after = 3600;
    }
    double unit = 1;
    for (const char digit : at.digits()) seconds += (digit - '0') * (unit /= 10);
  }
  at.take_any(kSpaces);
  if (at.take("am")) hours %= 12;
  if (at.take("pm")) hours = hours % 12 + 12;
  at.take_any(std::array{"z"sv, "utc"sv, "gmt"sv});
  if (const int sign = at.take("+") ? 1 : (at.take("-") ? -1 : 0); sign != 0) {
    int offset = at.integer(1, 4);
    if (offset < 0) return false;
    if (offset < 24) offset = 100 * offset + (at.take(":") ? at.integer(2, 2) : 0);
    minutes -= sign * (offset / 100 * 60 + offset % 100);
  }
  stamp.seconds = 3600.0 * hours + 60.0 * minutes + seconds;
  return true;
}

}  // namespace

std::string_view trimmed(std::string_view text) {
  if (!text.empty() && text.front() > ' ' && text.back() > ' ' && text.front() < 127 &&
      text.back() < 127)
    return text;
  for (std::size_t before = 0; std::exchange(before, text.size()) != text.size();) {
    for (const std::string_view space : kSpaces) {
      if (text.starts_with(space)) text.remove_prefix(space.size());
      if (text.ends_with(space)) text.remove_suffix(space.size());
    }
  }
  return text;
}

void split_fields(std::string_view line, char delimiter, std::vector<std::string_view>& fields) {
  constexpr std::size_t kEnd = std::string_view::npos;
  fields.clear();
  if (delimiter == ' ') line = trimmed(line);
  for (std::size_t at = 0; at <= line.size();) {
    while (at < line.size() && (line[at] == ' ' || (delimiter == ' ' && line[at] == '\t'))) ++at;
    std::size_t end = at;
    if (line.substr(at).starts_with('"')) {
      // A doubled quote closes the field and opens it again.
      while (end != kEnd && line.substr(end).starts_with('"')) {
        end = line.find('"', end + 1);
        if (end != kEnd) ++end;
      }
    }
    if (end == kEnd) end = at;
    while (end < line.size() && line[end] != delimiter && (delimiter != ' ' || line[end] != '\t'))
      ++end;
    std::string_view field = trimmed(line.substr(at, end - at));
    if (field.size() >= 2 && field.front() == field.back() && (field[0] == '"' || field[0] == '\''))
      field = trimmed(field.substr(1, field.size() - 2));
    fields.push_back(field);
    at = end + 1;
  }
}

bool is_missing(std::string_view field) {
  constexpr std::array kWords = {"",    "nan",      "na", "n/a", "#n/a",    "null", "none",
                                 "inf", "infinity", "-",  "?",   "missing", "<na>", "nat"};
  if (field.starts_with('-') || field.starts_with('+')) field.remove_prefix(1);
  return (field.empty() || !is_digit(field[0])) &&
         std::ranges::any_of(kWords, [&](const char* word) { return equal_letters(field, word); });
}

std::optional<double> parse_number(std::string_view field, char decimal) {
  double value = 0;
  const auto convert = [&](std::string_view text) {
    const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
    return error == std::errc() && end == text.data() + text.size();
  };
  if (decimal == '.' && !field.empty() && is_digit(field.back()) && convert(field)) return value;

  Cursor at{field};
  const auto sign = [&]() -> std::string_view {
    return at.take("-") || at.take("\u2212") ? "-" : (at.take("+") ? "+" : "");
  };
  std::string plain = sign() == "-" ? "-" : "";
  const std::string_view whole = at.digits();
  plain += whole;
  const std::array marks = {
      decimal == '.' ? ","sv : "."sv, "'"sv, "\u2019"sv, "\u00a0"sv, "\u202f"sv, " "sv};
  // A plain space stands between fields too often to be taken for a mark, unless commas are
  // decimal.
  while (!whole.empty() && whole.size() <= 3 && whole[0] != '0' &&
         at.take_any(std::span(marks).first(decimal == '.' ? 5 : 6))) {
    const std::string_view group = at.digits();
    if (group.size() != 3) return {};
    plain += group;
  }
  const bool fractional = at.take({&decimal, 1});
  if (fractional) plain.append(".").append(at.digits());
  // Fortran writes D for double precision, and drops the letter before three digits.
  if (at.take_one_of("eEdD") || (fractional && at.rest.size() == 4)) {
    plain.append("e").append(sign());
    plain += at.digits();
  }
  return at.rest.empty() && convert(plain) ? std::optional(value) : std::nullopt;
}

std::optional<Timestamp> parse_timestamp(std::string_view field) {
  Timestamp stamp;
  Cursor at{field};
  if (take_date(at, stamp)) {
    if (at.rest.empty()) return stamp;
    if (!at.take(", ") && !at.take_one_of("T _")) return {};
    at.rest = trimmed(at.rest);
  } else {
    at.rest = field;
  }
  return take_clock(at, stamp) && at.rest.empty() ? std::optional(stamp) : std::nullopt;
}

}  // namespace nearflow
