// A k-d tree for nearest neighbours.
#pragma once

#include <nanoflann.hpp>

#include "core/points.hpp"

namespace nearflow {

/// Points with a k-d tree over them.
struct PointTree {
  explicit PointTree(Points own)
      : points(std::move(own)),
        index(points.dimension, *this, nanoflann::KDTreeSingleIndexAdaptorParams(32)) {}
  PointTree(const PointTree&) = delete;

  /// Up to `count` indices, nearest first.
  std::vector<std::uint32_t> nearest(std::span<const double> to, std::size_t count) const {
    std::vector<std::uint32_t> found(count);
    std::vector<double> distances(count);
    found.resize(index.knnSearch(to.data(), count, found.data(), distances.data()));
    return found;
  }

  // nanoflann reads the points through these.
  std::size_t kdtree_get_point_count() const { return points.size(); }
  double kdtree_get_pt(std::size_t i, std::size_t c) const {
    return points.values[i * points.dimension + c];
  }
  template <class Box>
  bool kdtree_get_bbox(Box& /*box*/) const {
    return false;
  }

  const Points points;
  nanoflann::KDTreeSingleIndexAdaptor<nanoflann::L2_Simple_Adaptor<double, PointTree>, PointTree>
      index;
};

}  // namespace nearflow
