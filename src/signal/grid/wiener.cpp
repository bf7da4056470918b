// What a movie's power in wavenumber and frequency says of it, before any law is known.
#include "signal/grid/wiener.hpp"

#include <numbers>

#include <fmt/format.h>
#include "core/fourier.hpp"
#include "core/statistics.hpp"
#include "dynamics/grid/stepper.hpp"

#include "core/error.hpp"

namespace nearflow {
namespace {

/// An axis as the transform sees it. An open one goes on with a blend of its two reflections.
struct Extension {
  Extension(int own, bool is_open)
      : size(own), length(is_open && own > 1 ? fourier_size(own + std::min(own, 24)) : own) {}

  /// Calls visit(source, weight) for each part of place i.
  void for_each_source(int i, const auto& visit) const {
    if (i < size) return visit(i, 1.0);
    const double angle =
        std::numbers::pi / 2 *
        std::pow(std::sin(std::numbers::pi / 2 * (i - size + 0.5) / (length - size)), 2);
    visit(std::max(0, 2 * size - 1 - i), std::cos(angle));
    visit(std::min(size - 1, length - 1 - i), std::sin(angle));
  }

  int size, length;
};

/// One component of one run.
class Block {
 public:
  Block(const Movie& movie, Range run, int component)
      : grid_(movie.grid),
        run_(run),
        component_(component),
        axes_{Extension(run.count, true), Extension(grid_.extent(0), movie.is_open[0]),
              Extension(grid_.extent(1), movie.is_open[1])},
        shape_{axes_[0].length, axes_[1].length, axes_[2].length},
        strides_{shape_[1] * shape_[2], shape_[2], 1} {}

  /// Calls visit(place in the transform, place in the movie) for each value.
  void for_each(const auto& visit) const {
    for (int t = 0; t < run_.count; ++t) {
      std::size_t at = std::size_t(run_.first + t) * grid_.size() + component_;
      for (int x = 0; x < axes_[1].size; ++x) {
        for (int y = 0; y < axes_[2].size; ++y, at += grid_.components)
          visit(t * strides_[0] + x * strides_[1] + y, at);
      }
    }
  }

  void transform(const Points& values, double centre) {
    modes.assign(std::size_t(shape_[0]) * strides_[0], 0);
    for_each([&](int i, std::size_t at) { modes[i] = values.values[at] - centre; });
    for (int axis = 0; axis < 3; ++axis) {
      for (int i = axes_[axis].size; i < shape_[axis]; ++i) {
        axes_[axis].for_each_source(i, [&](int source, double weight) {
          for_each_line(axis, [&](int first) {
            modes[first + i * strides_[axis]] += weight * modes[first + source * strides_[axis]];
          });
        });
      }
    }
    to_modes(modes, shape_);
    power.resize(modes.size());
    std::ranges::transform(modes, power.begin(), [&](Complex u) {
      return std::norm(u) / static_cast<double>(modes.size());
    });
    smooth_power();
  }

  /// The spread of white noise that would leave the quietest fifth of the spectrum as it is.
  double floor() const {
    std::vector<double> sorted = power;
    std::ranges::nth_element(sorted, sorted.begin() + std::ssize(sorted) / 5);
    return std::sqrt(sorted[sorted.size() / 5] / (1 - 0.84 / std::sqrt(averaged_)));
  }
  /// The power that stands above such noise, beyond chance.
  double signal(std::size_t i, double noise) const {
    return std::max(0.0, power[i] - noise * noise * (1 + 2.5 / std::sqrt(averaged_)));
  }
  /// In cycles to a row or a site.
  double frequency(std::size_t i, int axis) const {
    return 1.0 * waves_of(static_cast<int>(i) / strides_[axis] % shape_[axis], shape_[axis]) /
           shape_[axis];
  }

  void filter(const auto& gain, double centre, Points& values) const {
    Modes own = modes;
    for (std::size_t i = 0; i < own.size(); ++i) own[i] *= gain(i);
    from_modes(own, shape_);
    for_each([&](int i, std::size_t at) { values.values[at] = centre + own[i].real(); });
  }

  Modes modes;
  std::vector<double> power;

 private:
  void for_each_line(int axis, const auto& visit) const {
    for (int block = 0; block < std::ssize(modes); block += strides_[axis] * shape_[axis]) {
      for (int first = block; first < block + strides_[axis]; ++first) visit(first);
    }
  }

  void smooth_power() {
    averaged_ = 1;
    for (int axis = 0; axis < 3; ++axis) {
      const int size = shape_[axis];
      const int half = std::min((size - 1) / 2, axis > 0 ? 1 : (shape_[2] > 1 ? 1 : 5));
      if (half == 0) continue;
      averaged_ *= 2 * half + 1;
      std::vector<double> line(size + 2 * half);
      for_each_line(axis, [&](int first) {
        for (int i = 0; i < std::ssize(line); ++i)
          line[i] = power[first + (i + size - half) % size * strides_[axis]];
        for (int i = 0; i < size; ++i)
          power[first + i * strides_[axis]] = mean(std::span(line).subspan(i, 2 * half + 1));
      });
    }
  }

  Grid grid_;
  Range run_;
  int component_;
  std::array<Extension, 3> axes_;
  std::vector<int> shape_;
  std::array<int, 3> strides_;
  double averaged_ = 1;
};

/// Sums over the modes of a block.
struct Powers {
  static constexpr int kBands = 256;

  void add(const Block& block, double unit) {
    for (std::size_t i = 0; i < block.power.size(); ++i) {
      const double own = block.signal(i, noise) / (unit * unit);
      all += block.power[i] / (unit * unit);
      signal += own;
      squared_frequency += own * std::pow(block.frequency(i, 0), 2);
      for (int axis = 0; axis < 2; ++axis) {
        auto& band = bands[axis][std::lround(2 * kBands * std::abs(block.frequency(i, axis + 1)))];
        band.first +=
            std::norm(block.modes[i]) / static_cast<double>(block.modes.size()) / (noise * noise);
        ++band.second;
      }
    }
  }

  double noise = 0, all = 0, signal = 0, squared_frequency = 0;
  /// By wavenumber along each axis: the power over the noise's, and the modes.
  std::array<std::array<std::pair<double, double>, kBands + 1>, 2> bands{};
};

/// As Wiener's `edge` and `end`.
std::pair<double, double> extent_of_signal(std::span<const std::pair<double, double>> bands) {
  constexpr double kNegligible = 1e-4;
  std::vector<std::pair<double, double>> shown;
  for (int band = 0; band < std::ssize(bands); ++band) {
    const auto [power, modes] = bands[band];
    if (power > modes + std::max(0.3 * modes, 8 * std::sqrt(modes)))
      shown.emplace_back(0.5 * band / Powers::kBands, std::log(power / modes - 1));
  }
  if (shown.size() < 2) return {shown.empty() ? 0 : shown[0].first, 0};
  const auto [last, level] = shown.back();
  const auto [inner, higher] = shown[(shown.size() - 1) * 2 / 3];
  return {last,
          last + (last - inner) * (level - std::log(kNegligible)) / std::max(1.0, higher - level)};
}

}  // namespace

Points interpolated(const Movie& movie) {
  Points filled = movie.rows.points;
  if (movie.share_seen() == 1) return filled;
  const std::vector<double> means = component_scaling(filled, movie.grid.components).mean;
  for (const Range& run : movie.rows.runs) {
    for (int i = 0; i < filled.dimension; ++i) {
      for (int before = run.first - 1, row = run.first; row <= run.end(); ++row) {
        if (row < run.end() && std::isnan(filled[row][i])) continue;
        const double last =
            row < run.end() ? filled[row][i]
                            : (before >= run.first ? filled[before][i] : means[i % means.size()]);
        const double first = before >= run.first ? filled[before][i] : last;
        for (int gap = before + 1; gap < row; ++gap)
          filled[gap][i] = first + (last - first) * (gap - before) / (row - before);
        before = row;
      }
    }
  }
  return filled;
}

Wiener::Wiener(const Movie& movie, const Executor& executor)
    : smoothed(interpolated(movie)), passed(smoothed) {
  // Rounding, and a simulation's own errors, are no finer than this share of the spread.
  constexpr double kLeastNoise = 1e-5;
  constexpr int kRoundsOfFilling = 6;
  const int components = movie.grid.components;
  const double seen = movie.share_seen();
  const Scaling scaling = component_scaling(movie.rows.points, components);
  std::vector<Powers> sums(movie.rows.runs.size() * components);
  executor.for_each(static_cast<int>(sums.size()), [&](int task) {
    const int c = task % components;
    Block block(movie, movie.rows.runs[task / components], c);
    double& floor = sums[task].noise;
    for (int round = 0; round < (seen < 1 ? kRoundsOfFilling : 1); ++round) {
      executor.check_interrupt();
      block.for_each([&](int /*i*/, std::size_t at) {
        if (!std::isnan(movie.values()[at])) smoothed.values[at] = movie.values()[at];
      });
      block.transform(smoothed, scaling.mean[c]);
      floor = std::max(block.floor(), kLeastNoise * scaling.std[c]);
      block.filter(
          [&](std::size_t i) { return 1 / (1 + floor * floor / seen / block.signal(i, floor)); },
          scaling.mean[c], smoothed);
    }
    block.filter(
        [&](std::size_t i) { return std::min(1.0, 2 * block.signal(i, floor) / (floor * floor)); },
        scaling.mean[c], passed);
    sums[task].add(block, scaling.std[c]);
  });
  Powers total;
  for (int c = 0; c < components; ++c) {
    double squares = 0;
    decltype(Powers::bands) bands{};
    for (std::size_t run = 0; run < movie.rows.runs.size(); ++run) {
      const Powers& own = sums[run * components + c];
      squares += own.noise * own.noise * movie.rows.runs[run].count / movie.length();
      total.all += own.all;
      total.signal += own.signal;
      total.squared_frequency += own.squared_frequency;
      for (int axis = 0; axis < 2; ++axis) {
        for (int band = 0; band <= Powers::kBands; ++band) {
          bands[axis][band].first += own.bands[axis][band].first;
          bands[axis][band].second += own.bands[axis][band].second;
        }
      }
    }
    for (int axis = 0; axis < 2; ++axis) {
      const auto [last, far] = extent_of_signal(bands[axis]);
      edge[axis] = std::max(edge[axis], last);
      end[axis] = std::max(end[axis], far);
    }
    noise.push_back(std::sqrt(squares / seen));
  }
  signal_share = total.signal / total.all;
  timescale =
      movie.dt * std::fmin(movie.length(), std::sqrt(total.signal / total.squared_frequency));
}

Recording describe_snapshots(Measurements measured, const Preparation& options) {
  constexpr int kLeastSnapshots = 12, kLeastSites = 5;
  Recording rows(std::move(measured));
  const Grid& grid = rows.space;
  if (rows.series().longest_run() < kLeastSnapshots || std::ranges::min(grid.shape) < kLeastSites)
    throw InputError(fmt::format(
        "too little data: a grid needs {} rows in a run and {} sites along each axis, and has {} "
        "and {}",
        kLeastSnapshots, kLeastSites, rows.series().longest_run(), fmt::join(grid.shape, " x ")));
  const Movie whole = Movie::of(rows);
  const Movie sample = whole.part(whole.sample(kValuesOfSample));
  for (int c = 0;
       const double spread : component_scaling(sample.rows.points, grid.components).std) {
    if (!(spread > 0 && spread < 1e60))
      throw InputError(fmt::format("{} is missing, constant or too large in the first {} rows",
                                   rows.components[c], sample.length()));
    ++c;
  }
  const Wiener wiener(sample, Executor());
  rows.variables = rows.components;
  rows.noise_is_given = !options.noise.empty();
  rows.noise =
      options.noise.size() == 1 ? std::vector(grid.components, options.noise[0]) : options.noise;
  if (rows.noise.empty()) rows.noise = wiener.noise;
  if (std::ssize(rows.noise) != grid.components)
    throw InputError(fmt::format("--noise: give one number, or one for each of the {} components",
                                 grid.components));
  rows.timescale = options.timescale > 0 ? options.timescale : wiener.timescale;
  return rows;
}

}  // namespace nearflow
