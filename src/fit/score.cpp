// The one score by which all candidates are compared.
#include "fit/score.hpp"

#include <numbers>

#include "core/matrix.hpp"
#include "core/statistics.hpp"
#include "fit/calibration.hpp"
#include "signal/column_values.hpp"

namespace nearflow {
namespace {

using Eigen::ArrayXd;

/// Errors are averaged over a quarter of a time scale, so that noise and interpolation count
/// little.
int rows_in_detail(const Problem& problem) {
  return std::max(
      1, static_cast<int>(
             std::fmin(std::fmin(problem.period, problem.oscillation), problem.typical_run()) / 4));
}

/// The mean over the columns of a forecast's squared error in the mean of some rows after `origin`.
/// A forecast that escapes is no worse than one that has lost the data. NaN if nothing is seen.
double squared_error(const Problem& problem, const Points& truth, const Points* forecast,
                     int origin, Range rows) {
  double square = 0;
  int columns = 0;
  for (int c = 0; c < truth.dimension; ++c) {
    double sum = 0;
    int count = 0;
    for (int k = rows.first; k < rows.end(); ++k) {
      const double seen = truth[origin + k][c];
      const double error =
          (forecast != nullptr ? (*forecast)[k][c] : problem.scaling.mean[c]) - seen;
      if (std::isnan(seen)) continue;
      sum += problem.grid.is_angle(c) ? std::remainder(error, 2 * std::numbers::pi) : error;
      ++count;
    }
    if (count > 0) square += std::pow(sum / count / problem.scaling.std[c], 2);
    columns += count > 0 ? 1 : 0;
  }
  return std::isfinite(square) ? square / columns : 4;
}

/// -log of Student's density at each error, for each value, with the scale that suits all best. Its
/// heavy tails forgive a glitch.
ArrayXd log_loss(const ArrayXd& squares, int columns) {
  constexpr double kDegrees = 4;
  // Finer differences tell of rounding and interpolation, and not of dynamics.
  constexpr double kLeastVariance = 1e-5;
  const std::vector<double> all = present({squares.begin(), squares.end()});
  const auto seen = ArrayXd::Map(all.data(), std::ssize(all));
  double variance = mean(all) + kLeastVariance;
  for (int round = 0; round < 30 && !all.empty(); ++round)
    variance = kLeastVariance +
               (seen * (kDegrees + columns) / (kDegrees + columns * seen / variance)).mean();
  return std::log(variance) / 2 +
         (kDegrees + columns) / (2 * columns) * (columns * squares / (kDegrees * variance)).log1p();
}

std::vector<Points> forecasts_after(const Problem& problem, const Candidate& candidate,
                                    const std::vector<Range>& pasts, int ahead,
                                    const Executor& executor) {
  if (candidate.forecast) return candidate.forecast(pasts, ahead);
  if (pasts.empty() || !candidate.analyse || pasts[0].count < candidate.least_past) return {};
  return dynamic_cast<const ColumnForecaster&>(*candidate.forecaster)
      .expected(problem.with_steps(candidate.analyse(pasts, false), pasts, ahead),
                problem.inputs_after(pasts, ahead), ahead, executor);
}

/// A driven model is wanted for these. Their errors last, so Akaike's final prediction error counts
/// only one value in each `detail`. A model with more numbers than that may know its run by heart.
double gain_of_free_runs(const Problem& problem, const Candidate& candidate, int detail,
                         const Executor& executor) {
  constexpr int kRuns = 16;
  constexpr double kLongest = 20;
  const auto ahead =
      static_cast<int>(std::min(kLongest * problem.period, problem.typical_run() / 2.0));
  const std::vector<Range> pasts = problem.pasts({0, problem.size()}, ahead, kRuns);
  const std::vector<Points> forecasts = forecasts_after(problem, candidate, pasts, ahead, executor);
  std::array<std::vector<double>, 2> squares;
  for (std::size_t i = 0; i < forecasts.size(); ++i) {
    for (int row = ahead / 2; row + detail <= ahead; row += detail) {
      for (const Points* own : {static_cast<const Points*>(nullptr), &forecasts[i]})
        squares[own == nullptr ? 0 : 1].push_back(
            std::min(squared_error(problem, problem.grid.series().points, own, pasts[i].end(),
                                   {row, detail}),
                     4.0));
    }
  }
  const auto* forecaster = dynamic_cast<const ColumnForecaster*>(candidate.forecaster.get());
  const double samples =
      std::max(1.0, 1.0 * detail / (forecaster != nullptr ? forecaster->readout.factor : 1));
  const double share = candidate.freedom * samples;
  if (share >= 1) return 0;
  return std::log(mean(present(squares[0])) / (mean(present(squares[1])) + 1e-12) * (1 - share) /
                  (1 + share)) /
         2;
}

}  // namespace

Score score_forecasts(const Problem& problem, const Candidate& candidate,
                      const Executor& executor) {
  constexpr int kMostLeads = 7, kLeastUnseen = 8;
  const int detail = rows_in_detail(problem);
  int leads = 1;
  while (leads < kMostLeads && (detail << leads) <= problem.typical_run() / 6) ++leads;
  const int ahead = detail << (leads - 1);
  const std::vector<Range> pasts = problem.pasts({0, problem.size()}, ahead, problem.origins());
  const std::vector<Points> forecasts = forecasts_after(problem, candidate, pasts, ahead, executor);
  if (forecasts.empty()) return {};
  // Akaike's charge for forecasting the fitted rows. It levels off, as a regularised model's gain
  // does.
  const double charge = std::log1p(2 * candidate.freedom) / 2;
  const Points& data = problem.grid.series().points;
  Score score{Points::zeros(pasts.size(), leads)};
  if (!problem.grid.input_names.empty() && !candidate.explains())
    score.of_free_runs = gain_of_free_runs(problem, candidate, detail, executor);
  for (int lead = 0; lead < leads; ++lead) {
    const auto loss = [&](bool of_model) {
      return log_loss(ArrayXd::NullaryExpr(std::ssize(pasts),
                                           [&](Eigen::Index i) {
                                             return squared_error(
                                                 problem, data, of_model ? &forecasts[i] : nullptr,
                                                 pasts[i].end(),
                                                 {(detail << lead) - detail, detail});
                                           }),
                      data.dimension);
    };
    ArrayXd gains = loss(false) - loss(true) - charge;
    gains = gains.isNaN().select(mean(present({gains.begin(), gains.end()})), gains);
    if (gains.mean() > 0)
      RowMatrix::Map(score.gains.values.data(), gains.size(), leads).col(lead) = gains;
  }
  // A chaotic model can learn one orbit by heart, for far less than that charge.
  std::vector<double> unseen;
  for (int part = 0; part < problem.stretches; ++part) {
    const Range held = held_out_part(problem.size(), problem.hold_out, part, problem.stretches);
    for (std::size_t i = 0; i < pasts.size(); ++i) {
      if (pasts[i].end() >= held.first && pasts[i].end() < held.end())
        unseen.push_back(leads * mean(score.gains[i]));
    }
  }
  if (unseen.size() < kLeastUnseen) return score;
  const double most = mean(unseen) + 2 * standard_deviation(unseen) / std::sqrt(unseen.size());
  const double share = most < score.skill() ? std::fmax(0, most / score.skill()) : 1;
  for (double& gain : score.gains.values) gain *= share;
  return score;
}

HeldOut measure_held_out(const Problem& problem, const Candidate& candidate, double largest,
                         const Executor& executor) {
  // In time scales.
  constexpr double kLeastCompared = 2.5, kLongest = 20;
  const int detail = rows_in_detail(problem);
  const double room = std::min<double>(problem.hold_out * problem.size() / problem.stretches,
                                       problem.typical_run());
  const double compared = std::min(
      room / 3, std::max(kLeastCompared * problem.period, 1.5 / largest / problem.grid.dt));
  const bool has_horizon = candidate.cleaned.size() > 0;
  const int ahead = std::max(detail, static_cast<int>(std::min(kLongest * problem.period,
                                                               has_horizon ? room / 2 : compared)));
  std::vector<Range> pasts;
  for (int i = 0; i < problem.stretches; ++i)
    std::ranges::copy(
        problem.pasts(held_out_part(problem.size(), problem.hold_out, i, problem.stretches), ahead,
                      problem.origins() / 2 / problem.stretches),
        std::back_inserter(pasts));
  const std::vector<Points> forecasts = forecasts_after(problem, candidate, pasts, ahead, executor);
  if (forecasts.empty()) return {};
  const auto errors = [&](const Points& truth, Range rows) {
    std::vector<double> all(pasts.size());
    for (std::size_t i = 0; i < pasts.size(); ++i)
      all[i] = std::min(squared_error(problem, truth, &forecasts[i], pasts[i].end(), rows), 4.0);
    std::ranges::replace_if(
        all, [](double own) { return std::isnan(own); }, median(present(all)));
    return all;
  };
  HeldOut result;
  std::vector<double> logs;
  std::vector<double> sums(pasts.size());
  for (int block = 0; block == 0 || (block + 1) * detail <= std::min<double>(compared, ahead);
       ++block) {
    const std::vector<double> own = errors(problem.grid.series().points, {block * detail, detail});
    for (std::size_t i = 0; i < own.size(); ++i)
      logs.push_back(std::log((sums[i] += own[i]) / (block + 1) + 1e-12) / 2);
    result.by_lead.insert(result.by_lead.end(), detail, std::sqrt(median(own)));
  }
  result.error = std::exp(mean(logs));
  if (!has_horizon) return result;
  const double threshold = problem.settings.vpt_threshold;
  int lead = 0;
  while (lead < ahead && median(errors(candidate.cleaned, {lead, 1})) <= threshold * threshold)
    ++lead;
  result.horizon = lead * problem.grid.series().mean_step(problem.grid.dt);
  result.horizon_cut_short = lead == ahead;
  return result;
}

}  // namespace nearflow
