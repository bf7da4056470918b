// The fields of a line of text, and what each may spell.
#include "io/reading/fields.hpp"

#include <algorithm>
#include <array>
#include <charconv>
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

  std::string_view rest;
};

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

std::string unquoted(std::string_view field) {
  std::string text;
  for (std::size_t i = 0; i < field.size(); i += field.substr(i).starts_with("\"\"") ? 2 : 1)
    text += field[i];
  return text;
}

bool is_missing(std::string_view field) {
  constexpr std::array kWords = {"nan",       "na",   "n/a",      "n.a.",    "n.a",   "nd",
                                 "n.d.",      "#n/a", "#na",      "#nv",     "null",  "none",
                                 "nil",       "inf",  "infinity", "missing", "<na>",  "nat",
                                 "undefined", "\\n",  "\u2013",   "\u2014",  "\u221e"};
  if (field.starts_with('-') || field.starts_with('+')) field.remove_prefix(1);
  // C libraries print "nan(ind)" and "1.#QNAN".
  if (!field.empty() && is_digit(field[0]))
    return field.size() > 3 && field[2] == '#' && field[0] == '1';
  const bool is_error = field.size() > 3 && field[0] == '#' && field[1] >= 'A' && field[1] <= 'Z' &&
                        (field.back() == '!' || field.back() == '?') &&
                        std::ranges::none_of(field, [](char c) { return c >= 'a' || c == ' '; });
  return is_error || field.starts_with("Err:") || Cursor{field}.take("nan(") ||
         field.find_first_not_of("-.*?_") == std::string_view::npos ||
         (field.size() > 2 && field.find_first_not_of('#') == std::string_view::npos) ||
         std::ranges::any_of(kWords, [&](const char* word) { return equal_letters(field, word); });
}

std::optional<Quantity> parse_quantity(std::string_view field, char decimal) {
  constexpr std::size_t kLongestUnit = 12;
  const auto starts_unit = [&](std::size_t i) {
    const auto c = static_cast<unsigned char>(field[i]);
    const bool is_exponent = (c == 'e' || c == 'E') && i + 1 < field.size() &&
                             (is_digit(field[i + 1]) || field[i + 1] == '-' || field[i + 1] == '+');
    return (std::isalpha(c) != 0 && !is_exponent) || c == '%' || c >= 0x80;
  };
  std::size_t at = field.starts_with("\u2212") ? 3 : 0;
  while (at < field.size() && !starts_unit(at)) ++at;
  const std::string_view unit = trimmed(field.substr(at));
  if (unit.empty() || unit.size() > kLongestUnit ||
      unit.find_first_of(",;:|\t ") != std::string_view::npos ||
      (is_digit(unit.back()) && unit.find_first_of("/^") == std::string_view::npos))
    return {};
  const std::optional<double> value = parse_number(trimmed(field.substr(0, at)), decimal);
  return value ? std::optional(Quantity{*value, unit}) : std::nullopt;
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

}  // namespace nearflow
