// The best candidate and the verdict, which follow from the scores.
#pragma once

#include "fit/candidate.hpp"

namespace nearflow {

struct Verdict {
  std::string word;  ///< chaotic, regular or undetermined
  std::string reason;
  std::string basis = {};  ///< The kind of the candidate that it rests on, if any.
};

/// Whether the first forecasts as well as the second, as far as the data can tell.
bool ties(const Candidate& candidate, const Candidate& other);

/// Whether drift and diffusion stand against another candidate. Chaos that they take for noise is
/// forecast far better by a model of it.
bool withstands(const Candidate& driven, const Candidate& other);

/// Wrong equations can pass much of the signal off as noise, which a better forecast gives away.
void weigh_equations(std::vector<Candidate>& all);

bool may_be_result(const Problem& problem, const Candidate& candidate);

/// Of candidates that come the simplest first, and that `counts` allows: equations that leave only
/// noise or that it drives, or else the first that ties with the best. Null if there is none.
const Candidate* best_of(const std::vector<Candidate>& candidates,
                         const std::function<bool(const Candidate&)>& counts);

/// Whether none forecasts better than the mean does.
bool is_white_noise(const std::vector<Candidate>& candidates);

/// `model` is the best that is no rival, or null.
Verdict judge(const Problem& problem, const std::vector<Candidate>& candidates,
              const Candidate* model);

}  // namespace nearflow
