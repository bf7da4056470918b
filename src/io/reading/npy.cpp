// NumPy's .npy: a magic word, a Python dictionary that describes the array, and its bytes.
#include <fmt/format.h>

#include <algorithm>
#include <bit>
#include <charconv>
#include <cmath>
#include <cstdint>
#include <map>

#include "core/error.hpp"
#include "io/reading/calendar.hpp"
#include "io/reading/containers.hpp"
#include "io/reading/timestamps.hpp"

namespace nearflow {
namespace {

std::uint64_t unsigned_at(std::string_view bytes, bool big_endian) {
  std::uint64_t value = 0;
  for (std::size_t i = 0; i < bytes.size(); ++i)
    value = value << 8U | static_cast<unsigned char>(bytes[big_endian ? i : bytes.size() - 1 - i]);
  return value;
}

double half_float(std::uint64_t bits) {
  const auto exponent = static_cast<int>(bits >> 10U & 31U);
  const auto mantissa = static_cast<double>(bits & 1023U);
  if (exponent == 31) return std::nan("");
  const double size =
      exponent == 0 ? std::ldexp(mantissa, -24) : std::ldexp(1024 + mantissa, exponent - 25);
  return (bits & 0x8000U) != 0 ? -size : size;
}

double number_of(std::uint64_t bits, char kind, unsigned size) {
  if (kind == 'u' || kind == 'b') return static_cast<double>(bits);
  const unsigned spare = 64 - 8 * size;
  if (kind != 'f') return static_cast<double>(static_cast<std::int64_t>(bits << spare) >> spare);
  if (size == 8) return std::bit_cast<double>(bits);
  return size == 4 ? std::bit_cast<float>(static_cast<std::uint32_t>(bits)) : half_float(bits);
}

/// What follows `key` and its colon. Empty if there is no such key.
std::string_view entry(std::string_view header, std::string_view key) {
  const std::size_t colon = header.find(':', key == "descr" ? header.find(key) : header.rfind(key));
  if (colon == std::string_view::npos) return {};
  return header.substr(std::min(header.find_first_not_of(' ', colon + 1), header.size()));
}

std::vector<std::size_t> shape_in(std::string_view tuple) {
  std::vector<std::size_t> shape;
  tuple = tuple.substr(0, tuple.find(')'));
  for (const char* at = tuple.data(); at != tuple.data() + tuple.size();) {
    std::size_t size = 0;
    const char* end = std::from_chars(at, tuple.data() + tuple.size(), size).ptr;
    if (end != at) shape.push_back(size);
    at = std::max(end, at + 1);
  }
  return shape;
}

[[noreturn]] void refuse_type(const std::string& source) {
  throw InputError(
      source + ": this NumPy array does not hold plain real numbers; save it with .astype(float)");
}

/// One number, date or text in each element of an array.
struct NpyField {
  /// `type` is such as "<f8", "<M8[ns]" or "|S5".
  NpyField(std::string field_name, std::string_view type, std::size_t at, const std::string& source)
      : name(std::move(field_name)), offset(at) {
    if (type.size() < 3 || std::string_view("<>|=").find(type[0]) == std::string_view::npos)
      refuse_type(source);
    big_endian = type[0] == '>';
    kind = type[1];
    if (kind == 'c') refuse_complex(source);
    std::from_chars(type.data() + 2, type.data() + type.size(), size);
    const bool is_number =
        std::has_single_bit(size) && size <= 8 &&
        (kind == 'f' ? size > 1 : std::string_view("iubMm").find(kind) != std::string_view::npos);
    if (!is_number && !(is_text() && size > 0 && size < kLongestLine)) refuse_type(source);
    if (kind == 'U') size *= 4;
    static const std::map<std::string_view, double> units = {
        {"[Y]", kMeanYear}, {"[M]", kMeanMonth}, {"[W]", 7 * kDay}, {"[D]", kDay},  {"[h]", 3600},
        {"[m]", 60},        {"[s]", 1},          {"[ms]", 1e-3},    {"[us]", 1e-6}, {"[ns]", 1e-9}};
    if (is_time() && !units.contains(type.substr(3))) refuse_type(source);
    if (is_time()) unit = units.at(type.substr(3));
  }

  bool is_text() const { return kind == 'S' || kind == 'U' || kind == 'V'; }
  bool is_time() const { return kind == 'M' || kind == 'm'; }

  /// Fills a column from the elements, which lie `stride` bytes apart.
  std::vector<double> read(std::string_view bytes, std::size_t count, std::size_t stride,
                           Table::Column& column) const {
    std::vector<double> values(count);
    std::map<std::string_view, double> labels;
    std::optional<std::int64_t> midnight;
    for (std::size_t i = 0; i < count; ++i) {
      const std::string_view cell = bytes.substr(i * stride + offset, size);
      if (is_text()) {
        const auto [known, is_new] = labels.emplace(cell, static_cast<double>(labels.size()));
        if (is_new) std::erase(column.labels.emplace_back(cell), '\0');
        values[i] = known->second;
        continue;
      }
      const std::uint64_t bits = unsigned_at(cell, big_endian);
      const bool is_gap = is_time() && bits == std::uint64_t{1} << 63U;
      // Nanoseconds since 1970 have more digits than a double.
      if (kind == 'M' && !is_gap && !midnight)
        midnight = static_cast<std::int64_t>(bits) -
                   static_cast<std::int64_t>(bits) % std::llround(std::max(1.0, kDay / unit));
      values[i] =
          is_gap ? NAN
                 : unit * number_of(bits - midnight.value_or(0), kind, static_cast<unsigned>(size));
    }
    column.name = name;
    column.kind = is_text() ? Table::Kind::kText
                            : (is_time() ? Table::Kind::kTimestamp : Table::Kind::kNumber);
    // Mean months and years fall within a few days of the first of a month.
    if (midnight)
      column.calendar = start_calendar(
          values, unit * static_cast<double>(*midnight) + (unit >= kMeanMonth ? 3 * kDay : 0));
    return values;
  }

  std::string name;
  std::size_t offset, size = 0;
  char kind = 0;
  bool big_endian = false;
  double unit = 1;
};

/// The text in the next quotes, which it takes off.
std::string_view take_quoted(std::string_view& text, const std::string& source) {
  const std::size_t open = text.find_first_of("'\"");
  const std::size_t close = open == std::string_view::npos ? open : text.find(text[open], open + 1);
  if (close == std::string_view::npos) refuse_type(source);
  return std::exchange(text, text.substr(close + 1)).substr(open + 1, close - open - 1);
}

/// From "[('t', '<f8'), ('state', '<f4', (3,))]".
std::vector<NpyField> fields_of(std::string_view list, const std::string& source,
                                const TableFormat& format) {
  std::vector<NpyField> fields;
  for (std::size_t offset = 0;
       list.substr(std::min(list.find_first_of("(]"), list.size())).starts_with('(');) {
    const std::string name(take_quoted(list, source));
    if (!list.starts_with(", '")) refuse_type(source);
    const std::string_view type = take_quoted(list, source);
    const std::vector<std::size_t> shape =
        list.starts_with(',') ? shape_in(list) : std::vector<std::size_t>{1};
    if (shape.size() != 1) refuse_type(source);
    check_table_size(1, static_cast<double>(fields.size()) + static_cast<double>(shape[0]), source,
                     format);
    for (std::size_t i = 1; i <= shape[0]; ++i)
      offset += fields
                    .emplace_back(shape[0] > 1 ? fmt::format("{}_{}", name, i) : name, type, offset,
                                  source)
                    .size;
    list.remove_prefix(std::min(list.find(')'), list.size()));
  }
  if (fields.empty()) refuse_type(source);
  return fields;
}

/// Takes the header off the front.
std::string_view take_header(std::string_view& bytes, const std::string& source) {
  const std::size_t length_size = bytes.size() > 6 && bytes[6] == 1 ? 2 : 4;
  const std::size_t length =
      bytes.size() < 12 ? 12 : unsigned_at(bytes.substr(8, length_size), false);
  if (8 + length_size + length > bytes.size())
    throw InputError(source + ": this NumPy file is cut short");
  return std::exchange(bytes, bytes.substr(8 + length_size + length))
      .substr(8 + length_size, length);
}

}  // namespace

std::vector<std::size_t> npy_shape(std::string_view bytes, const std::string& source) {
  if (!bytes.starts_with("\x93NUMPY")) throw InputError(source + ": this NumPy array is damaged");
  const std::string_view header = take_header(bytes, source);
  const std::string_view type = entry(header, "descr");
  if (type.size() < 3 ||
      (type[0] != '[' && std::string_view("fiubMmc").find(type[2]) == std::string_view::npos))
    return {};
  const std::vector<std::size_t> shape = shape_in(entry(header, "shape"));
  return shape.empty() ? std::vector<std::size_t>{1} : shape;
}

Table read_npy(std::string_view bytes, const std::string& source, const TableFormat& format) {
  const std::string_view header = take_header(bytes, source);
  std::string_view type = entry(header, "descr");
  const bool structured = type.starts_with('[');
  std::vector<NpyField> fields =
      structured ? fields_of(type, source, format)
                 : std::vector{NpyField("", take_quoted(type, source), 0, source)};
  const std::size_t stride = fields.back().offset + fields.back().size;
  std::erase_if(fields, [](const NpyField& field) { return field.kind == 'V'; });
  if (std::ranges::all_of(fields, &NpyField::is_text)) refuse_type(source);
  std::vector<std::size_t> shape = shape_in(entry(header, "shape"));
  if (shape.empty()) shape = {1};
  check_array_shape(shape, source, format);
  const std::size_t count = count_of(shape);
  check_table_size(structured ? static_cast<double>(count) : 1, static_cast<double>(fields.size()),
                   source, format);
  if (bytes.size() < count * stride) throw InputError(source + ": this NumPy file is cut short");

  std::vector<Table::Column> columns(fields.size());
  std::vector<double> values(count * fields.size());
  for (std::size_t c = 0; c < fields.size(); ++c) {
    std::vector<double> own = fields[c].read(bytes, count, stride, columns[c]);
    if (entry(header, "fortran_order").starts_with("True")) own = to_row_major(shape, own);
    for (std::size_t i = 0; i < count; ++i) values[i * fields.size() + c] = own[i];
  }
  if (structured) shape = {count / shape.back(), shape.back(), fields.size()};
  if (structured && shape[1] == 1) std::swap(shape[0], shape[1]);
  if (structured && format.has_snapshots) shape = {count, fields.size()};
  Table table = table_of_array(shape, std::move(values), source, format);
  if (structured) table.snapshot.clear();
  if (table.columns.size() == columns.size()) table.columns = std::move(columns);
  type_texts(table, format);
  return table;
}

}  // namespace nearflow
