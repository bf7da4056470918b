// What the forecasters of a few columns share. Their models step from one mean of several rows to
// the next, and a readout leads back to the rows.
#pragma once

#include "core/random.hpp"
#include "forecast/forecaster.hpp"
#include "signal/mixing.hpp"
#include "signal/readout.hpp"

namespace nearflow {

class ColumnForecaster : public Forecaster {
 public:
  Assimilation assimilate(Measurements measured, const Executor& executor) const override;
  void sample(const AnalysisState& from, const Points& inputs, int count, const Visit& visit,
              const Executor& executor) const final;
  Record save(const AnalysisState& last) const override;
  virtual AnalysisState load(const Record& record);

  int columns() const { return static_cast<int>(readout.error.size()); }
  /// The next `count` rows of `members` runs from each start. Only diffusion perturbs the first
  /// member. `inputs` has each start's future rows, or is empty.
  std::vector<Points> rows(const std::vector<AnalysisState>& starts,
                           const std::vector<Points>& inputs, int members, int count,
                           const Executor& executor) const;
  /// One forecast from each start, which needs no covariance: the mean over any diffusion.
  std::vector<Points> expected(const std::vector<AnalysisState>& starts,
                               const std::vector<Points>& inputs, int count,
                               const Executor& executor) const;
  /// Sets the inflation at which bands hold their share of `truths`, the samples that follow each
  /// start.
  void calibrate(const std::vector<AnalysisState>& starts, const std::vector<Points>& inputs,
                 const std::vector<Points>& truths, const Executor& executor);

  Readout readout;
  std::shared_ptr<const Mixing> mixing;  ///< If its columns are latent variables.
  double period = 0;                     ///< The time scale, in rows.
  std::vector<double> column_noise;      ///< In each column's own units.
  bool mends_rows = true;                ///< As by mend_cleaned_rows.
  bool noise_is_coloured = false;

 protected:
  /// In its own columns, with gaps bridged, and at their own times if it takes those.
  virtual Assimilation follow(const Measurements& grid, const Executor& executor) const = 0;
  /// The next `steps` samples from each of `states`, one run after another and in the data's own
  /// units. Each start has as many of those.
  virtual Points run(Points states, const std::vector<AnalysisState>& starts,
                     const std::vector<Points>& inputs, int steps, Random& random,
                     const Executor& executor) const = 0;

  virtual double most_members() const { return 500; }

  /// Throws InputError unless some run has so many rows.
  static void require_rows(const Measurements& grid, int least);
  /// Those from which a forecast starts. Nothing if they are under `least`.
  std::optional<Range> last_rows(const Series& grid, int least) const;

 private:
  Points samples_at_own_times(std::vector<AnalysisState> starts, const std::vector<Points>& inputs,
                              int members, int steps, const Executor& executor) const;
  Points samples(const std::vector<AnalysisState>& starts, const std::vector<Points>& inputs,
                 int members, int steps, const Executor& executor) const;
};

/// The rows that a forecast starts from, for a time scale of `period` rows.
inline int rows_of_past(double period) { return static_cast<int>(std::max(24.0, 6 * period)); }
/// The most missing rows that a run goes on across.
inline int longest_gap(double period) { return static_cast<int>(std::max(3.0, period / 3)); }

}  // namespace nearflow
