// A network's flow along some rows, in delay coordinates if it has them (Takens 1981).
#pragma once

#include "estimation/smoother.hpp"
#include "forecast/model_forecaster.hpp"
#include "signal/embedding.hpp"

namespace nearflow {

/// It sees the rows thinned by its readout's factor, embedded and standardised.
class NetworkForecaster : public ModelForecaster {
 public:
  NetworkForecaster() = default;
  /// With a readout that is yet to be fitted.
  NetworkForecaster(StoredModel model, int columns, int thin, int embedding_delay);
  Record save(const AnalysisState& last) const override;
  AnalysisState load(const Record& record) override;

  int least_past() const {
    return (embedding_.span(columns()) + Readout::kHalfWidth) * readout.factor;
  }
  /// They end where the runs do.
  Series states_of(const Series& rows) const;
  /// From the noises that are `known`, or from a guess.
  Shadow cleaned(const Series& data, const Noise* known, int rounds,
                 const Executor& executor) const;
  /// The means of `rows` that their cleaned `states` hold. A run that is too short to embed stays
  /// as it is.
  Series means_for(const Series& rows, const Series& states) const;
  std::vector<AnalysisState> analyse(const Series& rows, std::vector<Range> pasts,
                                     const Noise& known, bool uncertain,
                                     const Executor& executor) const;

 protected:
  Assimilation follow(const Measurements& grid, const Executor& executor) const override;

 private:
  Series means_of(const Series& states) const;

  Embedding embedding_;
};

}  // namespace nearflow
