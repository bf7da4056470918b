// Small helpers for text, such as a suggestion for a misspelt name.
#include "core/text.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <sstream>

namespace nearflow {
namespace {

std::size_t edit_distance(const std::string& a, const std::string& b) {
  std::vector<std::size_t> row(b.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char letter : a) {
    std::size_t diagonal = row[0]++;
    for (std::size_t j = 1; j < row.size(); ++j) {
      const std::size_t replaced =
          diagonal + (std::tolower(letter) == std::tolower(b[j - 1]) ? 0 : 1);
      diagonal = row[j];
      row[j] = std::min({replaced, row[j] + 1, row[j - 1] + 1});
    }
  }
  return row.back();
}

}  // namespace

std::string suggestion(const std::string& word, const std::vector<std::string>& known) {
  std::size_t least = word.size() / 2 + 1;
  std::string nearest;
  for (const std::string& candidate : known) {
    const std::size_t distance = edit_distance(word, candidate);
    if (distance >= least) continue;
    least = distance;
    nearest = fmt::format("; did you mean '{}'?", candidate);
  }
  return nearest;
}

std::vector<std::string> split_lines(const std::string& text) {
  std::vector<std::string> lines;
  std::istringstream stream(text);
  for (std::string line; std::getline(stream, line);) lines.push_back(line);
  return lines;
}

std::string format_duration(double seconds) {
  const long whole = std::lround(seconds);
  if (whole < 60) return fmt::format("{}s", whole);
  if (whole < 3600) return fmt::format("{}m {:02}s", whole / 60, whole % 60);
  return fmt::format("{}h {:02}m", whole / 3600, whole / 60 % 60);
}

std::string with_error(double value, double error) {
  if (!(error > 0 && std::isfinite(error + value))) return fmt::format("{:.3g}", value);
  const int place = static_cast<int>(std::floor(std::log10(error))) - 1;
  const double unit = std::pow(10, place);
  // Adding zero turns a negative zero into zero.
  const auto rounded = [&](double x) { return std::round(x / unit) * unit + 0.0; };
  const int power = static_cast<int>(std::floor(std::log10(std::max(std::abs(value), error))));
  if (power > -5 && power < 6)
    return fmt::format("{0:.{2}f} ± {1:.{2}f}", rounded(value), rounded(error),
                       std::max(0, -place));
  return fmt::format("({0:.{2}f} ± {1:.{2}f})e{3}", rounded(value) / std::pow(10, power),
                     rounded(error) / std::pow(10, power), power - place, power);
}

}  // namespace nearflow
