// Many channels as mixtures of a few latent variables, each with noise of its own: a factor
// analysis whose cost is linear in the rows and in the channels.
#pragma once

#include <cmath>
#include <optional>

#include "core/record.hpp"
#include "core/series.hpp"

namespace nearflow {

/// channels = mean + loadings latent + noise, in the channels' own units.
struct Mixing {
  std::vector<double> mean;
  Points loadings;  ///< A point for each channel.
  std::vector<double> noise;
  double rows = 0;         ///< That it was fitted to.
  double correlation = 0;  ///< Of what it has left of those, as in Rest.

  int latent() const { return loadings.dimension; }
  /// By weighted least squares (Bartlett's scores), over the channels that a row has.
  Points reduce(const Points& channels) const;
  Points restore(const Points& latent) const;
  /// The standard deviation by which a restored channel is off, since its loadings are estimates.
  double error(int channel) const { return noise[channel] * std::sqrt((1 + latent()) / rows); }

  /// What the latent variables leave of some rows.
  struct Rest {
    double size = 0;         ///< Its root mean square, over the noise's.
    double correlation = 0;  ///< Of each row with the next, over all channels.
  };
  Rest rest_of(const Series& channels) const;

  Record to_record() const;
  /// Throws StorageError.
  static Mixing from_record(const Record& record);
};

/// With so many latent variables or, for zero, with as many as stand above the noise, up to
/// kMaxDimension. Nothing if none does. NaN is a missing value.
std::optional<Mixing> find_mixing(const Series& channels, int latent);

}  // namespace nearflow
