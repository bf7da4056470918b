// Turns a file's bytes into UTF-8.
#include "io/decoding.hpp"

#include <algorithm>

#include "core/error.hpp"

#ifdef NEARFLOW_HAS_ICU
#include <unicode/ucnv.h>
#include <unicode/ucsdet.h>
#endif

namespace nearflow {
namespace {

/// ICU detects the encoding, and converts. A build without it takes all text for UTF-8.
std::string to_utf8(std::string bytes) {
#ifdef NEARFLOW_HAS_ICU
  // Lines of ASCII say nothing of an encoding, so ICU is shown the others.
  std::string shown;
  for (std::size_t at = 0, end = 0; at < bytes.size() && shown.size() < 1 << 14; at = end + 1) {
    end = std::min(bytes.find('\n', at), bytes.size());
    const std::string_view line = std::string_view(bytes).substr(at, end + 1 - at);
    if (std::ranges::any_of(line, [](unsigned char c) { return c == 0 || c > 127; })) shown += line;
  }
  if (shown.empty()) return bytes;
  UErrorCode status = U_ZERO_ERROR;
  const icu::LocalUCharsetDetectorPointer detector(ucsdet_open(&status));
  ucsdet_setText(detector.getAlias(), shown.data(), static_cast<int>(shown.size()), &status);
  int count = 0;
  const UCharsetMatch** matches = ucsdet_detectAll(detector.getAlias(), &count, &status);
  // Below a confidence of 25 it has recognised nothing. Valid UTF is no accident.
  std::string encoding = "windows-1252";
  for (int i = count - 1; i >= 0; --i) {
    if (ucsdet_getConfidence(matches[i], &status) > 25 && !encoding.starts_with("UTF"))
      encoding = ucsdet_getName(matches[i], &status);
  }
  // That nothing matched is no error of the conversion.
  status = U_ZERO_ERROR;
  std::string text(3 * bytes.size(), 0);
  text.resize(ucnv_convert("UTF-8", encoding.c_str(), text.data(), static_cast<int>(text.size()),
                           bytes.data(), static_cast<int>(bytes.size()), &status));
  return text;
#else
  return bytes;
#endif
}

}  // namespace

std::string decode_text(std::string bytes, const std::string& source) {
  std::string text = to_utf8(std::move(bytes));
  if (text.find('\0') != std::string::npos)
    throw InputError(source + ": this is not a text file; save it as UTF-8");
  while (text.starts_with("\xEF\xBB\xBF")) text.erase(0, 3);
  if (text.ends_with('\x1A')) text.pop_back();
  std::size_t size = std::min(text.find('\r'), text.size());
  for (std::size_t i = size; i < text.size(); ++i) {
    const std::string_view rest = std::string_view(text).substr(i);
    if (!rest.starts_with("\r\r\n") && !rest.starts_with("\r\n"))
      text[size++] = text[i] == '\r' ? '\n' : text[i];
  }
  text.resize(size);
  return text;
}

}  // namespace nearflow
