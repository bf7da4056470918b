// NumPy's .npy: a magic word, a Python dictionary that describes the array, and its bytes.
#include <fmt/format.h>

#include <algorithm>
#include <bit>
#include <charconv>
#include <cmath>
#include <cstdint>

#include "core/error.hpp"
#include "io/reading/table.hpp"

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
  if (kind == 'u') return static_cast<double>(bits);
  const unsigned spare = 64 - 8 * size;
  if (kind == 'i') return static_cast<double>(static_cast<std::int64_t>(bits << spare) >> spare);
  if (size == 8) return std::bit_cast<double>(bits);
  return size == 4 ? std::bit_cast<float>(static_cast<std::uint32_t>(bits)) : half_float(bits);
}

/// What follows `key` and its colon. Empty if there is no such key.
std::string_view entry(std::string_view header, std::string_view key) {
  const std::size_t colon = header.find(':', header.find(key));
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

}  // namespace

Table read_npy(std::string_view bytes, const std::string& source) {
  const auto refuse = [&](std::string_view cause) {
    throw InputError(fmt::format("{}: {}", source, cause));
  };
  if (bytes.size() < 12) refuse("this NumPy file is cut short");
  const std::size_t length_size = bytes[6] == 1 ? 2 : 4;
  const std::size_t length = unsigned_at(bytes.substr(8, length_size), false);
  bytes.remove_prefix(8 + length_size);
  if (length > bytes.size()) refuse("this NumPy file is cut short");
  const std::string_view header = bytes.substr(0, length);
  bytes.remove_prefix(length);

  const std::string_view type = entry(header, "descr").substr(0, 5);  // Such as '<f8'
  const auto one_of = [&](int at, std::string_view allowed) {
    return type.size() == 5 && allowed.find(type[at]) != std::string_view::npos;
  };
  if (!one_of(1, "<>|") || !one_of(2, "fiu") || !one_of(3, one_of(2, "f") ? "248" : "1248") ||
      !one_of(4, "'\"")) {
    refuse("this NumPy array does not hold plain real numbers; save it with .astype(float)");
  }
  const std::vector<std::size_t> shape = shape_in(entry(header, "shape"));
  check_array_shape(shape, source);
  std::size_t count = 1;
  for (const std::size_t extent : shape) count *= extent;
  const unsigned size = type[3] - '0';
  if (bytes.size() < count * size) refuse("this NumPy file is cut short");

  const bool by_columns = entry(header, "fortran_order").starts_with("True");
  std::vector<double> values(count);
  for (std::size_t i = 0; i < count; ++i) {
    std::size_t place = by_columns ? 0 : i;
    for (std::size_t axis = 0, rest = i; by_columns && axis < shape.size(); rest /= shape[axis++])
      place = place * shape[axis] + rest % shape[axis];
    values[place] =
        number_of(unsigned_at(bytes.substr(i * size, size), type[1] == '>'), type[2], size);
  }
  return table_of_array(shape, std::move(values), source);
}

}  // namespace nearflow
