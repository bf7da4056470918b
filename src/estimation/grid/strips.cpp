// The defects' covariance C = A R A' + Q is too wide to factor on a grid.
#include "estimation/grid/strips.hpp"

#include <numbers>

#include "core/vectorised.hpp"
#include "estimation/likelihood.hpp"

namespace nearflow {
namespace {

constexpr int kPairsAtOnce = 8;

/// A strip along one axis.
struct Cut {
  std::vector<int> rows, columns;
  std::vector<double> shares;
};

/// A strip knows nothing of the constraints outside it, so it must be wide beside the footprint.
int width_of(const Grid& grid, const Footprint& footprint, int axis) {
  constexpr int kLeastWidth = 20, kMostInStrip = 256, kMostInTile = 72;
  return grid.axes() == 1 ? std::clamp(2 * footprint.offsets[axis].count, kLeastWidth,
                                       kMostInStrip / grid.components)
                          : static_cast<int>(std::sqrt(kMostInTile / grid.components));
}

double overlap_of(const Grid& grid) { return grid.axes() == 1 ? 2 : 1.5; }

std::vector<Cut> cuts_of(const Grid& grid, const Footprint& footprint, int axis) {
  const int extent = grid.extent(axis);
  const Range inside = footprint.inside[axis];
  const Range offsets = footprint.offsets[axis];
  const bool is_ring = inside.count == extent;
  int width = width_of(grid, footprint, axis);
  if (2 * inside.count <= 3 * width) width = inside.count;
  if (is_ring && width + offsets.count > extent) {
    // Taking its two halves in turn keeps a ring's band narrow.
    std::vector<int> order(extent);
    for (int i = 0; i < extent; ++i) order[i] = i % 2 == 0 ? i / 2 : extent - 1 - i / 2;
    return {{order, order, std::vector(extent, 1.0)}};
  }
  const int span = is_ring ? extent : inside.count - width;
  const auto strides = static_cast<int>(std::ceil(span * overlap_of(grid) / width));
  std::vector<Cut> cuts(strides + (is_ring ? 0 : 1));
  std::vector<double> totals(extent);
  for (int k = 0; k < std::ssize(cuts); ++k) {
    const int first = inside.first + (k == 0 ? 0 : static_cast<int>(1L * k * span / strides));
    for (int i = offsets.first; i < width + offsets.end() - 1; ++i) {
      const int site = (first + i + extent) % extent;
      const bool is_own = i >= 0 && i < width;
      // The step joins even open ends, so a strip there reads sites at the other end.
      const bool is_across = !is_ring && site != first + i;
      if (is_across && site >= first + offsets.first && site < first + width + offsets.end() - 1)
        continue;
      const bool faces_edge = !is_ring && !is_across && (2 * i < width ? k == 0 : k == strides);
      if (is_own) cuts[k].rows.push_back(site);
      cuts[k].columns.push_back(site);
      totals[site] += cuts[k].shares.emplace_back(
          faces_edge ? 1
                     : (is_own ? std::pow(std::sin(std::numbers::pi * (i + 0.5) / width), 4) : 0));
    }
  }
  for (Cut& own : cuts) {
    for (std::size_t i = 0; i < own.columns.size(); ++i)
      own.shares[i] /= std::max(totals[own.columns[i]], 1e-300);
  }
  return cuts;
}

/// The products of row `own` of a matrix with its rows from `first` to that one. The matrix is
/// given by columns, and `entries` are the row's.
NEARFLOW_VECTORISED void pair_rows(const double* by_column, int stride,
                                   const std::pair<int, int>* entries, int count, int first,
                                   int own, double* products) {
  for (int j = first; j <= own; j += kPairsAtOnce) {
    double sums[kPairsAtOnce] = {};
    for (int k = 0; k < count; ++k) {
      const double* column = by_column + entries[k].first * stride;
#pragma omp simd
      for (int lane = 0; lane < kPairsAtOnce; ++lane) sums[lane] += column[own] * column[j + lane];
    }
    for (int lane = 0; lane < std::min(kPairsAtOnce, own + 1 - j); ++lane)
      products[j + lane] = sums[lane];
  }
}

}  // namespace

double Strips::memory(const Grid& grid, const Footprint& footprint) {
  const double width = width_of(grid, footprint, 0);
  return std::pow(overlap_of(grid), grid.axes()) * grid.components *
         (width + footprint.offsets[0].count) * (grid.axes() > 1 ? width : 1);
}

Strips::Strips(const GridDefects& defects, const Points& deviations,
               const std::vector<double>& process, const Executor& executor)
    : defects_(defects), deviations_(deviations), executor_(executor) {
  lay_out();
  executor.for_each(static_cast<int>(strips_.size()), [&](int k) {
    executor.check_interrupt();
    factorise(strips_[k], process);
  });
}

void Strips::lay_out() {
  const Grid& grid = defects_.grid;
  const std::vector<Cut> across = cuts_of(grid, defects_.footprint, 1);
  std::vector<int> column_of(grid.size());
  double held = 0;
  for (const Cut& along_x : cuts_of(grid, defects_.footprint, 0)) {
    for (const Cut& along_y : across) {
      Strip& strip = strips_.emplace_back();
      const auto for_each = [&](std::vector<int> Cut::*part, const auto& visit) {
        for (std::size_t x = 0; x < (along_x.*part).size(); ++x) {
          for (std::size_t y = 0; y < (along_y.*part).size(); ++y) {
            for (int c = 0; c < grid.components; ++c)
              visit(grid.site_at({(along_x.*part)[x], (along_y.*part)[y]}) * grid.components + c, x,
                    y);
          }
        }
      };
      for_each(&Cut::columns, [&](int value, std::size_t x, std::size_t y) {
        column_of[value] = static_cast<int>(strip.columns.size());
        strip.columns.push_back(value);
        strip.shares.push_back(along_x.shares[x] * along_y.shares[y]);
      });
      for_each(&Cut::rows, [&](int value, std::size_t /*x*/, std::size_t /*y*/) {
        strip.rows.push_back(value);
        strip.own_columns.push_back(column_of[value]);
        for (const int source : defects_.sources_of(value / grid.components))
          strip.entries.emplace_back(column_of[source], defects_.lane_of(source));
      });
      held += static_cast<double>(strip.rows.size() * defects_.starts.size());
    }
  }
  counted_ = count() / held;
}

double Strips::count() const {
  const auto& inside = defects_.footprint.inside;
  return 1.0 * inside[0].count * inside[1].count * defects_.grid.components *
         static_cast<double>(defects_.starts.size());
}

void Strips::factorise(Strip& strip, const std::vector<double>& process) const {
  const auto width = static_cast<int>(strip.rows.size());
  const auto sources = static_cast<int>(strip.entries.size()) / width;
  std::vector<int> row_of(strip.columns.size(), -1);
  for (int i = 0; i < width; ++i) row_of[strip.own_columns[i]] = i;
  std::vector<int> first_reader(strip.columns.size(), width);
  std::vector<int> first_partner(width, width);
  int bandwidth = width;
  for (int k = 0; k < width * sources; ++k) {
    const int column = strip.entries[k].first;
    first_reader[column] = std::min(first_reader[column], k / sources);
    first_partner[k / sources] = std::min(first_partner[k / sources], first_reader[column]);
    if (row_of[column] >= 0) bandwidth = std::max(bandwidth, width + k / sources - row_of[column]);
  }

  const std::vector<std::uint32_t>& starts = defects_.starts;
  RowMatrix band(std::ssize(starts) * width, bandwidth + 1);
  Eigen::VectorXd diagonal(band.rows());
  const int stride = width + kPairsAtOnce;
  std::vector<double> weighted(strip.columns.size() * stride);
  for (int t = 0; t < std::ssize(starts); ++t) {
    const double* deviations = deviations_[starts[t]].data();
    const bool follows = t > 0 && starts[t - 1] + 1 == starts[t];
    band.middleRows(t * width, width).setZero();
    for (int i = 0; i < width; ++i) {
      const int value = strip.rows[i];
      const double* lanes = defects_.lanes_of(t, value);
      // Column j of this row lies at row[j] in its own block, and at row[j - width] in the last.
      double* row = &band(t * width + i, bandwidth - i);
      for (const auto& [column, lane] :
           std::span(strip.entries).subspan(std::size_t(i) * sources, sources)) {
        const double deviation = deviations[strip.columns[column]];
        const double entry = weighted[column * stride + i] = lanes[lane] * deviation;
        if (follows && row_of[column] >= 0) row[row_of[column] - width] = -entry * deviation;
      }
      pair_rows(weighted.data(), stride, &strip.entries[i * sources], sources, first_partner[i], i,
                row);
      diagonal(t * width + i) =
          std::pow(deviations[deviations_.dimension + value], 2) + std::pow(process[value], 2);
    }
  }
  strip.factor.emplace(std::move(band), diagonal);
}

Eigen::VectorXd Strips::gather(const Strip& strip, const Points& residuals) const {
  Eigen::VectorXd own(defects_.starts.size() * strip.rows.size());
  double* at = own.data();
  for (std::size_t t = 0; t < defects_.starts.size(); ++t) {
    for (const int value : strip.rows) *at++ = residuals[t][value];
  }
  return own;
}

Strips::Solution Strips::solve(const Points& residuals) const {
  const std::vector<std::uint32_t>& starts = defects_.starts;
  std::vector<Eigen::VectorXd> multipliers(strips_.size());
  std::vector<Points> pulls(strips_.size());
  executor_.for_each(static_cast<int>(strips_.size()), [&](int k) {
    const Strip& strip = strips_[k];
    const std::size_t sources = strip.entries.size() / strip.rows.size();
    multipliers[k] = strip.factor->solve(gather(strip, residuals));
    Points& pull = pulls[k] =
        Points::zeros(deviations_.size(), static_cast<int>(strip.columns.size()));
    const double* multiplier = multipliers[k].data();
    for (std::size_t t = 0; t < starts.size(); ++t) {
      double* before = pull[starts[t]].data();
      for (std::size_t i = 0; i < strip.rows.size(); ++i, ++multiplier) {
        const double* lanes = defects_.lanes_of(t, strip.rows[i]);
        before[pull.dimension + strip.own_columns[i]] += *multiplier;
        for (const auto& [column, lane] : std::span(strip.entries).subspan(i * sources, sources))
          before[column] -= lanes[lane] * *multiplier;
      }
    }
  });
  Solution all{Points::zeros(starts.size(), residuals.dimension),
               Points::zeros(deviations_.size(), residuals.dimension)};
  executor_.for_each(kTasks, [&](int task) {
    for (const int t :
         Range{0, static_cast<int>(deviations_.size())}.part(task, kTasks).indices()) {
      for (std::size_t k = 0; k < strips_.size(); ++k) {
        const Strip& strip = strips_[k];
        for (std::size_t j = 0; j < strip.columns.size(); ++j)
          all.pull[t][strip.columns[j]] +=
              strip.shares[j] * pulls[k][t][j] * std::pow(deviations_[t][strip.columns[j]], 2);
        for (int i = 0; t < std::ssize(starts) && i < std::ssize(strip.rows); ++i)
          all.multipliers[t][strip.rows[i]] +=
              strip.shares[strip.own_columns[i]] * multipliers[k](t * std::ssize(strip.rows) + i);
      }
    }
  });
  return all;
}

double Strips::sum_of(const std::function<double(const Strip&)>& term) const {
  std::vector<double> terms(strips_.size());
  executor_.for_each(static_cast<int>(terms.size()), [&](int k) { terms[k] = term(strips_[k]); });
  return counted_ * std::accumulate(terms.begin(), terms.end(), 0.0);
}

double Strips::squares(const Points& residuals) const {
  return sum_of([&](const Strip& strip) {
    return strip.factor->whiten(gather(strip, residuals)).squaredNorm();
  });
}

double Strips::log_determinant() const {
  return sum_of([](const Strip& strip) { return strip.factor->log_determinant(); });
}

RowMatrix Strips::gram(const Points& residuals) const {
  std::vector<RowMatrix> sums(strips_.size());
  executor_.for_each(static_cast<int>(sums.size()), [&](int k) {
    executor_.check_interrupt();
    const Strip& strip = strips_[k];
    const std::size_t width = strip.rows.size();
    sums[k] = whitened_gram(*strip.factor, gather(strip, residuals), defects_.weights,
                            [&](Range rows, double* out, int columns) {
                              for (int i = rows.first; i < rows.end(); ++i, out += columns)
                                std::copy_n(defects_.lanes_of(i / width, strip.rows[i % width]) +
                                                defects_.first_weight(),
                                            defects_.weights, out);
                            });
  });
  for (std::size_t k = 1; k < sums.size(); ++k) sums[0] += sums[k];
  return counted_ * sums[0];
}

}  // namespace nearflow
