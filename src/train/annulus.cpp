// Each point's neighbours within an annulus.
#include "train/annulus.hpp"

#include <algorithm>
#include <cmath>

#include "core/tree.hpp"

namespace nearflow {
namespace {

constexpr int kShardSize = 2048;

/// Receives a radius search. nanoflann fixes these names.
// NOLINTBEGIN(readability-identifier-naming)
struct AnnulusHits {
  double worstDist() const { return outer_squared; }
  static bool full() { return true; }
  bool addPoint(double squared, std::uint32_t local) {
    if (squared >= inner_squared && squared < outer_squared && indices[local] != centre) {
      hits.push_back(indices[local]);
    }
    return true;
  }

  double inner_squared;
  double outer_squared;
  std::uint32_t centre;
  const std::vector<std::uint32_t>& indices;
  std::vector<std::uint32_t>& hits;
};
// NOLINTEND(readability-identifier-naming)

Points chosen_points(const Points& all, std::span<const std::uint32_t> chosen) {
  Points points(all.dimension, {});
  for (const std::uint32_t index : chosen) points.push_back(all[index]);
  return points;
}

}  // namespace

struct AnnulusSearch::Shard {
  Shard(const Points& all, std::span<const std::uint32_t> chosen)
      : indices(chosen.begin(), chosen.end()), tree(chosen_points(all, chosen)) {}

  std::vector<std::uint32_t> indices;
  PointTree tree;
};

std::optional<Annulus> Annulus::holding(double fraction, double inner, const Points& points,
                                        std::uint32_t seed) {
  constexpr int kPairs = 1'000'000;
  const auto count = static_cast<std::uint32_t>(points.size());
  const auto pairs = std::min<std::size_t>(kPairs, std::size_t{100} * count);
  Random random(seed, Purpose::kAnnulusRadius);
  std::vector<double> beyond;
  for (std::size_t pair = 0; pair < pairs; ++pair) {
    const std::uint32_t first = random.below(count);
    const double squared = squared_distance(points[first], points[random.below(count)]);
    if (squared >= inner * inner) beyond.push_back(squared);
  }
  const auto wanted = static_cast<std::ptrdiff_t>(fraction * static_cast<double>(pairs));
  if (wanted >= std::ssize(beyond)) return {};
  std::nth_element(beyond.begin(), beyond.begin() + wanted, beyond.end());
  return Annulus{inner, std::sqrt(beyond[wanted])};
}

AnnulusSearch::AnnulusSearch(const Points& points, std::vector<std::uint32_t> candidates,
                             Annulus annulus, std::uint32_t seed)
    : points_(points), annulus_(annulus), seed_(seed) {
  Random random(seed, Purpose::kNeighborLists);
  shuffle_front(candidates, candidates.size(), random);
  const Range all{0, static_cast<int>(candidates.size())};
  const int count = divide_up(all.count, kShardSize);
  for (int i = 0; i < count; ++i) {
    const Range part = all.part(i, count);
    shards_.push_back(
        std::make_unique<Shard>(points, std::span(candidates).subspan(part.first, part.count)));
  }
}

AnnulusSearch::~AnnulusSearch() = default;

std::vector<std::uint32_t> AnnulusSearch::sample(std::uint32_t centre, int most) const {
  Random random(seed_, Purpose::kNeighborLists, centre + 1);
  const std::size_t first = random.below(shards_.size());
  std::vector<std::uint32_t> hits;
  for (std::size_t i = 0; i < shards_.size() && std::ssize(hits) < most; ++i) {
    const Shard& shard = *shards_[(first + i) % shards_.size()];
    const std::size_t before = hits.size();
    AnnulusHits receiver{annulus_.inner * annulus_.inner, annulus_.outer * annulus_.outer, centre,
                         shard.indices, hits};
    shard.tree.index.findNeighbors(receiver, points_[centre].data(), {});
    // A tree gives its hits in spatial order, so the ones to keep must be drawn.
    if (std::ssize(hits) > most)
      shuffle_front(std::span(hits).subspan(before), most - before, random);
  }
  return {hits.begin(), hits.begin() + std::min<std::ptrdiff_t>(most, std::ssize(hits))};
}

NeighborLists::NeighborLists(const AnnulusSearch& search, const std::vector<std::uint32_t>& centres,
                             int cap, const Executor& executor)
    : lists_(centres.size()) {
  const Range all{0, static_cast<int>(centres.size())};
  const int tasks = divide_up(all.count, 256);
  executor.for_each(tasks, [&](int task) {
    executor.check_interrupt();
    const Range part = all.part(task, tasks);
    for (int i = part.first; i < part.end(); ++i) lists_[i] = search.sample(centres[i], cap);
  });
}

}  // namespace nearflow
