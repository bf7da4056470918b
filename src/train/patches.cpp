// On a ring, the distribution losses compare patches.
#include "train/patches.hpp"

#include <fmt/format.h>

#include <stdexcept>

namespace nearflow {

void add_tiling_patches(Batch& batch, const Grid& grid, int size, Random& random) {
  for (std::uint32_t sample = 0; sample < batch.centres.size(); ++sample) {
    const std::uint32_t first = random.below(grid.sites()) * grid.components;
    for (int k = 0; k < grid.size() / size; ++k)
      batch.patches.push_back({sample, (first + k * size) % grid.size()});
  }
}

void add_neighboring_patches(Batch& batch, const Series& series, const Grid& grid, int size,
                             Annulus annulus, int sets, int neighbors, Random& random) {
  const std::uint32_t sites = grid.sites();
  const std::uint32_t count = batch.size() * sites;
  const auto patch_of = [&](std::uint32_t i) {
    return Patch{i / sites, i % sites * grid.components};
  };
  Points all(size, {});
  for (std::uint32_t i = 0; i < count; ++i) {
    for (int k = 0; k < size; ++k)
      all.values.push_back(
          series.points[batch.centres[i / sites]][(patch_of(i).first + k) % grid.size()]);
  }
  for (long tried = 0; std::ssize(batch.patches) < 1L * sets * neighbors; ++tried) {
    if (tried > 1000L * sets)
      throw std::runtime_error(fmt::format("hardly any annulus holds {} neighbours", neighbors));
    const std::uint32_t centre = random.below(count);
    std::vector<std::uint32_t> found;
    for (std::uint32_t i = 0; i < count; ++i) {
      const double square = squared_distance(all[i], all[centre]);
      if (i != centre && square >= annulus.inner * annulus.inner &&
          square < annulus.outer * annulus.outer)
        found.push_back(i);
    }
    if (std::ssize(found) < neighbors) continue;
    shuffle_front(found, neighbors, random);
    for (int k = 0; k < neighbors; ++k) batch.patches.push_back(patch_of(found[k]));
  }
}

}  // namespace nearflow
