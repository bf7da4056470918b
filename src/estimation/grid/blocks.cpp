// A movie of any size is cleaned in blocks that fit in memory, each with a margin that is dropped.
#include "estimation/grid/blocks.hpp"

#include "signal/grid/wiener.hpp"

namespace nearflow {
namespace {

/// The numbers that one block may hold.
constexpr double kMostMemory = 3e7;

/// Parts of a range that lose no margin to each other, each with that margin around it.
std::vector<std::pair<Range, Range>> cut(Range all, int parts, int margin, bool wraps) {
  std::vector<std::pair<Range, Range>> pieces;
  for (int k = 0; k < parts; ++k) {
    const Range own = all.part(k, parts);
    const bool goes_on = wraps && parts > 1;
    const int first = goes_on ? own.first - margin : std::max(all.first, own.first - margin);
    const int end = goes_on ? own.end() + margin : std::min(all.end(), own.end() + margin);
    pieces.emplace_back(own, Range{first, end - first});
  }
  return pieces;
}

/// Each block's own part, and that with its margins.
std::vector<std::pair<Box, Box>> blocks_of(const Movie& movie, Range rows, double memory,
                                           int margin, bool cuts_time) {
  const Grid& grid = movie.grid;
  const std::array margins{margin, grid.axes() == 1 ? 40 : 10, 10};
  const std::array sizes{rows.count, grid.extent(0), grid.extent(1)};
  std::array parts{1, 1, 1};
  const auto length = [&](int axis) {
    return 1.0 * sizes[axis] / parts[axis] + (parts[axis] > 1 ? 2 * margins[axis] : 0);
  };
  while (length(0) * length(1) * length(2) * grid.components * memory > kMostMemory) {
    const auto room = [&](int axis) {
      return axis == 0 && !cuts_time ? 0 : 1.0 * sizes[axis] / (parts[axis] + 1) / margins[axis];
    };
    const int axis = std::ranges::max({0, 1, 2}, {}, room);
    if (room(axis) < 3) break;
    ++parts[axis];
  }
  std::vector<std::pair<Box, Box>> blocks;
  for (const auto& t : cut(rows, parts[0], margins[0], false)) {
    for (const auto& x : cut({0, sizes[1]}, parts[1], margins[1], !movie.is_open[0])) {
      for (const auto& y : cut({0, sizes[2]}, parts[2], margins[2], !movie.is_open[1]))
        blocks.push_back({{t.first, {x.first, y.first}}, {t.second, {x.second, y.second}}});
    }
  }
  return blocks;
}

/// Copies the sites of `own` from one row of the block `outer`.
void paste(const Grid& grid, const Box& own, const Box& outer, std::span<const double> from,
           std::span<double> to) {
  const std::size_t m = grid.components;
  for (const int x : own.sites[0].indices()) {
    const int first = (x - outer.sites[0].first) * outer.sites[1].count + own.sites[1].first -
                      outer.sites[1].first;
    std::copy_n(&from[first * m], own.sites[1].count * m,
                &to[grid.site_at({x, own.sites[1].first}) * m]);
  }
}

}  // namespace

GridEstimate shadowed(const Movie& movie, const GridEstimate& known, bool adapts_noise,
                      const Executor& executor) {
  const Wiener wiener(movie, executor);
  const bool is_map = known.form.step > 0;
  const Points first = is_map ? interpolated(movie) : wiener.smoothed;
  GridEstimate own = known.at(first);
  if (adapts_noise && !is_map) own.noise.measurement = wiener.noise;
  const GridModel model(movie, own, executor);
  bool is_sound = true;
  // Far from the orbit a linearisation errs like process noise, so that comes down in steps.
  for (const double share : {0.3, 0.1, 0.03}) {
    for (int c = 0; c < own.noise.outputs(); ++c)
      own.noise.process[c] = std::max(known.noise.process[c], share * own.noise.measurement[c]);
    is_sound = is_sound && model.estimator().smooth(1);
  }
  if (!adapts_noise) own.noise.process = known.noise.process;
  if (!is_sound || !model.solve(kFewIterations, adapts_noise ? Moves::kNoisesToo : Moves::kStates))
    own.states.points = first;
  return own;
}

Points clean_in_blocks(const Movie& movie, const GridEstimate& known, double memory, int margin,
                       const Executor& executor) {
  std::vector<std::pair<Box, Box>> blocks;
  for (const Range& run : movie.rows.runs)
    std::ranges::copy(blocks_of(movie, run, memory, margin, true), std::back_inserter(blocks));
  Points states = movie.rows.points;
  for (const auto& [own, outer] : blocks) {
    const Movie part = movie.part(outer);
    const Points cleaned = part.length() < 2 ? interpolated(part)
                                             : shadowed(part, known, false, executor).states.points;
    for (const int row : own.rows.indices())
      paste(movie.grid, own, outer, cleaned[row - outer.rows.first], states[row]);
  }
  return states;
}

Points departures_in_blocks(const Movie& movie, const Points& states, const GridEstimate& known,
                            double memory, int past, int count, const Executor& executor) {
  past = std::min(past, movie.rows.runs.back().count);
  Points departures = Points::zeros(count, movie.grid.size());
  for (const auto& [own, outer] :
       blocks_of(movie, {movie.length() - past, past}, memory, 1, false)) {
    const Movie part = movie.part(outer);
    GridEstimate estimate = known.at(movie.part_of(states, outer));
    const Points drawn =
        past < 2 ? Points() : GridModel(part, estimate, executor).departures_at_end(count);
    if (drawn.size() == 0) return {};
    for (int member = 0; member < count; ++member)
      paste(movie.grid, own, outer, drawn[member], departures[member]);
  }
  return departures;
}

}  // namespace nearflow
