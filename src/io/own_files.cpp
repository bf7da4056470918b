// Which files of a fit's folder are the fit's own.
#include "io/own_files.hpp"

#include <fmt/format.h>

#include "fit/family.hpp"
#include "io/fit_upgrade.hpp"

namespace nearflow {
namespace {

namespace fs = std::filesystem;

bool is_there(const Path& path) {
  std::error_code error;
  return fs::exists(path, error);
}

bool is_among(const Path& file, const std::vector<std::string>& files) {
  std::error_code error;
  return std::ranges::any_of(files,
                             [&](const Path& other) { return fs::equivalent(file, other, error); });
}

std::string whole_path(const std::string& file) {
  return file.empty() || !is_there(file) ? file : fs::absolute(file).lexically_normal().string();
}

/// `name`, or else with the first of -fitted, -fitted-2, ... that `is_free`.
std::string free_name(const Path& name, const char* suffix, const auto& is_free) {
  std::string tried = name;
  for (int i = 1; !is_free(tried); ++i)
    tried = fmt::format("{}-{}{}{}", name.stem().string(), suffix,
                        i > 1 ? fmt::format("-{}", i) : "", name.extension().string());
  return tried;
}

/// The fit that a new one may replace, if there is one.
std::optional<FitFolder> earlier_fit(const Path& folder, const FitSources& sources,
                                     bool keeps_others) {
  const auto refuse = [&](const std::string& name, const std::string& why) {
    throw InputError(fmt::format("{} would be replaced, but {}. Move it away, or use another --out",
                                 (folder / name).string(), why));
  };
  std::vector<std::string> names{kFitFile, kCleanedFile};
  std::ranges::copy(model_files(), std::back_inserter(names));
  for (const std::string& name : names) {
    if (is_among(folder / name, sources.recordings)) refuse(name, "this fit reads it");
  }
  std::optional<FitFolder> earlier;
  try {
    if (is_there(folder / kFitFile)) earlier.emplace(folder);
  } catch (const InputError& error) {
    refuse(kFitFile, fmt::format("it is no whole fit ({})", error.what()));
  }
  for (const std::string& name : std::span(names).subspan(1)) {
    if (is_there(folder / name) && !(earlier && earlier->owns(name)))
      refuse(name, "no fit wrote it, or it has been changed since");
  }
  if (!earlier || !keeps_others) return earlier;
  const Json& before = earlier->written;
  const auto files = before.value("recordings", std::vector<std::string>());
  const auto is_same = [&](const Path& file) { return is_among(file, files); };
  if ((files.size() != sources.recordings.size() ||
       !std::ranges::all_of(sources.recordings, is_same)) &&
      (sources.values == 0 || before.value("values", 0U) != sources.values))
    throw InputError(fmt::format(
        "{} holds the fit of {}. Name another folder with --out, or replace it with --force",
        folder.string(), fmt::join(files, ", ")));
  return earlier;
}

}  // namespace

std::string file_of(const std::string& kind, bool is_model) {
  if (std::ranges::count(model_files(), kind + ".h5") == 0) return "";
  return kind == "network" && is_model ? kModelFile : kind + ".h5";
}

std::vector<std::string> model_files() {
  std::vector<std::string> files{kModelFile};
  for (const Family& family : families_of_columns()) {
    if (family.role == Role::kModel) files.push_back(fmt::format("{}.h5", family.kind));
  }
  return files;
}

std::string FitSources::record(const FileSet& files) const {
  Json own{{"equations", whole_path(equations)},
           {"values", values},
           {"files", Json::object()},
           {"recordings", Json::array()}};
  for (const std::string& file : recordings) own["recordings"].push_back(whole_path(file));
  for (const auto& [name, bytes] : files) {
    if (bytes) own["files"][name] = {bytes->size(), checksum(*bytes)};
  }
  return dump(own);
}

FitFolder::FitFolder(Path folder) : path(std::move(folder)) {
  if (!is_there(path / kFitFile))
    throw InputError(path.string() +
                     ": it holds no fit.h5. Name a fit's folder, or a model's file with --from");
  try {
    arrays = read_record(path / kFitFile, kFitFormat);
    summary = Json::parse(read_text_dataset(path / kFitFile, "/summary", kFitFormat));
    written = Json::parse(arrays.text_or("written", "null"));
    if (read_texts(path / kFitFile)["format_version"] == "1") upgrade_fit(*this);
  } catch (const StorageError& error) {
    throw InputError(error.what());
  }
}

bool FitFolder::owns(const std::string& name) const {
  const std::optional<std::string> bytes =
      is_there(path / name) ? read_file(path / name) : std::nullopt;
  if (!bytes) return false;
  return written["files"].value(name.ends_with(".toml") ? kSystemFile : name, Json()) ==
         Json{bytes->size(), checksum(*bytes)};
}

bool FitFolder::is_whole() const {
  return std::ranges::all_of(model_files(), [&](const std::string& name) {
    return !written["files"].contains(name) || owns(name);
  });
}

StoredModel FitFolder::model(const std::string& kind) const {
  const std::string name = file_of(kind, !written["files"].contains("network.h5"));
  if (name.empty()) return {};
  StoredModel stored = read_model(path / name);
  const Record record = stored.to_record();
  const std::string own = record.text_or("inner_kind", record.text_or("kind", "network"));
  const bool is_of_kind = kind == "map" || kind == "graph" ? own == kind
                          : kind == "network"              ? own.ends_with(kind)
                                                           : own == "equations";
  if (!is_of_kind || !owns(name))
    throw InputError(
        fmt::format("{} is not the model that this fit wrote. Fit again, or use that file alone",
                    (path / name).string()));
  return stored;
}

void check_fit_folder(const Path& folder, const FitSources& sources, bool keeps_others) {
  require_writable(folder);
  earlier_fit(folder, sources, keeps_others);
}

std::optional<Path> write_fit(const Path& folder, FileSet files, bool keeps_others) {
  const Json written = Json::parse(
      decode_record(files.at(kFitFile).value_or(""), kFitFormat, folder).text("written"));
  const FitSources sources{written["recordings"], written["equations"], written["values"]};
  std::optional<Path> system;
  replace_files(folder, [&] {
    const std::optional<FitFolder> earlier = earlier_fit(folder, sources, keeps_others);
    const auto is_ours = [&](const std::string& name) {
      return earlier && earlier->owns(name) && !is_among(folder / name, {sources.equations});
    };
    const std::optional<std::string> text = files[kSystemFile];
    files.erase(kSystemFile);
    for (const std::string& name : list_folder(folder)) {
      if ((name == kSystemFile || name.starts_with("system-fitted")) && name.ends_with(".toml") &&
          is_ours(name))
        files[name].reset();
    }
    if (text)
      system = folder / free_name(kSystemFile, "fitted", [&](const std::string& name) {
                 return !is_there(folder / name) || is_ours(name);
               });
    if (system) files[system->filename()] = text;
    // Its pictures would pass for the new fit's. Users may have added their own, so it is kept.
    if (earlier && is_there(folder / "report"))
      fs::rename(folder / "report",
                 folder / free_name("report", "of-earlier-fit", [&](const std::string& name) {
                   return !is_there(folder / name);
                 }));
    return files;
  });
  return system;
}

}  // namespace nearflow
