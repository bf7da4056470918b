// The members of a ZIP archive.
#include "io/reading/zip.hpp"

#include "core/error.hpp"
#include "io/reading/containers.hpp"

#ifdef NEARFLOW_HAS_ZIP
#include <zip.h>
#endif

namespace nearflow {

#ifdef NEARFLOW_HAS_ZIP
Zip::Zip(std::string_view bytes, std::string source_name) : source(std::move(source_name)) {
  zip_source_t* buffer = zip_source_buffer_create(bytes.data(), bytes.size(), 0, nullptr);
  zip_t* opened = buffer != nullptr ? zip_open_from_source(buffer, ZIP_RDONLY, nullptr) : nullptr;
  if (opened == nullptr) {
    zip_source_free(buffer);
    throw InputError(source + ": this zip file is damaged or cut short");
  }
  archive_.reset(opened, zip_discard);
  for (zip_int64_t i = 0; i < zip_get_num_entries(opened, 0); ++i) {
    const char* own = zip_get_name(opened, i, 0);
    const std::string_view name = own != nullptr ? own : "/";
    if (!name.ends_with('/') && !name.starts_with("__MACOSX/")) names.emplace_back(name);
  }
}

void Zip::stream(const std::string& name, const std::function<bool(std::string_view)>& take) const {
  zip_stat_t status{};
  const std::unique_ptr<zip_file_t, int (*)(zip_file_t*)> file(
      zip_fopen(archive_.get(), name.c_str(), 0), zip_fclose);
  if (!file || zip_stat(archive_.get(), name.c_str(), 0, &status) != 0)
    throw InputError(source + ": cannot unpack " + name + ": " + zip_strerror(archive_.get()));
  std::vector<char> piece(1 << 16);
  for (std::size_t own = 0;
       const zip_int64_t count = zip_fread(file.get(), piece.data(), piece.size());) {
    // An entry must keep to its stated size, so that is all that needs a limit.
    own += std::max<zip_int64_t>(count, 0);
    if (count < 0 || own > status.size) throw InputError(source + ": " + name + " is damaged");
    if (!take({piece.data(), static_cast<std::size_t>(count)})) return;
    if (std::cmp_equal(own, count))
      unpacked_ += std::min<std::size_t>(status.size, kLargestFile + 1);
    if (unpacked_ > kLargestFile) refuse_size(source);
  }
}
#else
Zip::Zip(std::string_view /*bytes*/, std::string source_name) : source(std::move(source_name)) {
  refuse_without("libzip and Expat (libzip-dev, libexpat1-dev)", source);
}

void Zip::stream(const std::string& /*name*/,
                 const std::function<bool(std::string_view)>& /*take*/) const {}
#endif

std::string Zip::read(const std::string& name) const {
  std::string bytes;
  stream(name, [&](std::string_view piece) { return !bytes.append(piece).empty(); });
  return bytes;
}

}  // namespace nearflow
