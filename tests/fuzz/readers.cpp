// A libFuzzer target, built by tools/fuzz.sh. Any input gives a result or a refusal.
#include "config/toml_nesting.cpp"
#include "core/text.cpp"
#include "dynamics/expression.hpp"
#include "io/decoding.cpp"
#include "io/reading/angles.cpp"
#include "io/reading/calendar.cpp"
#include "io/reading/calendar_columns.cpp"
#include "io/reading/channels.cpp"
#include "io/reading/containers.cpp"
#include "io/reading/dialect.cpp"
#include "io/reading/fields.cpp"
#include "io/reading/header.cpp"
#include "io/reading/layouts.cpp"
#include "io/reading/names.cpp"
#include "io/reading/npy.cpp"
#include "io/reading/roles.cpp"
#include "io/reading/row_order.cpp"
#include "io/reading/samples.cpp"
#include "io/reading/snapshots.cpp"
#include "io/reading/table.cpp"
#include "io/reading/text_shapes.cpp"
#include "io/reading/text_table.cpp"
#include "io/reading/timeline.cpp"
#include "io/reading/timestamps.cpp"
#include "io/reading/wild_values.cpp"
#include "io/reading/workbook.cpp"
#include "io/reading/zip.cpp"
#include "signal/useful_channels.cpp"

namespace nearflow {
namespace {

/// A workbook around the XML of one sheet. A fuzzer would never find the checksums of a zip file.
std::string workbook_of(const std::string& sheet) {
  zip_source_t* memory = zip_source_buffer_create(nullptr, 0, 0, nullptr);
  zip_source_keep(memory);
  zip_t* archive = zip_open_from_source(memory, ZIP_TRUNCATE, nullptr);
  const std::map<const char*, std::string> entries = {
      {"xl/workbook.xml", "<w><sheet name='a' id='1'/></w>"},
      {"xl/_rels/workbook.xml.rels", "<r><Relationship Id='1' Target='a.xml'/></r>"},
      {"xl/a.xml", sheet},
      {"xl/styles.xml", sheet},
      {"xl/sharedStrings.xml", sheet}};
  for (const auto& [name, text] : entries)
    zip_set_file_compression(
        archive,
        zip_file_add(archive, name, zip_source_buffer(archive, text.data(), text.size(), 0), 0),
        ZIP_CM_STORE, 0);
  zip_close(archive);
  zip_source_open(memory);
  std::string bytes(3 * sheet.size() + 2000, '\0');
  bytes.resize(zip_source_read(memory, bytes.data(), bytes.size()));
  zip_source_close(memory);
  zip_source_free(memory);
  return bytes;
}

Table table_of(const std::string& bytes) {
  if (bytes.starts_with("\x93NUMPY"))
    return npy_shape(bytes, "a").empty() ? read_text_table("", "a", {}) : read_npy(bytes, "a");
  if (bytes.starts_with("<")) return read_workbook(Zip(workbook_of(bytes), "a"), {});
  return read_text_table(bytes.starts_with("\x1f\x8b") ? gunzip(bytes, "a") : bytes, "a", {});
}

}  // namespace
}  // namespace nearflow

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  using namespace nearflow;
  const std::string bytes(reinterpret_cast<const char*>(data), size);
  try {
    const Measurements recording = gather_channels({table_of(bytes)}, {});
    for (const double time : recording.samples.times) time_text(time, recording.calendars[0]);
    for (const double value : recording.series().points.values) {
      if (!std::isfinite(value)) std::abort();
    }
    if (!(recording.dt > 0 && std::isfinite(recording.dt))) std::abort();
  } catch (const InputError&) {
  }
  try {
    limit_nesting(bytes, "a");
  } catch (const InputError&) {
  }
  try {
    parse_expression(bytes, {"x", "y"}, {{"a", 2}});
  } catch (const ExpressionError&) {
  }
  return 0;
}
