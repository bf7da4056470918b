// A network as the field of a flow, fitted to a recording's thinned and embedded states.
#pragma once

#include "fit/candidate.hpp"
#include "fit/verdict.hpp"
#include "train/dataset.hpp"

namespace nearflow {

class NetworkFit {
 public:
  /// The problem must outlive it. Throws InputError.
  NetworkFit(const Problem& problem, Recording states, Config config, double hold_out);
  NetworkFit(const NetworkFit&) = delete;
  NetworkFit& operator=(const NetworkFit&) = delete;

  /// Trains one network, and cleans the states with it. Its
  /// exponents are those along the data so far.
  void train(const Executor& executor, const std::function<void()>& after_step);
  enum class Standing {
    kLost,  ///< A brief free run only feeds the figures.
    kBest,
    kAlone,  ///< The verdict rests on its free runs.
  };
  /// Trains the refits, and gives the candidate its exponents and its horizon.
  void finish(int refits, Standing standing, const Executor& executor,
              const std::function<void()>& after_step);
  /// Gives the candidate its cleaned rows.
  void clean_rows(const Executor& executor);
  /// docs/fit.md lists them.
  Record arrays(std::vector<std::string>& notes, const Executor& executor) const;

  const Recording flow;
  Candidate candidate;
  Verdict verdict;  ///< By its free runs and its horizon, as if it were the only candidate.
  bool runs_stay_on_data = false;
  /// How far the largest exponent of its free run lies from that along the data, if that is more
  /// than chance allows.
  double inconsistency = 0;

 private:
  /// Standardised states from runs of the grid. They end where the runs do.
  Series states_of(const Series& rows) const;
  /// The means of rows that `states` hold, in the data's own units.
  Series means_of(const Series& states) const;
  std::vector<Launch> launch(const std::vector<Range>& pasts, bool uncertain) const;

  const Problem& problem_;
  const Config config_;
  const Dataset dataset_;
  const TrainingData data_;
  std::vector<Member> members_;
  Shadow shadow_;
  Horizon horizon_;
};

}  // namespace nearflow
