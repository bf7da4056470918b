// A sheet of an .xlsx workbook is written out as text between tabs, and read as any other.
#include "io/reading/containers.hpp"
#include "io/reading/zip.hpp"

#ifdef NEARFLOW_HAS_ZIP
#include <expat.h>
#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "core/error.hpp"
#include "core/text.hpp"
#include "io/reading/calendar.hpp"
#include "io/reading/fields.hpp"

namespace nearflow {
namespace {

/// An element of XML as it opens or closes. Names are without their prefixes.
struct Element {
  std::string_view name;
  const char** attributes = nullptr;  ///< Null as it closes.
  std::string_view text;              ///< Since the last tag.

  static std::string_view local(std::string_view name) { return name.substr(name.find(':') + 1); }
  bool opens(std::string_view tag) const { return attributes != nullptr && name == tag; }
  bool closes(std::string_view tag) const { return attributes == nullptr && name == tag; }
  std::string operator[](std::string_view key) const {
    for (const char** pair = attributes; *pair != nullptr; pair += 2) {
      if (local(pair[0]) == key) return pair[1];
    }
    return "";
  }
  long number(std::string_view key) const { return std::strtol((*this)[key].c_str(), nullptr, 10); }
};

/// An entry that is not there has no elements.
void for_each_element(const Zip& zip, const std::string& entry,
                      const std::function<void(const Element&)>& visit) {
  if (std::ranges::count(zip.names, entry) == 0) return;
  const std::unique_ptr<XML_ParserStruct, void (*)(XML_Parser)> parser(XML_ParserCreate(nullptr),
                                                                       XML_ParserFree);
  // No exception may pass through the parser's C frames.
  struct State {
    const std::function<void(const Element&)>& visit;
    std::string text;
    std::exception_ptr failure;
    int depth = 0;

    void meet(const char* name, const char** attributes) {
      depth += attributes != nullptr ? 1 : -1;
      try {
        if (!failure) visit({Element::local(name), attributes, text});
      } catch (...) {
        failure = std::current_exception();
      }
      text.clear();
    }
  } state{visit, {}, {}};
  XML_SetUserData(parser.get(), &state);
  XML_SetElementHandler(
      parser.get(),
      [](void* own, const char* name, const char** attributes) {
        static_cast<State*>(own)->meet(name, attributes);
      },
      [](void* own, const char* name) { static_cast<State*>(own)->meet(name, nullptr); });
  XML_SetCharacterDataHandler(parser.get(), [](void* own, const char* text, int count) {
    std::string& all = static_cast<State*>(own)->text;
    if (all.size() < kLongestLine) all.append(text, count);
  });
  const auto parse = [&](std::string_view piece) {
    constexpr int kDeepest = 100;
    const bool parsed = XML_Parse(parser.get(), piece.data(), static_cast<int>(piece.size()),
                                  piece.empty() ? 1 : 0) == XML_STATUS_OK;
    if (state.failure) std::rethrow_exception(state.failure);
    if (!parsed || state.depth > kDeepest)
      throw InputError(fmt::format("{}: this workbook is damaged in {}", zip.source, entry));
    return true;
  };
  zip.stream(entry, parse);
  parse({});
}

class Workbook {
 public:
  explicit Workbook(const Zip& zip) : zip_(zip) {
    std::map<std::string, std::string> targets;
    for_each_element(zip, "xl/_rels/workbook.xml.rels", [&](const Element& element) {
      if (element.opens("Relationship")) targets[element["Id"]] = element["Target"];
    });
    for_each_element(zip, "xl/workbook.xml", [&](const Element& element) {
      if (element.opens("workbookPr") &&
          (element["date1904"] == "1" || element["date1904"] == "true"))
        day_zero_ = *day_number(1904, 1, 1);
      if (!element.opens("sheet")) return;
      const std::string& target = targets[element["id"]];
      sheets.emplace_back(element["name"],
                          target.starts_with('/') ? target.substr(1) : "xl/" + target);
    });
    bool is_phonetic = false;
    for_each_element(zip, "xl/sharedStrings.xml", [&](const Element& element) {
      if (element.opens("si")) strings_.emplace_back();
      if (element.name == "rPh") is_phonetic = element.opens("rPh");
      if (element.closes("t") && !strings_.empty() && !is_phonetic) strings_.back() += element.text;
      if (strings_.size() * sizeof(std::string) > kLargestFile) refuse_size(zip.source);
    });
    read_styles();
  }

  std::string text_of(const std::string& entry) const {
    std::string text;
    std::string type;
    std::string value;
    long row = 1;
    long column = 0;
    long next_column = 0;
    long widest = 1;
    std::size_t style = 0;
    bool is_first = true;
    for_each_element(zip_, entry, [&](const Element& element) {
      if (element.opens("row")) {
        const long next =
            std::clamp<long>(element.number("r"), row + (std::exchange(is_first, false) ? 0 : 1),
                             row + 2L * kMostRows);
        check_table_size(static_cast<double>(next) - 1000, 1, zip_.source);
        text.append(next - row, '\n');
        row = next;
        column = 0;
        next_column = 0;
      } else if (element.opens("c")) {
        type = element["t"];
        style = element.number("s");
        value.clear();
        next_column = std::max(next_column + 1, column_of(element["r"]));
      } else if (element.closes("v") || element.closes("t")) {
        value += element.text;
      } else if (element.closes("c") && !value.empty()) {
        text.append(next_column - std::max(1L, std::exchange(column, next_column)), '\t');
        widest = std::max(widest, column);
        text += cell_text(type, style, value);
        if (text.size() > kLargestFile) refuse_size(zip_.source);
      }
    });
    // Every row gets all cells, as in the CSV that a spreadsheet saves.
    std::string padded;
    for (const std::string& line : split_lines(text)) {
      padded.append(line).append(line.empty() ? 0 : widest - 1 - std::ranges::count(line, '\t'),
                                 '\t') += '\n';
      if (padded.size() > kLargestFile) refuse_size(zip_.source);
    }
    return padded;
  }

  std::vector<std::pair<std::string, std::string>> sheets;  ///< Names, and entries.

 private:
  /// From 1, for a cell such as "AB12".
  static long column_of(const std::string& cell) {
    long column = 0;
    for (const char c : cell.substr(0, 3))
      column = c >= 'A' && c <= 'Z' ? 26 * column + (c - 'A' + 1) : column;
    return column;
  }

  /// A number is a date or a time only by the format that it is shown in.
  void read_styles() {
    // The built-in formats, with those of East Asia and of Thailand.
    std::map<long, std::string> codes{{46, "[h]"}, {79, "[h]"}};
    for (const auto& [first, last, code] : {std::tuple(14, 17, "d"),
                                            {18, 21, "h"},
                                            {22, 22, "dh"},
                                            {27, 31, "d"},
                                            {32, 35, "h"},
                                            {36, 36, "d"},
                                            {45, 47, "h"},
                                            {50, 58, "d"},
                                            {71, 74, "d"},
                                            {75, 80, "h"},
                                            {81, 81, "d"}}) {
      for (long id = first; id <= last; ++id) codes.emplace(id, code);
    }
    bool of_cells = false;
    for_each_element(zip_, "xl/styles.xml", [&](const Element& element) {
      if (element.opens("numFmt")) codes[element.number("numFmtId")] = element["formatCode"];
      if (element.name == "cellXfs") of_cells = element.opens("cellXfs");
      if (!of_cells || !element.opens("xf")) return;
      // Letters in quotes, in brackets or after a backslash are shown as they are.
      std::string letters;
      char until = 0;
      char before = 0;
      for (const char c : codes[element.number("numFmtId")]) {
        if (until == 0 && before != '\\')
          letters += static_cast<char>(std::tolower(static_cast<unsigned char>(c)));
        until =
            until != 0 ? (c == until ? '\0' : until) : (c == '"' ? '"' : (c == '[' ? ']' : '\0'));
        before = c;
      }
      const std::string code = codes[element.number("numFmtId")];
      const bool is_elapsed = std::ranges::any_of(
          std::array{"[h]", "[hh]", "[m]", "[mm]", "[s]", "[ss]"},
          [&](const char* part) { return code.find(part) != std::string::npos; });
      styles_.push_back(is_elapsed ? 'e'
                        : letters.find_first_of("dy") != std::string::npos
                            ? 'd'
                            : (letters.find_first_of("hs") != std::string::npos ? 't' : 'n'));
    });
  }

  std::string cell_text(const std::string& type, std::size_t style, std::string value) const {
    if (const std::size_t index = std::strtoul(value.c_str(), nullptr, 10); type == "s")
      value = index < strings_.size() ? strings_[index] : "";
    std::ranges::replace_if(
        value, [](char c) { return c == '\t' || c == '\n' || c == '\r'; }, ' ');
    if (type.empty() || type == "n") {
      const char shown = style < styles_.size() ? styles_[style] : 'n';
      const double days = shown == 'n' ? NAN : parse_number(value, '.').value_or(NAN);
      if (!(std::abs(days) < 1e7)) return value;
      // A workbook keeps times to the millisecond.
      const double seconds = std::round(days * kDay * 1000) / 1000;
      // Its calendar has a 29 February 1900.
      const std::string date = time_text(
          seconds,
          {kDay * (day_zero_ + (day_zero_ < day_number(1900, 1, 1) && days < 60 ? 1 : 0))});
      const std::size_t clock = date.find('T');
      if (shown == 'd' && days >= 1) return days == std::floor(days) ? date.substr(0, clock) : date;
      return fmt::format(
          "{}{}",
          days >= 1 || shown == 'e' ? fmt::format("{} days ", std::floor(seconds / kDay)) : "",
          date.substr(clock + 1));
    }
    std::string quoted = "\"";
    for (const char c : value) quoted += c == '"' ? "\"\"" : std::string(1, c);
    return value.starts_with('#') ? quoted.substr(1) : quoted + '"';
  }

  const Zip& zip_;
  std::vector<std::string> strings_;
  std::string
      styles_;  ///< For each: 'n' for a number, 'd' for a date, 't' for a time, 'e' for a duration.
  int day_zero_ = *day_number(1899, 12, 30);
};

}  // namespace

Table read_workbook(const Zip& zip, const TableFormat& format) {
  constexpr std::size_t kLeastDigits = 100;
  const Workbook workbook(zip);
  std::vector<std::string> names;
  std::vector<std::pair<std::string, std::string>> filled;
  for (const auto& [name, entry] : workbook.sheets) {
    names.push_back(name);
    if ((!format.dataset.empty() && name != format.dataset) || filled.size() > 1) continue;
    std::string text = workbook.text_of(entry);
    // A sheet of notes or settings beside the data is no rival to it.
    const auto digits = std::ranges::count_if(text, [](char c) { return c >= '0' && c <= '9'; });
    if (std::cmp_greater(digits, kLeastDigits) || workbook.sheets.size() == 1 ||
        name == format.dataset)
      filled.emplace_back(name, std::move(text));
  }
  if (filled.size() != 1)
    throw InputError(
        fmt::format("{}: choose a sheet with --dataset: {}", zip.source, fmt::join(names, ", ")));
  return read_text_table(
      std::move(filled[0].second),
      names.size() > 1 ? zip.source + ":" + filled[0].first : zip.source,
      {"tab", format.decimal, format.dates, "", "", format.has_snapshots, format.time_format});
}

}  // namespace nearflow
#else
nearflow::Table nearflow::read_workbook(const Zip& zip, const TableFormat& /*format*/) {
  refuse_without("libzip and Expat (libzip-dev, libexpat1-dev)", zip.source);
}
#endif
