// The verdict, as a pure function of the evidence.
#pragma once

#include <string>

#include "fit/evidence.hpp"

namespace nearflow {

/// chaotic, regular or undetermined
const char* word_for(Motion motion);

struct Verdict {
  Motion motion = Motion::kUndetermined;
  std::string reason;
  std::string basis = {};    ///< The kind of the candidate that it rests on, if any.
  bool names_rival = false;  ///< Whether its reason is only what else the data is, or may be.
  std::string warning = {};

  const char* word() const { return word_for(motion); }
};

Verdict judge(const Evidence& evidence);

}  // namespace nearflow
