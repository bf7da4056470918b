// The members of a ZIP archive.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <string>

#include "io/reading/table.hpp"

struct zip;

namespace nearflow {

/// A zip archive in memory. Everything throws InputError, also past the limit on what is unpacked
/// in all.
class Zip {
 public:
  /// The bytes must outlive it.
  Zip(std::string_view bytes, std::string source_name);

  /// Hands on an entry piece by piece, until `take` returns false.
  void stream(const std::string& name, const std::function<bool(std::string_view)>& take) const;
  std::string read(const std::string& name) const;

  const std::string source;
  std::vector<std::string> names;  ///< Of its files, in their order.

 private:
  std::shared_ptr<::zip> archive_;
  mutable std::size_t unpacked_ = 0;
};

/// A sheet of an .xlsx workbook.
Table read_workbook(const Zip& zip, const TableFormat& format);

}  // namespace nearflow
