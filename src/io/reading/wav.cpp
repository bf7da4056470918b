// A sound file's channels as a table.
#include "core/error.hpp"
#include "io/reading/containers.hpp"

#ifdef NEARFLOW_HAS_SNDFILE
#include <sndfile.h>

#include <memory>

nearflow::Table nearflow::read_wav(const Path& path, const TableFormat& format,
                                   const std::string& source) {
  SF_INFO info{};
  const std::unique_ptr<SNDFILE, int (*)(SNDFILE*)> file(sf_open(path.c_str(), SFM_READ, &info),
                                                         sf_close);
  if (!file) throw InputError(source + ": this WAV file cannot be read: " + sf_strerror(nullptr));
  check_table_size(static_cast<double>(info.frames), info.channels, source, format);
  // libsndfile reads what there is. A stream's header gives no length, or the largest.
  SF_CHUNK_INFO data{"data", 4, 0, nullptr};
  if (SF_CHUNK_ITERATOR* chunk = sf_get_chunk_iterator(file.get(), &data))
    sf_get_chunk_size(chunk, &data);
  if (data.datalen < 0x7ff00000 && data.datalen + 36 > std::filesystem::file_size(path))
    throw InputError(source +
                     ": this WAV file is shorter than its header says, so it was cut short");
  // Whole numbers stay whole, so that their rounding shows.
  sf_command(file.get(), SFC_SET_NORM_DOUBLE, nullptr, SF_FALSE);
  std::vector<double> values(info.frames * info.channels);
  const auto frames =
      static_cast<std::size_t>(sf_readf_double(file.get(), values.data(), info.frames));
  values.resize(frames * info.channels);
  Table table = table_of_array({frames, static_cast<std::size_t>(info.channels)}, std::move(values),
                               source, format);
  table.interval = 1.0 * table.averaged / info.samplerate;
  table.interval_in_seconds = true;
  return table;
}
#else
nearflow::Table nearflow::read_wav(const Path& /*path*/, const TableFormat& /*format*/,
                                   const std::string& source) {
  refuse_without("libsndfile (libsndfile1-dev)", source);
}
#endif
