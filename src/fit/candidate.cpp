#include "fit/candidate.hpp"

#include "core/statistics.hpp"
#include "signal/gaps.hpp"

namespace nearflow {
namespace {

/// With fewer rows or time scales than these, models are compared by their evidence alone.
constexpr int kLeastRowsToHoldOut = kLeastRowsOfFlow;
constexpr double kLeastCyclesToHoldOut = 15;
/// In time scales: how far ahead forecasts are compared.
constexpr double kComparedTime = 2.5, kLongestComparedTime = 15;
/// Errors are averaged over this share of a time scale, so that noise and interpolation count
/// little.
constexpr double kComparedDetail = 0.25;

/// In e-folds for each time scale: an exponent that is this negative may be off by its own size.
constexpr double kUnseenShrinking = 100;

/// The length of the run that a typical row lies in.
int typical_run(const Series& series) {
  double sum = 0;
  for (const Range& run : series.runs) sum += 1.0 * run.count * run.count;
  return static_cast<int>(sum / static_cast<double>(series.points.size()));
}

/// The rows that a forecast of held-out data has room for.
double held_out_length(const Problem& problem) {
  return std::min(
      problem.hold_out * static_cast<double>(problem.grid.files.size()) / problem.stretches,
      1.0 * typical_run(problem.grid.series()));
}

}  // namespace

Problem::Problem(const Recording& described, double held_out_fraction, std::uint32_t random_seed)
    : rows(described),
      grid(bridge_gaps(rows, static_cast<int>(std::max(3.0, rows.samples_per_timescale() / 3)))),
      scaling(Scaling::of(rows.series().points)),
      period(rows.samples_per_timescale()),
      hold_out(static_cast<double>(rows.files.size()) <
                       std::max<double>(kLeastRowsToHoldOut, kLeastCyclesToHoldOut * period)
                   ? 0
                   : held_out_fraction),
      stretches(rows.held_out_stretches(held_out_fraction)),
      seed(random_seed) {}

std::vector<Range> Problem::pasts(Range range, int ahead, int count) const {
  const int length = std::min(past(), typical_run(grid.series()) / 2);
  std::vector<int> ends;
  for (const Range& run : grid.series().runs) {
    for (int end = std::max(range.first, run.first + length);
         end + ahead <= std::min(range.end(), run.end()); ++end)
      ends.push_back(end);
  }
  std::vector<Range> chosen(std::min<std::size_t>(count, ends.size()));
  for (std::size_t i = 0; i < chosen.size(); ++i)
    chosen[i] = {ends[i * ends.size() / chosen.size()] - length, length};
  return chosen;
}

std::vector<Range> Problem::held_out_pasts(int ahead) const {
  constexpr int kOrigins = 120;
  std::vector<Range> all;
  for (int i = 0; i < stretches; ++i)
    std::ranges::copy(
        pasts(held_out_part(static_cast<int>(grid.files.size()), hold_out, i, stretches), ahead,
              kOrigins / stretches),
        std::back_inserter(all));
  return all;
}

Series Problem::windows(const Series& rows, const std::vector<Range>& pasts) {
  Series all = rows.part({});
  for (const Range& past : pasts)
    all.append(Series::of_equal_runs(rows.points.part(past), past.count));
  return all;
}

std::vector<Points> Problem::inputs_after(const std::vector<Range>& pasts, int ahead) const {
  std::vector<Points> inputs;
  for (std::size_t i = 0; i < pasts.size() && !grid.input_names.empty(); ++i)
    inputs.push_back(grid.inputs.part({pasts[i].end(), ahead}));
  return inputs;
}

namespace {

/// `choose` gives the pasts of forecasts that reach so many rows ahead.
HeldOut score(const Problem& problem, const Candidate& candidate, double rows_ahead,
              const std::function<std::vector<Range>(int ahead)>& choose,
              const Executor& executor) {
  const Series& data = problem.grid.series();
  const int d = data.points.dimension;
  const int detail = std::max(1, static_cast<int>(kComparedDetail * problem.period));
  const int blocks = std::max(1, static_cast<int>(rows_ahead) / detail);
  const std::vector<Range> pasts = choose(blocks * detail);
  if (pasts.empty() || pasts[0].count < candidate.least_past) return {};
  const std::vector<Points> forecasts = candidate.forecaster.rows(
      candidate.launch(pasts, false), problem.inputs_after(pasts, blocks * detail), 1,
      blocks * detail, executor);
  HeldOut result;
  std::vector<double> logs;
  std::vector<double> squares(pasts.size());
  for (int block = 0; block < blocks; ++block) {
    std::vector<double> errors;
    for (std::size_t i = 0; i < pasts.size(); ++i) {
      double square = 0;
      for (int c = 0; c < d; ++c) {
        double sum = 0;
        for (int k = block * detail; k < (block + 1) * detail; ++k) {
          const double seen = data.points[pasts[i].end() + k][c];
          if (!std::isnan(seen)) sum += forecasts[i][k][c] - seen;
        }
        square += std::pow(sum / detail / problem.scaling.std[c], 2) / d;
      }
      // A forecast that escapes is no worse than one that has lost the data.
      square = std::fmin(square, 4);
      errors.push_back(std::sqrt(square));
      logs.push_back(std::log((squares[i] += square) / (block + 1) + 1e-12) / 2);
    }
    result.by_lead.insert(result.by_lead.end(), detail, median(errors));
  }
  result.error = std::exp(mean(logs));
  return result;
}

}  // namespace

HeldOut score_held_out(const Problem& problem, const Candidate& candidate, double largest,
                       const Executor& executor) {
  return score(
      problem, candidate,
      std::min(std::max({3.0, kComparedTime * problem.period,
                         std::min(kLongestComparedTime * problem.period,
                                  1.5 / largest / problem.grid.dt)}),
               held_out_length(problem) / 3),
      [&](int ahead) { return problem.held_out_pasts(ahead); }, executor);
}

double early_error(const Problem& problem, const Candidate& candidate, const HeldOut& score) {
  double lost = 0;
  for (int c = 0; c < problem.grid.dimension(); ++c)
    lost += std::pow(candidate.forecaster.readout.error[c] / problem.scaling.std[c], 2) /
            problem.grid.dimension();
  std::vector<double> logs;
  for (int lead = 0;
       lead < std::min<double>(std::ssize(score.by_lead), kComparedTime * problem.period); ++lead)
    logs.push_back(std::log(std::pow(score.by_lead[lead], 2) + lost) / 2);
  return std::exp(mean(logs));
}

HeldOut score_everywhere(const Problem& problem, const Candidate& candidate,
                         const Executor& executor) {
  constexpr int kOrigins = 80;
  return score(
      problem, candidate,
      std::min(kLongestComparedTime * problem.period, typical_run(problem.grid.series()) / 4.0),
      [&](int ahead) {
        return problem.pasts({0, static_cast<int>(problem.grid.files.size())}, ahead, kOrigins);
      },
      executor);
}

void measure_horizon(const Problem& problem, Candidate& candidate, double threshold,
                     const Executor& executor) {
  constexpr double kLongest = 20;
  const int ahead = std::max(
      1, static_cast<int>(std::min(kLongest * problem.period, held_out_length(problem) / 2)));
  const std::vector<Range> pasts = problem.held_out_pasts(ahead);
  if (pasts.empty() || pasts[0].count < candidate.least_past) return;
  const std::vector<Points> forecasts = candidate.forecaster.rows(
      candidate.launch(pasts, false), problem.inputs_after(pasts, ahead), 1, ahead, executor);
  const int d = candidate.cleaned.dimension;
  int lead = 0;
  for (; lead < ahead; ++lead) {
    std::size_t held = 0;
    for (std::size_t i = 0; i < pasts.size(); ++i) {
      double square = 0;
      for (int c = 0; c < d; ++c)
        square += std::pow((forecasts[i][lead][c] - candidate.cleaned[pasts[i].end() + lead][c]) /
                               problem.scaling.std[c],
                           2) /
                  d;
      held += square <= threshold * threshold ? 1 : 0;
    }
    if (2 * held < pasts.size()) break;
  }
  candidate.horizon = lead * problem.grid.dt;
  candidate.horizon_cut_short = lead == ahead;
}

void calibrate_band(const Problem& problem, Candidate& candidate, const Executor& executor) {
  // The errors of equations are much the same all over the attractor.
  const int origins = candidate.equations ? 24 : 80;
  constexpr double kMostSteps = 200;
  Forecaster& forecaster = candidate.forecaster;
  const int factor = forecaster.readout.factor;
  const double lyapunov_time =
      1 / std::max(1e-300, candidate.exponents.empty() ? 0 : candidate.exponents[0]);
  const double room = typical_run(problem.grid.series()) / 4.0 / factor;
  const int steps = std::max(
      1, static_cast<int>(std::min({3 * lyapunov_time / forecaster.stored.dt, kMostSteps, room})));
  std::vector<Range> pasts =
      problem.pasts({0, static_cast<int>(candidate.cleaned.size())}, steps * factor, origins);
  std::erase_if(pasts, [&](const Range& past) {
    return past.count < candidate.least_past || std::isnan(candidate.cleaned[past.end()][0]);
  });
  std::vector<Points> truths;
  truths.reserve(pasts.size());
  for (const Range& past : pasts)
    truths.push_back(
        means_from_end(Series::of_equal_runs(candidate.cleaned.part({past.end(), steps * factor}),
                                             steps * factor),
                       factor)
            .points);
  // The cleaned states are closer to a model's forecast than the true ones are. Equations leave no
  // noise, so that their cleaned states are their own orbit, and cannot show that less would do.
  const double least = candidate.equations ? 1 : std::exp(-0.7);
  if (!pasts.empty())
    forecaster.calibrate(candidate.launch(pasts, true), problem.inputs_after(pasts, steps * factor),
                         truths, least, executor);
}

Points cleaned_rows(const Problem& problem, const Series& means, const Readout& readout) {
  Points rows(means.points.dimension, {});
  auto own = means.runs.begin();
  for (const Range& run : problem.grid.series().runs) {
    if (run.count >= readout.factor)
      rows.push_back(readout.rows_of(means.points.part(*own++), run.count).values);
    rows.values.resize(std::size_t(run.end()) * rows.dimension, NAN);
  }
  return rows;
}

void widen_by_rival(Candidate& best, const Candidate& rival, double timescale) {
  const double weight = std::fmin(1, std::pow(best.held_out.error / rival.held_out.error, 4));
  const int compared = std::min({std::ssize(best.exponents), std::ssize(rival.exponents),
                                 std::max<std::ptrdiff_t>(1, count_determined(rival, timescale))});
  for (int i = 0; i < compared; ++i) {
    const double apart = best.exponents[i] - rival.exponents[i];
    // A rival that is unsure of itself explains its own distance.
    best.errors[i] = std::sqrt(std::pow(best.errors[i], 2) +
                               weight * weight *
                                   std::max(0.0, apart * apart - std::pow(rival.errors[i] / 2, 2)));
  }
}

void allow_for_thin_attractor(Candidate& candidate, double timescale) {
  for (std::size_t i = 0; i < candidate.exponents.size(); ++i) {
    // The more it shrinks in a cycle, the further below the noise the evidence lies.
    const double shrinking = std::max(0.0, -candidate.exponents[i] * timescale);
    candidate.errors[i] = std::hypot(
        candidate.errors[i], candidate.exponents[i] * std::min(1.0, shrinking / kUnseenShrinking));
  }
}

int count_determined(const Candidate& candidate, double timescale) {
  // An exponent near zero is determined once it is known to a small part of the largest, or of a
  // growth per cycle.
  constexpr double kMostRelativeError = 0.3;
  constexpr double kSmallGrowth = 0.1;
  const std::vector<double>& exponents = candidate.exponents;
  const double most =
      candidate.sees_whole_state ? NAN : std::floor(kaplan_yorke_dimension(exponents)) + 1;
  int count = 0;
  while (count < std::fmin(std::ssize(exponents), most) &&
         candidate.errors[count] <
             (count == 0 ? 1 / kOneSided : kMostRelativeError) *
                 std::max({std::abs(exponents[count]), exponents[0], kSmallGrowth / timescale}))
    ++count;
  return count;
}

double kaplan_yorke_dimension(const std::vector<double>& exponents) {
  double sum = 0;
  for (std::size_t i = 0; i < exponents.size(); sum += exponents[i++]) {
    if (sum + exponents[i] < 0) return static_cast<double>(i) - sum / exponents[i];
  }
  return std::nan("");
}

}  // namespace nearflow
