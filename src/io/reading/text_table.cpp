// CSV, TSV and whitespace tables as people save them.
#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <unordered_map>

#include "core/error.hpp"
#include "io/decoding.hpp"
#include "io/reading/header.hpp"
#include "io/reading/text_shapes.hpp"
#include "io/reading/timestamps.hpp"
#include "signal/column_values.hpp"

namespace nearflow {
namespace {

using Kind = Table::Kind;
using Joint = Table::Joint;

/// So many lines of other text may follow the last row.
constexpr std::size_t kLongestFooter = 20;
/// So many lines of sizes or ranges may stand above a header.
constexpr std::size_t kMostLinesOfSizes = 3;

/// How many characters mark a line as a comment.
std::size_t comment_marks(std::string_view line) {
  const std::string_view first = line.substr(0, line.find_first_of(",;\t| "));
  const bool is_gap =
      line[0] == '#' && first.find_first_not_of('#') != std::string_view::npos && is_missing(first);
  if (is_gap || (line.starts_with('/') && !line.starts_with("//"))) return 0;
  return std::min(line.find_first_not_of("#%!/"), line.size());
}

/// The next line break that no quoted field holds. A quote that is never closed holds none.
std::size_t end_of_row(std::string_view text) {
  constexpr std::size_t kLongestRemark = 2000;
  std::size_t end = text.find('\n');
  const auto is_edge = [&](std::size_t at) {
    return at >= text.size() ||
           std::string_view(",;\t|\n").find(text[at]) != std::string_view::npos;
  };
  for (std::size_t at = 0; (at = text.substr(0, end).find('"', at)) != std::string_view::npos;
       ++at) {
    if (!is_edge(at - 1)) continue;
    const std::string_view reach = text.substr(0, at + kLongestRemark);
    std::size_t close = reach.find('"', at + 1);
    while (close < reach.size() - 1 && text[close + 1] == '"') close = reach.find('"', close + 2);
    if (close == std::string_view::npos || !is_edge(close + 1)) break;
    at = close;
    if (at > end) end = text.find('\n', close);
  }
  return end;
}

class TextReader {
 public:
  TextReader(std::string_view text, const std::string& source, bool has_snapshots) {
    table_.source = source;
    for (int number = 1; !text.empty(); ++number) {
      const std::string_view line = text.substr(0, end_of_row(text));
      text.remove_prefix(std::min(line.size() + 1, text.size()));
      if (line.size() > kLongestLine && !has_snapshots) {
        throw InputError(
            fmt::format("{}, line {}: too long: the limit is {} bytes. A file has a row for each "
                        "sample; for a grid, give --grid",
                        source, number, kLongestLine));
      }
      const std::string_view bare = trimmed(line);
      if (bare.empty()) continue;
      const std::size_t marks = comment_marks(bare);
      (marks > 0 ? comments_ : lines_).push_back({marks > 0 ? bare.substr(marks) : line, number});
      if (line.find('"') != std::string_view::npos)
        number += static_cast<int>(std::ranges::count(line, '\n'));
      // Some room for the lines around the rows.
      check_table_size(static_cast<double>(lines_.size() + comments_.size()) - 1000, 1, source);
    }
  }

  Table read(const TableFormat& format) {
    const TableFormat limits{.has_snapshots = format.has_snapshots};
    dialect_ = detect_dialect(lines_, table_.source, format);
    const std::size_t width = dialect_.columns.size();
    check_table_size(static_cast<double>(lines_.size()) - 1000, static_cast<double>(width),
                     table_.source, limits);
    table_.columns.resize(width);
    table_.rows.dimension = static_cast<int>(width);
    stamps_.resize(width);
    label_numbers_.resize(width);
    values_.resize(width);
    row_stamps_.resize(width);

    const std::size_t first = find_first_row();
    read_header(first);
    const std::size_t end = find_end(first);
    for (std::size_t c = 0; c < width; ++c) {
      Kind& kind = dialect_.columns[c].kind;
      table_.columns[c].kind = kind =
          kind == Kind::kTimestamp && !format.time_format.empty() ? Kind::kText : kind;
    }
    add_rows(first, end);
    check_table_size(static_cast<double>(table_.lines.size()), table_.width(), table_.source,
                     limits);
    place_timestamps(stamps_, format.dates, table_);
    return std::move(table_);
  }

 private:
  /// What the cells of a line are, apart from those of sparse columns and of text.
  struct Cells {
    bool fit = false;  ///< Whether there are as many as there should be.
    int read = 0, unread = 0;

    bool is_sound_row() const { return fit && read > 0 && unread == 0; }
    bool is_row() const { return fit && read >= unread; }
    bool is_words() const { return read == 0 && unread > 0; }
  };

  bool parse_cell(std::size_t c) {
    const Dialect::Column& column = dialect_.columns[c];
    if (column.kind == Kind::kTimestamp)
      return (row_stamps_[c] = parse_timestamp(fields_[c])).has_value();
    values_[c] = parse_number(fields_[c], dialect_.decimal).value_or(NAN);
    if (const auto quantity = std::isnan(values_[c]) && !column.unit.empty()
                                  ? parse_quantity(fields_[c], dialect_.decimal)
                                  : std::nullopt)
      values_[c] = quantity->value * unit_ratio(quantity->unit, column.unit).value_or(NAN);
    return !std::isnan(values_[c]);
  }

  /// Fills the members that belong to the latest line.
  Cells parse(const Line& line) {
    split_fields(line.text, dialect_.delimiter, fields_);
    const auto comment = std::ranges::find_if(
        fields_, [](std::string_view field) { return field == "#" || field.starts_with("# "); });
    if (comment != fields_.begin()) fields_.erase(comment, fields_.end());
    // A remark may follow the last column, but a further number means that the row has slipped.
    const auto is_remark = [&](std::string_view field) {
      return field.empty() || (dialect_.delimiter != ' ' && values_.size() > 1 &&
                               !parse_number(field, dialect_.decimal) && !is_missing(field));
    };
    while (fields_.size() > values_.size() && is_remark(fields_.back())) fields_.pop_back();
    field_count_ = fields_.size();
    // Only with a delimiter can one tell that the missing cells are the last.
    Cells cells{field_count_ == values_.size() ||
                (field_count_ < values_.size() && dialect_.delimiter != ' ')};
    fields_.resize(values_.size());
    unread_.clear();
    for (std::size_t c = 0; c < values_.size(); ++c) {
      values_[c] = NAN;
      row_stamps_[c].reset();
      if (dialect_.columns[c].kind == Kind::kText || is_missing(fields_[c])) continue;
      const bool read = parse_cell(c);
      if (!read) unread_.push_back(c);
      if (!dialect_.columns[c].is_sparse) ++(read ? cells.read : cells.unread);
    }
    return cells;
  }

  std::string fault_of_cell(const Line& line, std::size_t c) const {
    return fmt::format(
        "{}, line {}, column {}: '{}' is not a {}. Mend it or empty it, or see --columns, "
        "--decimal and --delimiter",
        table_.source, line.number, c + 1, fields_[c].substr(0, 40),
        dialect_.columns[c].kind == Kind::kNumber ? "number" : "time");
  }

  /// Whether a line is a row like the next ones: a header stands above it, or they go on from it.
  bool is_in_step(std::size_t index) {
    constexpr std::size_t kCompared = 20;
    if (index > 0 && parse(lines_[index - 1]).is_words() &&
        !find_names({&lines_[index - 1], 1}, dialect_).empty())
      return parse(lines_[index]).fit;
    Points rows(static_cast<int>(values_.size()), {});
    for (std::size_t i = std::min(index + kCompared, lines_.size()); i-- > index;)
      parse(lines_[i]), rows.push_back(values_);
    return std::ranges::all_of(Range{0, rows.dimension}.indices(), [&](int c) {
      std::vector<double> sizes = steps_of(rows.coordinate(c));
      for (double& size : sizes) size = std::abs(size);
      // A map's rows leap over its whole range, and say nothing.
      return sizes.size() > 1 &&
             sizes.back() <= 2 * *std::max_element(sizes.begin(), sizes.end() - 1) &&
             3 * mean(sizes) <
                 std::ranges::max(rows.coordinate(c)) - std::ranges::min(rows.coordinate(c));
    });
  }

  /// Whether the latest line counts the columns, as pandas' header of unnamed ones does, or gives
  /// the table's size.
  bool is_bookkeeping(std::size_t index) {
    const std::size_t skipped = fields_[0].empty() ? 1 : 0;
    bool counts = fields_.size() > 1;
    for (std::size_t c = skipped; c < fields_.size(); ++c)
      counts = counts && fields_[c] == std::to_string(c - skipped);
    if (counts && skipped == 0 && is_in_step(index)) counts = false;
    const auto needed = std::ranges::count_if(dialect_.columns, [](const auto& column) {
      return !column.is_sparse && column.kind != Kind::kText;
    });
    const std::string rows = std::to_string(lines_.size() - index - 1);
    return counts || std::cmp_less(field_count_, needed) ||
           (lines_.size() > 20 && field_count_ <= 2 && fields_[0] == rows &&
            (field_count_ == 1 || fields_[1] == "2" || fields_[1] == "1"));
  }

  /// The texts of a line that come again in their columns, as a row's labels do and names do not.
  int count_labels(std::size_t index) {
    constexpr std::size_t kCompared = 50;
    parse(lines_[index]);
    const std::vector<std::string_view> own = fields_;
    std::vector<bool> recurs(own.size());
    for (std::size_t i = index + 1; i < std::min(index + kCompared, lines_.size()); ++i) {
      parse(lines_[i]);
      for (std::size_t c = 0; c < own.size(); ++c)
        recurs[c] = recurs[c] || (dialect_.columns[c].kind == Kind::kText && !own[c].empty() &&
                                  fields_[c] == own[c]);
    }
    return static_cast<int>(std::ranges::count(recurs, true));
  }

  std::size_t find_first_row() {
    const auto is_sound = [&](std::size_t i) {
      return parse(lines_[i]).is_sound_row() && !is_bookkeeping(i);
    };
    std::size_t first = 0;
    while (first < lines_.size() && !is_sound(first)) ++first;
    if (first == lines_.size())
      throw InputError(table_.source + ": there is no row of numbers in this file");
    if (first > 0 && parse(lines_[first - 1]).is_sound_row())
      table_.notes.push_back(
          fmt::format("{}: line {} only counts the rows or the columns, so it is no row",
                      table_.source, lines_[first - 1].number));
    // Numbers that a header follows are sizes or ranges, unless a header stands above them too.
    const auto is_header = [&](std::size_t i) {
      return parse(lines_[i]).is_words() && !find_names({&lines_[i], 1}, dialect_).empty();
    };
    for (std::size_t i = first + 1;
         i <= first + kMostLinesOfSizes && i + kLongestFooter < lines_.size(); ++i) {
      if (!is_header(i) || (first > 0 && (lines_[first - 1].text == lines_[i].text ||
                                          (values_.size() == 1 && is_header(first - 1)))))
        continue;
      table_.notes.push_back(fmt::format("{}: left out the numbers above the header in line {}",
                                         table_.source, lines_[i].number));
      for (first = i; first + 1 < lines_.size() && !is_sound(first);) ++first;
      break;
    }
    // A line that is mostly numbers and labels is a damaged row and no header, unless they count
    // the columns or follow a name for the time.
    for (; first > 0 && lines_[first - 1].number + 1 == lines_[first].number; --first) {
      const int labels = count_labels(first - 1);
      const Cells cells = parse(lines_[first - 1]);
      if (cells.fit && cells.unread > 0 && row_stamps_[0]) continue;
      if (!cells.fit || cells.unread == 0 || cells.read + labels <= cells.unread ||
          fields_[1] == "0" || fields_[1] == "1" || surely_names_time(fields_[0]) ||
          may_name_time(fields_[0]) || names_row_number(fields_[0]))
        break;
    }
    return first;
  }

  /// A footer is a few last lines that are no sound rows.
  std::size_t find_end(std::size_t first) {
    std::size_t end = lines_.size();
    int strays = 0;
    for (std::size_t i = lines_.size(); i-- > first;) {
      const Cells cells = parse(lines_[i]);
      if (cells.is_sound_row()) break;
      if (cells.fit && cells.unread == 0) continue;
      end = i;
      if (std::cmp_greater(++strays, kLongestFooter)) return lines_.size();
    }
    if (strays > 0)
      table_.notes.push_back(fmt::format("{}: left out {} line(s) after the last row of numbers",
                                         table_.source, strays));
    return end;
  }

  void read_header(std::size_t first) {
    const auto comments_end =
        std::ranges::lower_bound(comments_, lines_[first].number, {}, &Line::number);
    const std::span<const Line> above(lines_.data(), first);
    const std::span<const Line> comments(comments_.begin(), comments_end);
    std::vector<std::string> names = find_names(above, dialect_);
    // Only a line just as wide counts among comments, since most are sentences.
    if (names.empty() && values_.size() > 1)
      names = find_names(comments.last(std::min<std::size_t>(2, comments.size())), dialect_);
    if (names.empty() && first > 0 && above.back().number + 1 == lines_[first].number &&
        parse(above.back()).is_words() && 2 * field_count_ >= values_.size() &&
        !fields_[0].empty() && field_count_ > 1 &&
        (dialect_.delimiter == ' '
             ? is_named(fields_[0], "t time x") && !fields_[0].ends_with(':') &&
                   field_count_ <= values_.size() + 1
             : values_.size() > 1 && !fields_[1].empty()))
      table_.unused_names = fmt::format("line {}", above.back().number);
    for (std::size_t c = 0; c < names.size(); ++c) table_.columns[c].name = names[c];
    for (const Line& line : above.last(std::min<std::size_t>(first, 6)))
      header_lines_.push_back(line.text);

    constexpr std::size_t kMostSettings = 200;
    const std::size_t in_margin =
        dialect_.columns[0].is_sparse ? std::min(lines_.size() - first, kLongestFooter) : 0;
    for (auto part : {above, comments, std::span<const Line>(lines_).subspan(first, in_margin)}) {
      part = part.first(std::min(part.size(), kMostSettings));
      const auto stated = find_stated_interval(part, dialect_);
      if (stated && table_.interval == 0)
        std::tie(table_.interval, table_.interval_in_seconds) =
            std::pair(stated->interval, stated->in_seconds);
      if (const auto line = std::ranges::find_if(part, speaks_of_sampling, &Line::text);
          line != part.end() && !std::ranges::any_of(names, speaks_of_sampling))
        table_.unused_interval = fmt::format("line {}", line->number);
    }
  }

  void add_rows(std::size_t first, std::size_t end) {
    Joint joint = Joint::kNewRecord;
    for (std::size_t i = first; i < end; ++i) {
      const Line& line = lines_[i];
      if (i > first && line.text.data() != lines_[i - 1].text.end() + 1)
        joint = std::max(joint, Joint::kBlankLine);
      const Cells cells = parse(line);
      const bool repeats_header =
          !cells.is_sound_row() && std::ranges::count(header_lines_, line.text) > 0;
      if (repeats_header || (cells.fit && std::ranges::all_of(fields_, &std::string_view::empty))) {
        joint = std::max(joint, Joint::kBlankLine);
      } else if (!cells.fit) {
        throw InputError(fmt::format(
            "{}, line {}, column {}: the row has {} fields, and others have {}; see --delimiter",
            table_.source, line.number, std::min(field_count_, values_.size()) + 1, field_count_,
            values_.size()));
      } else {
        add_row(line, std::exchange(joint, Joint::kNothing));
      }
    }
  }

  void add_row(const Line& line, Joint joint) {
    for (const std::size_t c : unread_) {
      if (table_.columns[c].fault.empty()) table_.columns[c].fault = fault_of_cell(line, c);
    }
    for (std::size_t c = 0; c < values_.size(); ++c) {
      Table::Column& column = table_.columns[c];
      if (table_.lines.empty() && fields_[c].starts_with('0') &&
          fields_[c].find_first_not_of("0123456789") == std::string_view::npos)
        column.padded_digits = static_cast<int>(fields_[c].size());
      if (column.kind == Kind::kTimestamp) stamps_[c].push_back(row_stamps_[c]);
      if (column.kind != Kind::kText) continue;
      // A label that is written once holds for the rows below it.
      if (fields_[c].empty() && !table_.lines.empty()) {
        values_[c] = table_.rows[table_.rows.size() - 1][c];
        continue;
      }
      const auto [known, is_new] = label_numbers_[c].emplace(fields_[c], column.labels.size());
      if (is_new) column.labels.push_back(unquoted(fields_[c]));
      values_[c] = static_cast<double>(known->second);
    }
    table_.rows.push_back(values_);
    table_.joints.push_back(joint);
    table_.lines.push_back(line.number);
  }

  Table table_;
  Dialect dialect_{};
  std::vector<Line> lines_;
  std::vector<Line> comments_;
  std::vector<std::string_view> header_lines_;
  TimestampColumns stamps_;
  std::vector<std::unordered_map<std::string_view, std::size_t>> label_numbers_;
  // Of the latest line.
  std::vector<std::string_view> fields_;
  std::size_t field_count_ = 0;
  std::vector<double> values_;
  std::vector<std::optional<Timestamp>> row_stamps_;
  std::vector<std::size_t> unread_;
};

}  // namespace

Table read_text_table(std::string bytes, const std::string& source, const TableFormat& format) {
  std::string text = decode_text(std::move(bytes), source);
  if (format.delimiter == "any") {
    for (std::size_t i = 0; i < text.size(); ++i) {
      const bool ends_key =
          text[i] == ':' && i > 0 && std::isalpha(static_cast<unsigned char>(text[i - 1])) != 0;
      if (ends_key || std::string_view(format.decimal == "comma" ? ";|=<>()[]$" : ",;|=<>()[]$")
                              .find(text[i]) != std::string_view::npos)
        text[i] = ' ';
    }
    TableFormat by_blanks = format;
    by_blanks.delimiter = std::string("space");
    return read_text_table(std::move(text), source, by_blanks);
  }
  if (const auto turned =
          format.has_snapshots ? std::nullopt : with_channels_as_columns(text, source)) {
    Table table =
        TextReader(*turned, source, false).read({"tab", format.decimal, format.dates, ""});
    table.lines.clear();
    table.notes.push_back(fmt::format("{}: read as {} channel(s) in rows, of {} samples", source,
                                      table.width(), table.rows.size()));
    return table;
  }
  if (auto plain = with_lists_opened(text)) text = std::move(*plain);
  return TextReader(text, source, format.has_snapshots).read(format);
}

}  // namespace nearflow
