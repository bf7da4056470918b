// Numbers that cannot stand as they are.
#include "io/reading/wild_values.hpp"

#include <fmt/format.h>

#include "core/statistics.hpp"
#include "signal/column_values.hpp"

namespace nearflow {
namespace {

/// A column has at most so many stray values, and one more in each so many rows.
constexpr std::size_t kFewStrays = 3, kRowsForEachStray = 1000;
/// How far a stray value lies outside the others, in their range.
constexpr double kFarOutside = 5;
/// How far a spike stands off its neighbours, in the largest such distance among the other rows.
constexpr double kSharpSpike = 6;

bool is_sentinel(double value) {
  const double size = std::abs(value);
  if (!(size >= 98)) return false;
  if (size >= 1e20 || size == 32767 || size == 32768 || size == 65535 || size == 2147483647 ||
      size == 2147483648)
    return true;
  // 99, 99.9, 999.25, 9999.99 and the like.
  const double power = std::pow(10, std::ceil(std::log10(size)));
  const double nines = size - (power - 1);
  return (value < 0 || size >= 999 || nines > 0) &&
         std::ranges::any_of(std::array{0.0, 0.25, 0.9, 0.99, 0.999, 0.9999}, [&](double rest) {
           return std::abs(nines - rest) < 1e-7 * size && size < power;
         });
}

void blank(Table& table, int column, const std::vector<std::size_t>& rows, const char* meaning) {
  if (rows.empty()) return;
  table.notes.push_back(
      fmt::format("{}, {}: {:g} {}, and is read as a gap{}", table.place(rows[0]),
                  table.label(column), table.rows[rows[0]][column], meaning,
                  rows.size() > 1 ? fmt::format("; so are {} more", rows.size() - 1) : ""));
  for (const std::size_t row : rows) table.rows[row][column] = NAN;
}

std::vector<std::size_t> rows_where(const std::vector<double>& values, const auto& test) {
  std::vector<std::size_t> rows;
  for (std::size_t row = 0; row < values.size(); ++row) {
    if (test(row)) rows.push_back(row);
  }
  return rows;
}

/// The value that `above` others exceed.
double from_top(std::vector<double> values, std::size_t above) {
  std::ranges::nth_element(values, values.begin() + static_cast<std::ptrdiff_t>(above),
                           std::greater());
  return values[above];
}

}  // namespace

std::vector<std::size_t> find_sentinels(const std::vector<double>& values) {
  if (std::ranges::none_of(values, is_sentinel)) return {};
  std::vector<double> others = present(values);
  std::erase_if(others, is_sentinel);
  if (others.size() < 10 || 10 * others.size() < values.size()) return {};
  const auto [least, most] = std::ranges::minmax(others);
  const double margin = (most - least) / 4;
  const double low = least >= 0 ? std::max(least - margin, -1.0) : least - margin;
  const double high = most + margin;
  return rows_where(values, [&](std::size_t row) {
    return is_sentinel(values[row]) && (values[row] < low || values[row] > high);
  });
}

void blank_sentinels(Table& table) {
  for (int column = 0; column < table.width(); ++column) {
    if (table.columns[column].kind == Table::Kind::kNumber)
      blank(table, column, find_sentinels(table.rows.coordinate(column)), "marks a missing value");
  }
}

void drop_totals(Table& table) {
  constexpr std::size_t kMostTotals = 5;
  const std::size_t rows = table.rows.size();
  for (std::size_t row = rows - std::min(rows, kMostTotals); row < rows && rows > 4 * kMostTotals;
       ++row) {
    int varying = 0;
    int sums = 0;
    int means = 0;
    for (int column = 0; column < table.width(); ++column) {
      const double value = table.rows[row][column];
      if (table.columns[column].kind != Table::Kind::kNumber || std::isnan(value)) continue;
      std::vector<double> above = table.rows.coordinate(column);
      above.resize(row);
      above = present(std::move(above));
      const double spread = standard_deviation(above);
      if (!(spread > 0)) continue;
      const double sum = mean(above) * static_cast<double>(above.size());
      ++varying;
      // The sum of centred values is near zero, where any row may be.
      sums += std::abs(value - sum) < 1e-3 * std::abs(sum) + 0.01 * spread &&
                      std::abs(sum) > 0.1 * spread
                  ? 1
                  : 0;
      means += std::abs(value - mean(above)) < 0.01 * spread ? 1 : 0;
    }
    const bool stands_apart = table.joints[row] != Table::Joint::kNothing;
    if (2 * sums <= varying && !(stands_apart && 2 * means > varying)) continue;
    table.notes.push_back(table.place(row) + ": this row holds totals, so the data ends before it");
    table.rows.values.resize(row * table.width());
    table.joints.resize(row);
    for (std::vector<int>* places : {&table.lines, &table.origins})
      places->resize(std::min(row, places->size()));
    return;
  }
}

void blank_spikes(Table& table, int column) {
  const std::vector<double> x = table.rows.coordinate(column);
  const std::vector<double> known = present(x);
  const std::size_t few = kFewStrays + known.size() / kRowsForEachStray;
  if (known.size() < 10 * few) return;
  const double high = from_top(known, few);
  const double low = from_top(known, known.size() - 1 - few);
  const auto is_far = [&](std::size_t row) {
    return high > low && std::max(x[row] - high, low - x[row]) > kFarOutside * (high - low);
  };

  const auto offset = [&](std::size_t row) {
    return row > 0 && row + 1 < x.size() ? x[row] - (x[row - 1] + x[row + 1]) / 2 : NAN;
  };
  std::vector<double> sizes(x.size());
  for (std::size_t row = 0; row < x.size(); ++row) sizes[row] = std::abs(offset(row));
  sizes = present(std::move(sizes));
  // Each spike also pulls its two neighbours off. A short series cannot show what is usual.
  const double usual = sizes.size() > 60 * few ? from_top(sizes, 3 * few) : 0;
  const auto is_sharp = [&](std::size_t row) {
    const auto is_calm = [&](std::size_t beside) {
      return !(std::abs(offset(beside) + offset(row) / 2) > 2 * usual);
    };
    return usual > 0 && std::abs(offset(row)) > kSharpSpike * usual && is_calm(row - 1) &&
           is_calm(row + 1);
  };
  const auto has_flank = [&](std::size_t row) {
    const auto leans = [&](std::size_t beside) {
      return beside < x.size() && !is_far(beside) &&
             std::max(x[beside] - high, low - x[beside]) >
                 0.05 * std::max(x[row] - high, low - x[row]);
    };
    return leans(row - 1) || leans(row + 1);
  };
  const std::vector<std::size_t> rows = rows_where(
      x, [&](std::size_t row) { return (is_far(row) && !has_flank(row)) || is_sharp(row); });
  if (rows.size() <= few) blank(table, column, rows, "is a lone spike (--keep-spikes keeps it)");
}

}  // namespace nearflow
