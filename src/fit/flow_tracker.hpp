#pragma once

#include "assimilation/smoother.hpp"
#include "fit/forecaster.hpp"
#include "signal/embedding.hpp"

namespace nearflow {

/// A network's flow along some rows, which it sees thinned, embedded and standardised.
struct FlowTracker {
  std::shared_ptr<const LearntModel> model;
  double dt;  ///< From one state to the next, in the model's time.
  Scaling scaling;
  Embedding embedding;
  int thin, columns;

  int least_past() const { return (embedding.span(columns) + Readout::kReach) * thin; }
  /// They end where the runs do.
  Series states_of(const Series& rows) const;
  /// From the noises that are `known`, or from a guess.
  Shadow cleaned(const Series& data, const Noise* known, int rounds,
                 const Executor& executor) const;
  /// The means of `rows` that their cleaned `states` hold. A run that is too short to embed stays
  /// as it is.
  Series means_for(const Series& rows, const Series& states) const;
  /// `period` is in rows.
  std::vector<Launch> launch(const Series& rows, std::vector<Range> pasts, double period,
                             const Noise& noise, bool uncertain) const;

 private:
  Series means_of(const Series& states) const;
};

}  // namespace nearflow
