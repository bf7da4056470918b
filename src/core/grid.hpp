// The sites of a lattice or a field, and their order in a state.
#pragma once

#include <array>
#include <string>
#include <vector>

namespace nearflow {

inline constexpr int kMostComponents = 4, kMostSites = 1 << 18, kMostRadius = 8;

/// Sites along x and along y.
using Offset = std::array<int, 2>;

/// What holds at the first or the last site of an axis.
enum class End {
  kJoined,
  kHeld,       ///< Its values stay as they are (Dirichlet).
  kInsulated,  ///< The state is its own mirror image there (Neumann).
};
inline constexpr const char* kNamesOfEnds[] = {"joined", "held", "insulated"};

/// A ring or a torus, unless it has ends. A state has each site's components together, and y runs
/// faster than x.
struct Grid {
  std::vector<int> shape;  ///< Empty where there is no grid.
  int components = 1;
  std::vector<double> spacing = {};  ///< Of a field, along each axis. Empty for a lattice.
  std::vector<End> ends = {};  ///< The first and the last of each axis. Empty if all are joined.

  int axes() const { return static_cast<int>(shape.size()); }
  int extent(int axis) const { return axis < axes() ? shape[axis] : 1; }
  int sites() const { return extent(0) * extent(1); }
  int size() const { return sites() * components; }
  bool is_field() const { return !spacing.empty(); }

  End end(int axis, bool is_last) const {
    return ends.empty() || axis >= axes() ? End::kJoined : ends[2 * axis + (is_last ? 1 : 0)];
  }
  bool is_held(int site) const {
    for (int k = 0; k < std::ssize(ends); ++k) {
      if (ends[k] == End::kHeld && place(site)[k / 2] == k % 2 * (extent(k / 2) - 1)) return true;
    }
    return false;
  }

  Offset place(int site) const { return {site / extent(1), site % extent(1)}; }
  int site_at(Offset place) const {
    const auto wrapped = [&](int axis) {
      return (place[axis] % extent(axis) + extent(axis)) % extent(axis);
    };
    return wrapped(0) * extent(1) + wrapped(1);
  }
  int shifted(int site, Offset by) const {
    return site_at({place(site)[0] + by[0], place(site)[1] + by[1]});
  }

  /// Such as u_3, or u_3_0 in a plane, for each value of a state.
  std::vector<std::string> value_names(const std::vector<std::string>& variables) const {
    std::vector<std::string> names;
    for (int i = 0; i < size(); ++i) {
      std::string& name = names.emplace_back(variables[i % components]);
      for (int axis = 0; axis < axes(); ++axis)
        name.append("_").append(std::to_string(place(i / components)[axis]));
    }
    return names;
  }

  bool operator==(const Grid&) const = default;
};

}  // namespace nearflow
