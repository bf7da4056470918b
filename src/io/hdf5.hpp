// A thin layer over HDF5's C interface. Failures throw StorageError.
#pragma once

#include <hdf5.h>

#include <mutex>
#include <string>
#include <utility>
#include <vector>

#include "core/record.hpp"

namespace nearflow::h5 {

/// Parallel HDF5 is not thread-safe. Hold this while using anything below.
std::unique_lock<std::recursive_mutex> lock();

/// Passes on a status or an identifier that is not negative.
hid_t check(hid_t status);

class Handle {
 public:
  explicit Handle(hid_t id) : id_(check(id)) {}
  Handle(Handle&& other) noexcept : id_(std::exchange(other.id_, H5I_INVALID_HID)) {}
  ~Handle() {
    if (id_ >= 0) H5Idec_ref(id_);
  }

  operator hid_t() const { return id_; }  // NOLINT(google-explicit-constructor)
  /// Closing a file writes to it, so there the status matters.
  void close() { check(H5Idec_ref(std::exchange(id_, H5I_INVALID_HID))); }

 private:
  hid_t id_;
};

/// File access without locks, which shared file systems may lack.
Handle unlocked_access();
/// The same, in a format that HDF5 1.8 reads.
Handle file_access();
Handle open_for_reading(const std::string& path);

Handle dataspace(const std::vector<std::size_t>& shape);
Handle number_type(Array::Type type);
/// Fixed-length UTF-8, since variable-length strings cannot be written in parallel.
Handle text_type(std::size_t length);
/// Appends `value` in the bytes of `type`.
void append_number(std::string& bytes, Array::Type type, double value);

/// Creates the groups on its path too. Its space is not filled.
Handle create_dataset(hid_t file, const std::string& name, hid_t type,
                      const std::vector<std::size_t>& shape);
std::vector<std::size_t> shape_of(hid_t dataset);
Array read_array(hid_t dataset);
/// The paths of all datasets in a file.
std::vector<std::string> dataset_names(hid_t file);

void write_attribute(hid_t object, const std::string& name, const std::string& text);
void write_attribute(hid_t object, const std::string& name, int value);
/// Texts as they are, lists of them on lines of their own, and numbers in decimal. Others are "?".
std::map<std::string, std::string> read_attributes(hid_t object);

}  // namespace nearflow::h5
