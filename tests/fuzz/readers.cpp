// A libFuzzer target, built by tools/fuzz.sh. Any input gives a result or a refusal.
#include "core/text.cpp"
#include "dynamics/expression.hpp"
#include "io/reading/channels.cpp"
#include "io/reading/dialect.cpp"
#include "io/reading/fields.cpp"
#include "io/reading/npy.cpp"
#include "io/reading/samples.cpp"
#include "io/reading/table.cpp"
#include "io/reading/text_table.cpp"
#include "io/reading/timeline.cpp"
#include "io/reading/timestamps.cpp"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  using namespace nearflow;
  const std::string bytes(reinterpret_cast<const char*>(data), size);
  try {
    const Table table =
        bytes.starts_with("\x93NUMPY") ? read_npy(bytes, "a") : read_text_table(bytes, "a", {});
    const Measurements recording = gather_channels({table}, {});
    for (const double value : recording.series().points.values) {
      if (!std::isfinite(value)) std::abort();
    }
    if (!(recording.dt > 0 && std::isfinite(recording.dt))) std::abort();
  } catch (const InputError&) {
  }
  try {
    parse_expression(bytes, {"x", "y"}, {{"a", 2}});
  } catch (const ExpressionError&) {
  }
  return 0;
}
