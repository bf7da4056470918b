// Tables and notes on a terminal.
#include "cli/table.hpp"

#include <fmt/format.h>

namespace nearflow::cli {

void print_table(const std::vector<Row>& rows) {
  const auto width_of = [](const std::string& text) {
    return static_cast<std::size_t>(
        std::count_if(text.begin(), text.end(), [](char c) { return (c & 0xC0) != 0x80; }));
  };
  std::vector<std::size_t> widths;
  for (const Row& row : rows) {
    widths.resize(std::max(widths.size(), row.size()));
    for (std::size_t i = 0; i < row.size(); ++i) widths[i] = std::max(widths[i], width_of(row[i]));
  }
  for (const Row& row : rows) {
    std::string line;
    for (std::size_t i = 0; i < row.size(); ++i)
      line += row[i] + std::string(widths[i] - width_of(row[i]) + 2, ' ');
    fmt::print("{}\n", line.substr(0, line.find_last_not_of(' ') + 1));
  }
}

std::string rounded(const Json& value, int digits) {
  return std::isnan(number_or_nan(value)) ? "-"
                                          : fmt::format("{:.{}g}", value.get<double>(), digits);
}

std::string describe_hyperparameters(const Json& hyperparameters) {
  Row parts;
  for (const auto& [key, value] : hyperparameters.items())
    parts.push_back(key + "=" + (value.is_string() ? value.get<std::string>() : dump(value)));
  return fmt::format("{}", fmt::join(parts, " "));
}

void say_notes(std::span<const std::string> notes) {
  for (const std::string& note : notes)
    fmt::print(stderr, "{}{}\n", note.starts_with("warning: ") ? "" : "note: ", note);
}

}  // namespace nearflow::cli
