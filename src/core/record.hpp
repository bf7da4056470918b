// Named arrays and texts, as numerical code hands them to storage.
#pragma once

#include <cstddef>
#include <map>
#include <string>
#include <vector>

namespace nearflow {

/// A row-major array. No extents means a scalar.
struct Array {
  /// How it is stored. Float32 is for bulky arrays that only feed figures.
  enum class Type { kDouble, kSingle, kInteger, kBoolean };

  std::vector<std::size_t> shape;
  std::vector<double> values;
  Type type = Type::kDouble;

  bool operator==(const Array&) const = default;
};

/// Named arrays and texts: what numerical code hands to storage. A "/" in a name makes a group.
struct Record {
  std::map<std::string, Array> arrays;
  std::map<std::string, std::string> texts;

  void put(const std::string& name, double value) { arrays[name] = {{}, {value}}; }
  void put(const std::string& name, std::vector<double> values);
  void put(const std::string& name, std::vector<std::size_t> shape, std::vector<double> values);
  void put_single(const std::string& name, std::vector<std::size_t> shape,
                  std::vector<double> values);
  /// Adds the arrays of `other` with `prefix` before their names.
  void include(const std::string& prefix, const Record& other);
  /// The arrays whose names start with `prefix`, without it.
  Record part(const std::string& prefix) const;

  /// These throw StorageError where the name is missing.
  const Array& array(const std::string& name) const;
  const std::string& text(const std::string& name) const;
  /// Also throws unless it has that shape and is finite.
  const std::vector<double>& finite(const std::string& name,
                                    const std::vector<std::size_t>& shape) const;
  const std::vector<double>& values(const std::string& name) const { return array(name).values; }
  double number(const std::string& name) const { return values(name).at(0); }

  std::string text_or(const std::string& name, const std::string& otherwise) const {
    return texts.contains(name) || arrays.contains(name) ? text(name) : otherwise;
  }

  bool operator==(const Record&) const = default;
};

/// Turns counts into the extents of an array.
template <class... Counts>
std::vector<std::size_t> extents(Counts... counts) {
  return {static_cast<std::size_t>(counts)...};
}

}  // namespace nearflow
