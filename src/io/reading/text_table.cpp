// CSV, TSV and whitespace tables as people save them.
#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "core/error.hpp"
#include "core/text.hpp"
#include "io/reading/dialect.hpp"
#include "io/reading/timestamps.hpp"

namespace nearflow {
namespace {

using Kind = Table::Kind;
using Joint = Table::Joint;

/// So many lines of other text may follow the last row.
constexpr std::size_t kLongestFooter = 20;

/// How many characters mark a line as a comment.
std::size_t comment_marks(std::string_view line) {
  if (line.starts_with("#N/A") || (line.starts_with('/') && !line.starts_with("//"))) return 0;
  return std::min(line.find_first_not_of("#%!/"), line.size());
}

class TextReader {
 public:
  TextReader(std::string_view text, const std::string& source) {
    table_.source = source;
    for (int number = 1; !text.empty(); ++number) {
      const std::string_view line = text.substr(0, text.find('\n'));
      text.remove_prefix(std::min(line.size() + 1, text.size()));
      if (line.size() > kLongestLine) {
        throw InputError(
            fmt::format("{}, line {}: too long: the limit is {} bytes. A file has a "
                        "row for each sample",
                        source, number, kLongestLine));
      }
      const std::string_view bare = trimmed(line);
      if (bare.empty()) continue;
      const std::size_t marks = comment_marks(bare);
      (marks > 0 ? comments_ : lines_).push_back({marks > 0 ? bare.substr(marks) : line, number});
      // Some room for the lines around the rows.
      check_table_size(static_cast<double>(lines_.size() + comments_.size()) - 1000, 1, source);
    }
  }

  Table read(const TableFormat& format) {
    dialect_ = detect_dialect(lines_, table_.source, format);
    const std::size_t columns = dialect_.kinds.size();
    check_table_size(static_cast<double>(lines_.size()) - 1000, static_cast<double>(columns),
                     table_.source);
    table_.kinds = dialect_.kinds;
    table_.names.resize(columns);
    table_.rows.dimension = static_cast<int>(columns);
    stamps_.resize(columns);
    latest_texts_.resize(columns);
    values_.resize(columns);
    labels_.resize(columns);

    std::size_t first = 0;
    while (first < lines_.size() && !starts_the_data(first)) ++first;
    if (first == lines_.size())
      throw InputError(table_.source + ": there is no row of numbers in this file");
    if (first > 0) refuse_if_damaged_row(lines_[first - 1]);
    find_names(first);
    add_rows(first);
    check_table_size(static_cast<double>(table_.lines.size()), table_.columns(), table_.source);
    place_timestamps(stamps_, format.dates, table_);
    return std::move(table_);
  }

 private:
  void split(std::string_view line) {
    split_fields(line, dialect_.delimiter, fields_);
    const auto comment = std::ranges::find_if(
        fields_, [](std::string_view field) { return field == "#" || field.starts_with("# "); });
    if (comment != fields_.begin()) fields_.erase(comment, fields_.end());
    while (fields_.size() > values_.size() && fields_.back().empty()) fields_.pop_back();
  }

  /// Fills `values_`, and returns what keeps the line from being a row.
  std::string parse(const Line& line) {
    split(line.text);
    // Only with a delimiter can one tell that the missing cells are the last.
    if (fields_.size() > values_.size() ||
        (fields_.size() < values_.size() && dialect_.delimiter == ' ')) {
      return fmt::format("column {}: the row has {} fields, and others have {}; see --delimiter",
                         std::min(fields_.size(), values_.size()) + 1, fields_.size(),
                         values_.size());
    }
    fields_.resize(values_.size());
    for (std::size_t c = 0; c < values_.size(); ++c) {
      values_[c] = std::nan("");
      const std::string_view field = fields_[c];
      if (is_missing(field) || table_.kinds[c] == Kind::kText) continue;
      if (table_.kinds[c] == Kind::kTimestamp && parse_timestamp(field)) {
        values_[c] = 0;
      } else if (const auto number = parse_number(field, dialect_.decimal);
                 number && table_.kinds[c] == Kind::kNumber) {
        values_[c] = *number;
      } else {
        return fmt::format(
            "column {}: '{}' is not a {}. Mend it or empty it, or see --decimal and "
            "--delimiter",
            c + 1, field.substr(0, 40), table_.kinds[c] == Kind::kNumber ? "number" : "time");
      }
    }
    return "";
  }

  bool is_empty() const {
    return std::ranges::all_of(values_, [](double value) { return std::isnan(value); });
  }

  /// A preamble may hold numbers too, such as a count of rows. Those lines are short.
  bool starts_the_data(std::size_t index) {
    split(lines_[index].text);
    const bool short_line = fields_.size() < values_.size() && fields_.size() == 1;
    if (short_line || !parse(lines_[index]).empty() || is_empty()) return false;
    // pandas names unnamed columns 0, 1, 2, ..., after an empty name for its index.
    const std::size_t skipped = fields_[0].empty() ? 1 : 0;
    for (std::size_t c = skipped; c < fields_.size(); ++c) {
      if (fields_[c] != std::to_string(c - skipped)) return true;
    }
    return fields_.size() == 1;
  }

  /// A line that is mostly numbers is no header, unless they count the columns.
  void refuse_if_damaged_row(const Line& line) {
    const std::string problem = parse(line);
    const auto numbers = std::ranges::count_if(fields_, [&](std::string_view field) {
      return parse_number(field, dialect_.decimal) || parse_timestamp(field);
    });
    if (!problem.empty() && fields_.size() == values_.size() && numbers > 1 &&
        2 * numbers > std::ssize(fields_) && fields_[1] != "0" && fields_[1] != "1")
      throw InputError(fmt::format("{}, line {}, {}", table_.source, line.number, problem));
  }

  /// The names are in the first of the lines above the data that are as wide: a second has units.
  void find_names(std::size_t first) {
    const auto take = [&](const Line& line) {
      split(line.text);
      // R leaves the column of row names without a name.
      if (fields_.size() + 1 == values_.size() && values_.size() > 2 &&
          table_.kinds[0] != Kind::kText)
        fields_.insert(fields_.begin(), "");
      const auto named = std::ranges::count_if(fields_, [](auto field) { return !field.empty(); });
      if (fields_.size() != values_.size() ||
          2 * named <= std::ssize(fields_) - (named > 1 ? 1 : 0))
        return false;
      table_.names.assign(fields_.begin(), fields_.end());
      header_ = line.text;
      return true;
    };
    for (std::size_t i = first; i > 0 && first - i < 4; --i) {
      const bool found = !header_.empty();
      if (found && (values_.size() == 1 || lines_[i - 1].number + 1 != lines_[i].number)) break;
      if (!take(lines_[i - 1]) && found) break;
    }
    const auto after = std::ranges::lower_bound(comments_, lines_[first].number, {}, &Line::number);
    if (header_.empty() && after != comments_.begin() && values_.size() > 1) take(*(after - 1));
  }

  void add_rows(std::size_t first) {
    Joint joint = Joint::kNewRecord;
    std::vector<std::string> strays;
    auto comment = comments_.begin();
    for (std::size_t i = first; i < lines_.size(); ++i) {
      const Line& line = lines_[i];
      const auto before = std::exchange(
          comment,
          std::ranges::lower_bound(comment, comments_.end(), line.number, {}, &Line::number));
      if (i > first && (comment != before || line.number != lines_[i - 1].number + 1))
        joint = std::max(joint, Joint::kBlankLine);
      if (line.text == header_) {
        joint = std::max(joint, Joint::kBlankLine);
        continue;
      }
      const std::string problem = parse(line);
      if (!problem.empty()) {
        strays.push_back(fmt::format("{}, line {}, {}", table_.source, line.number, problem));
        if (strays.size() > kLongestFooter) throw InputError(strays[0]);
      } else if (std::ranges::all_of(fields_, &std::string_view::empty)) {
        joint = std::max(joint, Joint::kBlankLine);
      } else if (strays.empty()) {
        add_row(line.number, std::exchange(joint, Joint::kNothing));
      } else if (!is_empty()) {
        throw InputError(strays[0]);
      }
    }
    if (!strays.empty()) {
      table_.notes.push_back(fmt::format("{}: left out {} line(s) after the last row of numbers",
                                         table_.source, strays.size()));
    }
  }

  void add_row(int line, Joint joint) {
    for (std::size_t c = 0; c < values_.size(); ++c) {
      if (table_.kinds[c] == Kind::kTimestamp) stamps_[c].push_back(parse_timestamp(fields_[c]));
      if (table_.kinds[c] != Kind::kText) continue;
      if (!fields_[c].empty() && std::exchange(latest_texts_[c], fields_[c]) != fields_[c])
        ++labels_[c];
      values_[c] = labels_[c];
    }
    table_.rows.push_back(values_);
    table_.joints.push_back(joint);
    table_.lines.push_back(line);
  }

  Table table_;
  Dialect dialect_{};
  std::vector<Line> lines_;
  std::vector<Line> comments_;
  std::string_view header_;
  TimestampColumns stamps_;
  std::vector<std::string_view> latest_texts_;
  std::vector<int> labels_;
  // Of the latest line.
  std::vector<std::string_view> fields_;
  std::vector<double> values_;
};

}  // namespace

Table read_text_table(std::string bytes, const std::string& source, const TableFormat& format) {
  const std::string text = decode_text(std::move(bytes), source);
  return TextReader(text, source).read(format);
}

}  // namespace nearflow
