// What the lines above a text table's rows say.
#include "io/reading/header.hpp"

#include <algorithm>
#include <cmath>
#include <regex>

#include "io/reading/fields.hpp"

namespace nearflow {
namespace {

using Names = std::vector<std::string>;

Names cells_of(std::string_view line, char delimiter) {
  std::vector<std::string_view> fields;
  split_fields(line, delimiter, fields);
  Names cells(fields.size());
  std::ranges::transform(fields, cells.begin(), unquoted);
  // An apostrophe keeps a spreadsheet from taking a name for a formula.
  for (std::string& cell : cells)
    cell.erase(0, cell.starts_with('\'') && cell.find_first_of("=+-@") == 1 ? 1 : 0);
  return cells;
}

/// Names such as "Time (s)" hold blanks themselves. Wider gaps part them, or else a bracket belongs
/// to the word before it.
Names names_between_blanks(std::string_view line, std::size_t width) {
  const Names words = cells_of(line, ' ');
  std::string tabbed;
  line = trimmed(line);
  for (std::size_t at = 0; at < line.size();) {
    const std::size_t gap = line.find_first_not_of(" \t", at) - at;
    tabbed += gap > 1 ? '\t' : line[at];
    at += std::max<std::size_t>(gap, 1);
  }
  Names joined;
  for (const std::string& word : words) {
    const bool belongs =
        !joined.empty() &&
        (word.starts_with('(') || word.starts_with('[') || word.starts_with('/') ||
         joined.back().ends_with('/') ||
         std::ranges::count(joined.back(), '(') > std::ranges::count(joined.back(), ')'));
    belongs ? joined.back() += " " + word : joined.emplace_back(word);
  }
  const Names parted = cells_of(tabbed, '\t');
  return words.size() == width && joined.size() != 1 &&
                 (joined.size() == width || words[0].starts_with('('))
             ? words
             : (parted.size() == width ? parted : joined);
}

/// A line's cells, one for each column. Empty if they do not fit.
Names fitted(const Line& line, const Dialect& dialect) {
  const std::size_t width = dialect.columns.size();
  Names names = dialect.delimiter == ' ' ? names_between_blanks(line.text, width)
                                         : cells_of(line.text, dialect.delimiter);
  const auto holds = [&](Table::Kind kind) {
    return static_cast<std::size_t>(
        std::ranges::count(dialect.columns, kind, &Dialect::Column::kind));
  };
  const auto spread_past = [&](const auto& is_unnamed) {
    for (std::size_t c = 0; c < width; ++c) {
      if (is_unnamed(c)) names.insert(names.begin() + static_cast<std::ptrdiff_t>(c), "");
    }
  };
  const auto is_text = [&](std::size_t c) { return dialect.columns[c].kind == Table::Kind::kText; };
  if (names.size() < width && names.size() + holds(Table::Kind::kText) == width) {
    spread_past(is_text);  // A weekday or a unit has come apart from its cell.
  } else if (names.size() + 1 == width && width > 2) {
    // R leaves the row names without a name, and a blank parts a date from its time.
    const bool is_split =
        holds(Table::Kind::kTimestamp) == 2 && dialect.columns[1].kind == Table::Kind::kTimestamp;
    spread_past([&](std::size_t c) { return c == (is_split ? 1 : 0); });
  }
  while (names.size() > width && names.back().empty()) names.pop_back();
  if (names.size() < width || (names.size() > width && (dialect.delimiter == ' ' || width == 1)))
    return {};
  names.resize(width);
  const auto named =
      std::ranges::count_if(names, [](const std::string& name) { return !name.empty(); });
  const auto dense = std::ranges::count(dialect.columns, false, &Dialect::Column::is_sparse);
  return 2 * named > dense - (named > 1 || names[0].empty() ? 1 : 0) ? names : Names();
}

/// High for distinct words that variables are called by, and low for units, numbers and sentences.
double likeness_to_names(const Names& names, char decimal) {
  double score = 0;
  for (const std::string& name : names) {
    const std::vector<std::string> words = words_of_name(name);
    const std::string stem = words[0].substr(0, words[0].find_last_not_of("0123456789") + 1);
    if (name.empty() || std::ranges::count(names, name) > 1) score -= 1;
    if (parse_number(name, decimal) || parse_timestamp(name)) score -= 1.5;
    if (name.find_first_of(":=") != std::string::npos || words.size() > 1) score -= 0.3;
    if (is_unit(name)) {
      score -= 1;
    } else if (surely_names_time(name) || may_name_time(name)) {
      score += 2;
    } else if (is_one_of(stem, "x y z u v w ch chan channel col var")) {
      score += 0.5;
    }
  }
  return score;
}

}  // namespace

std::vector<std::string> find_names(std::span<const Line> above, const Dialect& dialect) {
  constexpr std::size_t kTallestHeader = 6;
  Names best;
  double best_score = -std::numeric_limits<double>::infinity();
  for (std::size_t height = 1; height <= std::min(above.size(), kTallestHeader); ++height) {
    const std::size_t i = above.size() - height;
    const Names names = fitted(above[i], dialect);
    const bool apart = i + 1 < above.size() && above[i].number + 1 != above[i + 1].number;
    if (!best.empty() && (names.empty() || apart)) break;
    // Every line of a preamble fits one column, so there only a line of units is passed over.
    if (dialect.columns.size() == 1 && !best.empty() && !is_unit(best[0])) break;
    const double score = likeness_to_names(names, dialect.decimal);
    // A line far above the rows is a setting, unless it has the look of names.
    if (names.empty() || score < best_score ||
        (best.empty() && height > 1 && score <= -static_cast<double>(names.size())))
      continue;
    best = names;
    best_score = score;
  }
  return best;
}

bool speaks_of_sampling(std::string_view line) {
  static const std::regex words(
      R"((sampl|frame|scan|log|acqui|record|data|time)[a-z]*[ _-]*(rate|freq|interval|period|step|every|at |resol)\D*\d|\d *(fps|sps|sa?/s|samples? ?(/|per)))",
      std::regex::icase);
  return std::regex_search(std::string(line.substr(0, 200)), words);
}

std::optional<StatedInterval> find_stated_interval(std::span<const Line> lines,
                                                   const Dialect& dialect) {
  const auto cells_in = [&](std::size_t i) {
    std::string text(i < lines.size() ? lines[i].text : "");
    constexpr char kMark = '\t';
    // After "key: " a comma between digits belongs to the number, and parts no cells.
    const std::size_t key_end = text.find_first_of(":=");
    const bool is_phrase = key_end < text.find(',') && text.find(',') + 1 < text.size() &&
                           std::isdigit(text[text.find(',') + 1]) != 0;
    const bool commas_part =
        !is_phrase &&
        (dialect.delimiter == ',' || (dialect.columns.size() == 1 && dialect.decimal != ','));
    std::ranges::replace_if(
        text,
        [&](char c) {
          return c == ':' || c == '=' ||
                 (c == ',' ? commas_part : c == dialect.delimiter && c != ' ');
        },
        kMark);
    Names cells = cells_of(text, kMark);
    std::erase(cells, "");
    return cells;
  };
  for (std::size_t i = 0; i < lines.size(); ++i) {
    const Names own = cells_in(i);
    const Names below = cells_in(i + 1);
    for (std::size_t c = 0; c < own.size(); ++c) {
      const auto read = [&](const std::string& cell,
                            const std::string& next) -> std::optional<StatedInterval> {
        // A setting may be typed with the other decimal mark than the rows are.
        for (const char decimal : {dialect.decimal, dialect.decimal == ',' ? '.' : ','}) {
          if (const auto quantity = parse_quantity(cell, decimal))
            return interval_from(own[c], quantity->value, quantity->unit);
          if (const auto number = parse_number(cell, decimal))
            return interval_from(own[c], *number, is_unit(next) || seconds_in(next) ? next : "");
        }
        return std::nullopt;
      };
      if (const auto beside = c + 1 < own.size()
                                  ? read(own[c + 1], c + 2 < own.size() ? own[c + 2] : "")
                                  : std::nullopt)
        return beside;
      if (const auto under = own.size() == below.size() ? read(below[c], "") : std::nullopt)
        return under;
    }
  }
  return {};
}

}  // namespace nearflow
