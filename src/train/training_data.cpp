// The noisy data that one cell trains on.
#include "train/training_data.hpp"

#include <cmath>

namespace nearflow {

TrainingData::TrainingData(const Dataset& clean, double noise_level, std::uint32_t data_seed,
                           std::vector<std::string> names)
    : train(clean.noisy(kTrainStream, noise_level, data_seed)),
      validation(clean.noisy(kValidationStream, noise_level, data_seed)),
      dt(clean.dt),
      timescale(clean.timescale),
      noise(clean.scaling.std.size(), clean.measured(noise_level)),
      seed(data_seed),
      scaling(clean.scaling),
      variables(std::move(names)),
      grid(clean.grid),
      is_map(clean.is_map) {
  for (std::size_t c = 0; c < clean.own_noise.size(); ++c)
    noise[c] = std::hypot(noise_level, clean.own_noise[c]);
  const Cycles& cycles = clean.cycles;
  if (!cycles.any()) return;

  const int d = dimension();
  for (Series* part : {&train, &validation})
    part->points = cycles.as_phases(clean.scaling.restore(part->points));
  if (dimension() > kMaxDimension)
    throw SettingError("system.angles",
                       "an angle or a drive counts twice towards the limit on variables");
  scaling = Scaling::of(train.points);
  for (Series* part : {&train, &validation}) part->points = scaling.standardise(part->points);
  const std::vector<std::string> own = std::exchange(variables, {});
  noise.clear();
  for (int c = 0; c < d; ++c) {
    // An angle's noise is shared by its cosine and its sine.
    const double level = c < cycles.own(d) ? clean.measured(noise_level) * clean.scaling.std[c] /
                                                 std::sqrt(cycles.has(c) ? 2 : 1)
                                           : 0;
    for (const char* prefix : cycles.has(c) ? std::vector{"cos_", "sin_"} : std::vector{""}) {
      noise.push_back(level / scaling.std[noise.size()]);
      if (!own.empty()) variables.push_back(prefix + own[c]);
    }
  }
}

std::vector<std::string> TrainingData::components() const {
  std::vector<std::string> names(variables.begin(), variables.begin() + grid.components);
  for (std::string& name : names) name.erase(name.rfind('_'));
  return names;
}

}  // namespace nearflow
