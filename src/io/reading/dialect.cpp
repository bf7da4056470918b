// How a text table is laid out, from a sample of its lines.
#include "io/reading/dialect.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <map>

#include "core/error.hpp"
#include "io/reading/fields.hpp"
#include "io/reading/names.hpp"

namespace nearflow {
namespace {

using Kind = Table::Kind;
using Fields = std::vector<std::string_view>;

/// In the order that breaks a tie.
constexpr std::pair<const char*, char> kDelimiters[] = {
    {"tab", '\t'}, {"semicolon", ';'}, {"pipe", '|'}, {"space", ' '}, {"comma", ','}};

/// Spread over the whole file, so that a long preamble is outvoted.
std::vector<Line> sample_of(const std::vector<Line>& lines) {
  const std::size_t length = lines.empty() ? 0 : lines[lines.size() / 2].text.size();
  const std::size_t count =
      std::min(lines.size(), std::clamp<std::size_t>(1'000'000 / (length + 1), 8, 500));
  std::vector<Line> sample(count);
  // A steady stride would always miss a column that is filled in every second row.
  for (std::size_t i = 0; i < count; ++i)
    sample[i] = lines[i * lines.size() / count + (i * i * i + i / 2) % 31 % (lines.size() / count)];
  return sample;
}

Kind kind_of(std::string_view field) {
  if (parse_number(field, '.') || parse_number(field, ',')) return Kind::kNumber;
  return parse_timestamp(field) ? Kind::kTimestamp : Kind::kText;
}

/// The unit that most of a column's cells carry, with or without a prefix.
std::string unit_of(const Fields& cells) {
  Fields units;
  for (const std::string_view cell : cells) {
    const auto by_point = parse_quantity(cell, '.');
    if (const auto quantity = by_point ? by_point : parse_quantity(cell, ','))
      units.push_back(quantity->unit);
  }
  if (2 * units.size() <= cells.size()) return "";
  std::ranges::sort(units);
  const std::string_view usual = units[units.size() / 2];
  const auto alike = std::ranges::count_if(
      units, [&](std::string_view unit) { return unit_ratio(unit, usual).has_value(); });
  return 10 * alike > 9 * std::ssize(units) ? std::string(usual) : "";
}

/// The sample as one delimiter cuts it.
struct Reading {
  Reading(const std::vector<Line>& sample, char mark, std::size_t most_columns) : delimiter(mark) {
    std::map<std::size_t, std::vector<std::pair<int, Fields>>> by_width;
    for (const Line& line : sample) {
      Fields fields;
      split_fields(line.text, delimiter, fields);
      if (std::ranges::all_of(fields, is_missing)) continue;
      // Too many to keep, and still too many for the limit.
      fields.resize(std::min(fields.size(), most_columns + 1));
      auto& alike = by_width[fields.size()];
      alike.emplace_back(line.number, std::move(fields));
    }
    for (auto& alike : by_width) {
      if (alike.second.size() >= rows.size()) rows = std::move(alike.second);
    }
    double values = 0;
    for (std::size_t column = 0; !rows.empty() && column < rows[0].second.size(); ++column) {
      Fields cells;
      for (const auto& row : rows) {
        if (!is_missing(row.second[column])) cells.push_back(row.second[column]);
      }
      const std::string unit = unit_of(cells);
      std::map<Kind, int> votes{{Kind::kNumber, 0}};
      for (const std::string_view cell : cells)
        ++votes[unit.empty() ? kind_of(cell) : Kind::kNumber];
      // Numbers with much text among them are a damaged column, which must not pass for labels.
      const Kind most =
          votes[Kind::kTimestamp] > votes[Kind::kNumber] ? Kind::kTimestamp : Kind::kNumber;
      columns.push_back({votes[Kind::kText] > 20 * votes[most] ? Kind::kText : most, unit,
                         5 * cells.size() < rows.size()});
      values += votes[Kind::kNumber] + votes[Kind::kTimestamp];
      texts += votes[Kind::kText];
    }
    // A separator after the last cell starts no column.
    const auto is_blank = [&](const auto& row) { return row.second[columns.size() - 1].empty(); };
    while (columns.size() > 1 && std::ranges::all_of(rows, is_blank)) columns.pop_back();
    if (values > 0) score = static_cast<double>(rows.size()) * values / (values + texts);
  }

  char delimiter;
  std::vector<std::pair<int, Fields>> rows;  ///< Those of the commonest width, by line.
  std::vector<Dialect::Column> columns;
  double texts = 0;
  double score = 0;
};

/// Whether lines such as "12,34" are two whole numbers, and not one with a decimal comma.
bool are_two_columns(const Reading& by_comma, const std::vector<Line>& lines,
                     const std::string& source) {
  Fields header;
  split_fields(lines[0].text, ',', header);
  for (const auto& row : by_comma.rows) {
    const std::string_view fraction = row.second[1];
    if (kind_of(fraction) != Kind::kNumber) continue;
    if (fraction.size() > 1 && fraction[0] == '0' && fraction[1] != '.') return false;
    if (!parse_number(fmt::format("{},{}", row.second[0], fraction), ',')) return true;
  }
  if (kind_of(header.back()) == Kind::kText && header.size() == 2) return true;
  throw InputError(
      fmt::format("{}, line {}, column 1: '{}' may be two columns or one number with a decimal "
                  "comma. Say which with --delimiter comma or --decimal comma",
                  source, by_comma.rows.back().first, fmt::join(by_comma.rows.back().second, ",")));
}

Reading best_reading(const std::vector<Line>& lines, const std::string& source,
                     const TableFormat& format) {
  const std::vector<Line> sample = sample_of(lines);
  std::vector<Reading> readings;
  for (const auto& [name, mark] : kDelimiters) {
    if (format.delimiter.empty() || format.delimiter == name)
      readings.emplace_back(sample, mark,
                            format.has_snapshots ? kMostSites * kMostComponents : kMostColumns);
  }
  // Blanks also cut a date from its time. They are the delimiter only if they make more of the
  // text.
  for (Reading& blanks : readings) {
    const auto does_as_well = [&](const Reading& other) {
      return other.delimiter != ' ' && other.columns.size() > 1 &&
             (other.texts > 0 || other.columns.size() == blanks.columns.size()) &&
             other.texts <= blanks.texts && 20 * other.rows.size() >= 19 * blanks.rows.size() &&
             other.score > blanks.score / 2;
    };
    if (blanks.delimiter == ' ' && std::ranges::any_of(readings, does_as_well)) blanks.score = 0;
  }
  const Reading& best = *std::ranges::max_element(readings, {}, [](const Reading& reading) {
    // "1 234,5" is a number in French, but a file with one on each line has two columns.
    return reading.score * (reading.columns.size() > 1 ? 1.02 : 1);
  });
  if (best.score == 0) throw InputError(source + ": there is no column of numbers in this file");
  const bool in_doubt = best.delimiter == ',' && best.columns.size() == 2 && readings.size() > 1 &&
                        readings[0].columns.size() == 1 &&
                        readings[0].columns[0].kind == Kind::kNumber &&
                        readings[0].score > 0.9 * best.score && format.decimal != "point";
  if (in_doubt && (format.decimal == "comma" || !are_two_columns(best, lines, source)))
    return readings[0];
  return best;
}

char decimal_mark(const Reading& reading, const std::string& source) {
  int lead_of_comma = 0;
  std::string doubt;
  std::vector<bool> has_whole(reading.rows[0].second.size());
  for (const auto& row : reading.rows) {
    for (std::size_t c = 0; c < has_whole.size(); ++c)
      has_whole[c] =
          has_whole[c] || (row.second[c].size() > 1 &&
                           row.second[c].find_first_not_of("0123456789") == std::string_view::npos);
  }
  for (const auto& [line, fields] : reading.rows) {
    for (std::size_t column = 0; column < fields.size(); ++column) {
      const auto read = [&, cell = fields[column]](char decimal) {
        const auto quantity = parse_quantity(cell, decimal);
        return quantity ? quantity->value : parse_number(cell, decimal);
      };
      const std::optional<double> by_point = read('.');
      const std::optional<double> by_comma = read(',');
      lead_of_comma += (by_comma ? 1 : 0) - (by_point ? 1 : 0);
      // Among whole numbers a point may group thousands, where commas are free to be decimal.
      const bool may_group = reading.delimiter != ',' && has_whole[column] && by_point != by_comma;
      if (!doubt.empty() || !by_point || !by_comma ||
          (*by_point <= std::abs(*by_comma) && !may_group))
        continue;
      doubt = fmt::format("{}, line {}, column {}: '{}' may be {} or {}", source, line, column + 1,
                          fields[column], *by_comma, *by_point);
    }
  }
  if (lead_of_comma != 0 || doubt.empty()) return lead_of_comma > 0 ? ',' : '.';
  throw InputError(doubt + ". Say which with --decimal comma or --decimal point");
}

}  // namespace

Dialect detect_dialect(const std::vector<Line>& lines, const std::string& source,
                       const TableFormat& format) {
  const Reading reading = best_reading(lines, source, format);
  const char given = format.decimal == "comma" ? ',' : '.';
  return {reading.delimiter, format.decimal.empty() ? decimal_mark(reading, source) : given,
          reading.columns};
}

}  // namespace nearflow
