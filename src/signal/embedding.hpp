// Delay coordinates (Takens, 1981), for recordings that show only a part of the state.
#pragma once

#include "core/executor.hpp"
#include "core/series.hpp"

namespace nearflow {

struct Embedding {
  int dimension = 0;
  int delay = 1;

  /// How many samples lie between a state's first coordinate and its last.
  int span(int channels) const { return (dimension - 1) / channels * delay; }

  /// Coordinate c is channel c % channels, c / channels delays later. Each run loses its last
  /// `span` samples, and shorter ones vanish.
  Series apply(const Series& series) const;
};

/// The fewest coordinates, from `least` up, beyond which more do not help to tell a smooth and
/// standardised series' future from that of its neighbours. `period` is in samples.
int choose_dimension(const Series& series, int least, int delay, double period, double noise,
                     const Executor& executor);

}  // namespace nearflow
