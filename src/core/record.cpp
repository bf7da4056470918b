// Named arrays and texts, as numerical code hands them to storage.
#include "core/record.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <numeric>

#include "core/error.hpp"

namespace nearflow {

void Record::put(const std::string& name, std::vector<double> values) {
  const std::size_t size = values.size();
  put(name, {size}, std::move(values));
}

void Record::put(const std::string& name, std::vector<std::size_t> shape,
                 std::vector<double> values) {
  if (std::reduce(shape.begin(), shape.end(), std::size_t{1}, std::multiplies()) != values.size()) {
    throw std::logic_error("the shape of " + name + " does not match its values");
  }
  arrays[name] = {std::move(shape), std::move(values)};
}

void Record::put_single(const std::string& name, std::vector<std::size_t> shape,
                        std::vector<double> values) {
  for (double& value : values) value = static_cast<float>(value);
  put(name, std::move(shape), std::move(values));
  arrays[name].type = Array::Type::kSingle;
}

void Record::include(const std::string& prefix, const Record& other) {
  for (const auto& [name, array] : other.arrays) arrays[prefix + name] = array;
}

Record Record::part(const std::string& prefix) const {
  Record result;
  for (const auto& [name, array] : arrays) {
    if (name.starts_with(prefix)) result.arrays[name.substr(prefix.size())] = array;
  }
  return result;
}

const Array& Record::array(const std::string& name) const {
  const auto found = arrays.find(name);
  if (found == arrays.end()) throw StorageError("the file has no dataset '" + name + "'");
  return found->second;
}

const std::vector<double>& Record::finite(const std::string& name,
                                          const std::vector<std::size_t>& shape) const {
  const Array& found = array(name);
  if (found.shape != shape)
    throw StorageError(fmt::format("'{}' is {}, and should be {}", name,
                                   fmt::join(found.shape, " x "), fmt::join(shape, " x ")));
  if (!std::ranges::all_of(found.values, [](double x) { return std::isfinite(x); }))
    throw StorageError(fmt::format("'{}' holds a value that is not finite", name));
  return found.values;
}

const std::string& Record::text(const std::string& name) const {
  const auto found = texts.find(name);
  if (found == texts.end()) throw StorageError("the file has no attribute '" + name + "'");
  return found->second;
}

}  // namespace nearflow
