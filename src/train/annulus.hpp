// Each point's neighbours within an annulus.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "core/executor.hpp"
#include "core/series.hpp"

namespace nearflow {

/// The points at a distance in [inner, outer) from a centre.
struct Annulus {
  double inner = 0;
  double outer = 0;

  /// The annulus that holds `fraction` of the points on average, from a sample of pairs.
  /// There is none if too few pairs lie beyond `inner`.
  static std::optional<Annulus> holding(double fraction, double inner, const Points& points,
                                        std::uint32_t seed);
};

/// Finds uniform samples of annuli, in time that does not grow with the data. The candidates are
/// dealt at random into small k-d trees, and a search stops at the tree that fills its sample.
class AnnulusSearch {
 public:
  /// Keeps a reference to `points`.
  AnnulusSearch(const Points& points, std::vector<std::uint32_t> candidates, Annulus annulus,
                std::uint32_t seed);
  ~AnnulusSearch();

  /// `most` candidates in the annulus around point `centre`, or all if there are fewer.
  std::vector<std::uint32_t> sample(std::uint32_t centre, int most) const;

 private:
  struct Shard;
  const Points& points_;
  Annulus annulus_;
  std::uint32_t seed_;
  std::vector<std::unique_ptr<Shard>> shards_;
};

/// A sample of at most `cap` neighbours for each of `centres`, so memory is linear in the data.
class NeighborLists {
 public:
  NeighborLists(const AnnulusSearch& search, const std::vector<std::uint32_t>& centres, int cap,
                const Executor& executor);

  /// The list of the i-th centre.
  std::span<const std::uint32_t> operator[](std::size_t i) const { return lists_[i]; }

 private:
  std::vector<std::vector<std::uint32_t>> lists_;
};

/// Moves a uniform sample of `count` items to the front.
template <class Items>
void shuffle_front(Items&& items, std::size_t count, Random& random) {
  for (std::size_t i = 0; i < count; ++i)
    std::swap(items[i], items[i + random.below(items.size() - i)]);
}

}  // namespace nearflow
