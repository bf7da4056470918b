// Texts that are no plain table, written again as one.
#include "io/reading/text_shapes.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "io/reading/fields.hpp"
#include "io/reading/table.hpp"

namespace nearflow {
namespace {

constexpr std::size_t kNowhere = std::string_view::npos;
using Cells = std::vector<std::string_view>;

std::string_view take_line(std::string_view& text) {
  const std::string_view line = text.substr(0, text.find('\n'));
  text.remove_prefix(std::min(line.size() + 1, text.size()));
  return line;
}

bool is_value(std::string_view cell) {
  return parse_number(cell, '.') || parse_number(cell, ',') || is_missing(cell);
}

/// The first list of several items in brackets, with any quotes and further brackets around it.
struct List {
  explicit List(std::string_view line) {
    const std::size_t close = line.find_first_of("])}");
    const std::size_t open = line.substr(0, close).find_last_of("[({");
    if (close == kNowhere || open == kNowhere) return;
    const std::string_view inside = line.substr(open + 1, close - open - 1);
    split_fields(inside,
                 inside.find(';') != kNowhere ? ';' : (inside.find(',') != kNowhere ? ',' : ' '),
                 items);
    before = line.substr(0, line.substr(0, open).find_last_not_of("[({\"'") + 1);
    after = line.substr(std::min(line.find_first_not_of("])}\"'", close), line.size()));
    if (items.size() < 2) items.clear();
  }
  bool has_numbers() const { return !items.empty() && std::ranges::all_of(items, is_value); }

  Cells items;
  std::string_view before, after;
};

/// A line with its lists opened. `sizes` gets the number of items in each of its cells.
std::string opened(std::string_view line, char delimiter, std::vector<std::size_t>& sizes) {
  std::string text;
  Cells cells;
  sizes.clear();
  for (List list(line); !list.items.empty(); list = List(line = list.after)) {
    split_fields(list.before, delimiter, cells);
    sizes.resize(
        sizes.size() + std::ranges::count_if(cells, [](auto cell) { return !cell.empty(); }), 1);
    sizes.push_back(list.items.size());
    text += fmt::format("{}{}", list.before, fmt::join(list.items, std::string(1, delimiter)));
  }
  return text.append(line);
}

/// A header with a name for each item of each list.
std::string widened_header(std::string_view line, char delimiter,
                           const std::vector<std::size_t>& sizes) {
  Cells cells;
  split_fields(line, delimiter, cells);
  if (cells.size() < sizes.size()) return std::string(line);
  std::vector<std::string> names;
  for (std::size_t c = 0; c < cells.size(); ++c) {
    const std::size_t size = c < sizes.size() ? sizes[c] : 1;
    for (std::size_t i = 1; i <= size; ++i)
      names.push_back(size > 1 ? fmt::format("\"{}_{}\"", cells[c], i)
                               : fmt::format("\"{}\"", cells[c]));
  }
  return fmt::format("{}", fmt::join(names, std::string(1, delimiter)));
}

}  // namespace

std::optional<std::string> with_channels_as_columns(std::string_view text,
                                                    const std::string& source) {
  Cells lines;
  while (!text.empty()) {
    const std::string_view line = take_line(text);
    if (!trimmed(line).empty() && !line.starts_with('#') && !line.starts_with('%'))
      lines.push_back(line);
    if (lines.size() > kMaxDimension + 2) return {};
  }
  if (lines.empty()) return {};
  const std::string_view longest = std::ranges::max(lines, {}, &std::string_view::size);
  const auto is_frequent = [&](char mark) {
    return std::ranges::count(longest, mark) >= kMaxDimension + 2;
  };
  constexpr std::string_view kMarks = "\t;|, ";
  const auto* const delimiter = std::ranges::find_if(kMarks, is_frequent);
  if (delimiter == kMarks.end()) return {};
  // Counted before any line is split, so that a huge one is refused at once.
  double samples = 0;
  for (std::size_t i = 1; i < longest.size(); ++i)
    samples += longest[i] == *delimiter && (*delimiter != ' ' || longest[i - 1] != ' ') ? 1 : 0;
  check_table_size(samples, static_cast<double>(lines.size()), source);

  std::vector<Cells> channels;
  std::size_t length = 0;
  for (std::string_view line : lines) {
    line = line.substr(0, line.find_last_not_of("]), ") + 1);
    line.remove_prefix(std::min(line.find_first_not_of("[("), line.size()));
    Cells cells;
    split_fields(line, *delimiter, cells);
    if (cells.size() <= kMaxDimension + 2) continue;
    length = std::max(length, cells.size());
    channels.push_back(std::move(cells));
  }
  if (channels.empty()) return {};
  std::string table;
  for (std::size_t i = 0; i < length; ++i) {
    for (const Cells& channel : channels)
      table.append(i < channel.size() ? channel[i] : "") += '\t';
    table.back() = '\n';
  }
  return table;
}

std::optional<std::string> with_lists_opened(std::string_view text) {
  std::string_view middle = text.substr(text.substr(0, text.size() / 2).rfind('\n') + 1);
  const std::string_view usual = take_line(middle);
  const List list(usual.substr(0, kLongestLine));
  if (!list.has_numbers()) return {};
  const std::string outside = fmt::format("{}{}", list.before, list.after);
  const std::size_t mark = outside.find_first_of("\t;|,");
  const char delimiter = mark != kNowhere ? outside[mark] : (trimmed(outside).empty() ? ',' : ' ');
  std::vector<std::size_t> sizes;
  std::vector<std::size_t> own;
  opened(usual, delimiter, sizes);
  if (sizes.size() > kMostColumns) return {};
  std::string table;
  bool in_header = true;
  for (int number = 0; !text.empty(); ++number) {
    const std::string_view line = take_line(text);
    const bool has_list = line.size() <= kLongestLine && !List(line).items.empty();
    in_header = in_header && number < 100 && !has_list;
    table += has_list ? opened(line, delimiter, own)
                      : (in_header && !line.starts_with('#') && !line.empty()
                             ? widened_header(line, delimiter, sizes)
                             : std::string(line));
    table += '\n';
  }
  return table;
}

}  // namespace nearflow
