// Eigen's matrices, and views of points as such.
#pragma once

#include <Eigen/Core>
#include "core/points.hpp"

namespace nearflow {

using RowMatrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

/// With a row for each point.
inline auto matrix_of(const Points& points) {
  return RowMatrix::Map(points.values.data(), static_cast<Eigen::Index>(points.size()),
                        points.dimension);
}

inline Points points_of(const RowMatrix& rows) {
  return {static_cast<int>(rows.cols()), {rows.data(), rows.data() + rows.size()}};
}

}  // namespace nearflow
