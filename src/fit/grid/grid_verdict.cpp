#include "fit/grid/grid_verdict.hpp"

#include <fmt/format.h>

#include "fit/calibration.hpp"

namespace nearflow {

Verdict judge_grid(const GridEvidence& evidence) {
  using namespace calibrated;
  const auto& [movie, timescale, law, candidate, trials, rival, signal_share, along, error_along,
               resembles_data, difference] = evidence;
  const double period = timescale / movie.dt;
  const double far = std::min(3 * period, movie.rows.longest_run() / 4.0);
  const bool claims_chaos =
      candidate.claims_chaos() && candidate.exponents[0] * timescale > kLeastChaos;
  const double lyapunov_rows = claims_chaos ? 1 / (candidate.exponents[0] * movie.dt) : 0;
  if (far >= period && signal_share > kLeastSignal &&
      rival.missed(static_cast<int>(std::ceil(far))) < kMostMissedOfPattern)
    return {"regular",
            "the data is a travelling or standing pattern, whose Fourier modes can be forecast one "
            "by one for several cycles",
            "linear"};
  if (!difference.empty()) return {"undetermined", difference};
  if (!law.is_shadowed)
    return {"undetermined", "no orbit of any law could be laid through the data"};
  const std::string down_to_noise = "the law explains the data down to its noise";
  if (!claims_chaos) {
    if (signal_share < kLeastSignal)
      return {"undetermined",
              "each value is all but unrelated to those before it and beside it: this is noise, or "
              "is sampled too slowly"};
    if (candidate.exponents.empty()) return {"undetermined", "the law's free runs escape"};
    if (!law.leaves_only_noise)
      return {"undetermined", fmt::format("no exponent is positive, but the law misses {:.2g}% of "
                                          "the change from row to row: noise may drive the system",
                                          100 * law.missed_share)};
    if ((candidate.exponents[0] + candidate.errors[0]) * timescale > kMostRegular)
      return {"undetermined", "the largest exponent cannot be told from zero"};
    // Neighbours part by a few e-folds in any transient.
    if ((along - error_along) * movie.dt * movie.rows.longest_run() > 2 * kLeastGrowthSeen)
      return {"undetermined",
              "neighbours part along the data, but the law's free runs settle: the chaos may be a "
              "transient"};
    return {"regular", "no exponent is positive, and " + down_to_noise, candidate.kind};
  }
  if (!resembles_data) return {"undetermined", "the law's free runs do not resemble the data"};
  const int lead = std::clamp(static_cast<int>(std::lround(lyapunov_rows)), 1,
                              std::max(1, static_cast<int>(trials.missed.size())));
  if (trials.missed.empty() || movie.length() < kLeastGrowthSeen * lyapunov_rows)
    return {"undetermined",
            "the law is chaotic, but the recording is too short to show neighbours parting"};
  if (!(trials.missed_of_data[lead - 1] + kMostMissedOfPattern <
        kMostMissedBesideRival * rival.missed(lead)))
    return {"undetermined",
            "the law is chaotic, but forecasts little better than linear waves and noise do"};
  if (!(along + error_along > 0) || !(law.missed_share < kMostMissedOfChange))
    return {"undetermined",
            "the law is chaotic, but follows the data too loosely to show that the system is"};
  return {"chaotic",
          "the largest exponent is positive, and " +
              (law.leaves_only_noise ? down_to_noise : "no linear waves or noise explain the data"),
          candidate.kind};
}

}  // namespace nearflow
