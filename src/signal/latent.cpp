// Replaces many columns by a few latent variables.
#include "signal/latent.hpp"

#include <fmt/format.h>

#include "core/error.hpp"
#include "signal/mixing.hpp"

namespace nearflow {

Measurements in_latent_variables(Measurements measured, std::shared_ptr<const Mixing> mixing) {
  const auto channels = std::make_shared<Measurements>(std::move(measured));
  Points points = std::exchange(channels->samples.series.points, {});
  Measurements latent = *channels;
  latent.samples.series.points = mixing->reduce(points);
  channels->samples.series.points = std::move(points);
  latent.columns.clear();
  for (int c = 1; c <= mixing->latent(); ++c) latent.columns.push_back(fmt::format("z{}", c));
  latent.channels = channels;
  latent.mixing = std::move(mixing);
  return latent;
}

Measurements reduce_columns(Measurements measured, std::optional<int> latent, bool may_be_graph) {
  // A few columns are more likely a state than mixtures of one.
  constexpr int kLeastColumns = 7;
  constexpr double kWhite = 0.1;
  const int columns = measured.dimension();
  const int room = kMaxDimension - static_cast<int>(measured.input_names.size());
  // More latent variables than these explain the columns no better than a graph of them does.
  constexpr int kFewLatent = 10;
  may_be_graph &= columns - room <= kMostLinked - kMaxDimension;
  const bool must = columns > room && !may_be_graph;
  if (latent == 0 && must)
    throw InputError(fmt::format(
        "too many columns of data: the limit is {} where they are not reduced to latent variables, "
        "and {} for --models graph or terms; choose some with --columns",
        kMaxDimension, kMostLinked));
  if (latent > std::min(room, columns - 1) && latent > 0)
    throw InputError(fmt::format("--latent: {} is too many for {} columns", *latent, columns));
  if (latent == 0 || (!latent && !must && columns < kLeastColumns)) return measured;
  std::optional<Mixing> mixing = find_mixing(measured.series(), latent.value_or(0));
  if (!must && (!mixing || (!latent && may_be_graph && mixing->latent() > kFewLatent)))
    return measured;
  if (!mixing)
    throw InputError(fmt::format(
        "the {} columns have nothing in common that stands above their noise, and are too many to "
        "fit one by one: choose up to {} with --columns",
        columns, room));
  if (mixing->latent() > room) mixing = find_mixing(measured.series(), room);
  const int count = mixing.value().latent();
  const bool leaves_white =
      mixing->correlation < kWhite + 2 / std::sqrt(measured.series().points.values.size());
  // The noises can be told apart only where the columns are over twice as many.
  if (!latent && !must && columns <= (leaves_white ? 2 : 6) * count) return measured;
  measured.notes.push_back(fmt::format(
      "the {} columns are mixtures of {} latent variable{}, called z1 and so on{}", columns, count,
      count == 1 ? "" : "s", latent || must ? "" : "; --latent 0 keeps the columns"));
  if (!leaves_white)
    measured.notes.emplace_back(
        "warning: what the latent variables leave of the columns is no white noise. If it is a "
        "part "
        "of the signal, the model and the cleaned rows lack it; see --latent");
  return in_latent_variables(std::move(measured), std::make_shared<Mixing>(std::move(*mixing)));
}

}  // namespace nearflow
