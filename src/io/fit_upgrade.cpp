// Version 1 grew from release to release: the first kept a network alone, and later ones added the
// last state, the noises and the checksums.
#include "io/fit_upgrade.hpp"

#include <algorithm>
#include <cmath>

#include "forecast/network_forecaster.hpp"
#include "models/delay_map.hpp"
#include "models/equations_model.hpp"

namespace nearflow {

namespace {

/// Its summary says which files it wrote.
Json files_written(const FitFolder& folder) {
  const Json& summary = folder.summary;
  const auto bytes_of = [&](const std::string& name) {
    return read_file(folder.path / name).value_or("");
  };
  FileSet files;
  if (!summary.value("equations", Json()).is_null())
    files[kSystemFile] = read_text_dataset(folder.path / kFitFile, "/system", kFitFormat);
  if (summary.contains("candidates")) files[kCleanedFile] = bytes_of(kCleanedFile);
  for (const Json& own : summary.value("candidates", Json::array({{{"kind", "network"}}}))) {
    const std::string name = file_of(own.at("kind"), true);
    if (!name.empty() && check_record(bytes_of(name)) == Checksum::kRight)
      files[name] = bytes_of(name);
  }
  return Json::parse(FitSources{summary.value("files", std::vector<std::string>())}.record(files));
}

/// The standardised noises of a map or of equations, from those that the summary has.
Noise noises_from_summary(const Record& saved, const StoredModel& stored) {
  const std::vector<double>& shown = saved.values("coordinates");
  const std::vector<double>& process = saved.values("process_noise");
  const Equations* equations = equations_of(stored);
  Noise noise;
  // A hidden variable's only sets its least process noise.
  if (equations != nullptr)
    noise = {std::vector(equations->variables.size(), 0.05),
             {process.begin(), process.begin() + std::ssize(equations->variables)}};
  for (std::size_t c = 0; c < shown.size(); ++c) {
    const auto at = static_cast<std::size_t>(shown[c]);
    const Transform bend = stored.transforms.empty() ? Transform() : stored.transforms.at(at);
    const double own = saved.values("column_noise").at(c) *
                       bend.slope(bend.inverse(stored.scaling.mean.at(at))) /
                       stored.scaling.std[at] / std::sqrt(saved.number("readout/factor"));
    if (equations != nullptr) {
      noise.measurement.at(at) = own;
      continue;
    }
    noise.measurement.push_back(own);
    // A map kept the process noise of the fitted rows alone, which is too small for others.
    noise.process.push_back(std::max(process.at(at), 0.15 * own));
  }
  return noise;
}

}  // namespace

void upgrade_fit(FitFolder& folder) {
  if (folder.written.is_null()) folder.written = files_written(folder);
  folder.summary.emplace("source", "network");
  folder.summary.emplace("inputs", Json::array());
  folder.arrays.put("rows/runs", folder.summary.at("runs").get<double>());
  if (const auto own = folder.arrays.arrays.find("forecast/calendar");
      own != folder.arrays.arrays.end() && own->second.values.size() == 2)
    own->second.values.insert(own->second.values.end(), {1, 0});
  folder.arrays.arrays.emplace("forecast/clock_step", Array{{}, {0}});
}

Record saved_forecaster(const FitFolder& folder, const StoredModel& stored) {
  Record saved = folder.arrays.part("forecast/");
  if (saved.arrays.contains("period") || saved.arrays.contains("working_grid")) return saved;
  const Json& summary = folder.summary;
  const auto supply = [&](const Record& more) {
    saved.arrays.insert(more.arrays.begin(), more.arrays.end());
  };
  Record known;
  known.put("period", summary.at("timescale").get<double>() / summary.at("dt").get<double>());
  known.put("column_noise", saved.arrays.contains("latent_noise")
                                ? saved.values("latent_noise")
                                : summary.at("noise").get<std::vector<double>>());
  for (const char* name : {"mends_rows", "noise_is_coloured", "substeps", "noise/memory"})
    known.put(name, 0);
  known.put("lags", 1);
  if (saved.arrays.contains("shown")) {
    const std::vector<double>& place = saved.finite("shown", {2});
    const std::vector<int> all =
        Range{static_cast<int>(place[0]), static_cast<int>(place[1])}.indices();
    known.put("coordinates", std::vector<double>(all.begin(), all.end()));
  }
  supply(known);
  if (summary.at("source") == "network") {
    const int thin = summary.at("thin");
    NetworkForecaster own(stored, static_cast<int>(saved.values("column_noise").size()), thin,
                          summary.at("delay").get<int>() / thin);
    if (!saved.arrays.contains("noise/process")) {
      const Points data =
          stored.scaling.standardise({stored.model->dimension(), folder.arrays.values("data")});
      const int count = std::min(2000, static_cast<int>(data.size()));
      own.noise =
          own.cleaned(Series::of_equal_runs(data.part({0, count}), count), nullptr, 6, Executor())
              .noise;
      own.process_noise = own.noise.process;
    }
    supply(own.save({}));
  } else if (stored.model && !saved.arrays.contains("noise/process")) {
    const Noise noise = noises_from_summary(saved, stored);
    saved.put("noise/measurement", noise.measurement);
    saved.put("noise/process", noise.process);
  }
  return saved;
}

}  // namespace nearflow
