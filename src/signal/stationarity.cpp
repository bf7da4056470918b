// Whether a recording stays the same, in time and between its runs.
#include "signal/stationarity.hpp"

#include <fmt/format.h>

#include "core/statistics.hpp"

namespace nearflow {
namespace {

/// Each of these stretches holds a few cycles, if the run has that many.
constexpr int kMostStretches = 24;
constexpr int kLeastStretches = 6;
constexpr double kCyclesInStretch = 2;
constexpr int kLeastRowsInStretch = 10;
/// A drift's rank correlation with time. Chance gives this to six stretches once in 60 times.
constexpr double kSteadiness = 0.85;
/// The factor by which an amplitude must change to count as decay or growth.
constexpr double kLeastDecay = 2;
/// A change of regime parts the stretches by this many of their own standard deviations.
constexpr double kLeastStep = 5;

/// Kendall's tau against time.
double steadiness(const std::vector<double>& values) {
  double sum = 0;
  for (std::size_t i = 0; i < values.size(); ++i) {
    for (std::size_t j = 0; j < i; ++j) sum += values[i] > values[j] ? 1 : -1;
  }
  return 2 * sum / static_cast<double>(values.size() * (values.size() - 1));
}

/// The stretch at which `values` step by more than `least` and than their own scatter allows, or 0.
int step_in(const std::vector<double>& values, double least) {
  std::pair best{kLeastStep, 0};
  for (int cut = 3; cut + 3 <= std::ssize(values); ++cut) {
    const auto before = std::span(values).first(cut);
    const auto after = std::span(values).subspan(cut);
    const double step = std::abs(mean(before) - mean(after));
    if (step > least)
      best = std::max(
          best,
          {step / std::hypot(standard_deviation(before), standard_deviation(after)) * std::sqrt(2),
           cut});
  }
  return best.second;
}

}  // namespace

Change find_change(const Recording& rows) {
  const Range run = std::ranges::max(rows.series().runs, {}, &Range::count);
  const double fitting =
      run.count /
      std::max<double>(kLeastRowsInStretch, kCyclesInStretch * rows.samples_per_timescale());
  // A strong trend passes for a long time scale, so a few stretches are tried in any case.
  const int count = static_cast<int>(std::clamp<double>(fitting, kLeastStretches, kMostStretches));
  if (run.count < count * kLeastRowsInStretch) return {};
  const auto row = [&](int stretch) {
    return std::lround(rows.samples.rows[std::min(run.part(stretch, count).first, run.end() - 1)]) +
           1;
  };
  Change change;
  for (int c = 0; c < rows.dimension(); ++c) {
    const std::vector<double> values = rows.series().points.coordinate(c);
    std::vector<double> means;
    std::vector<double> spreads;
    std::vector<double> logs;
    for (int i = 0; i < count; ++i) {
      const auto stretch =
          std::span(values).subspan(run.part(i, count).first, run.part(i, count).count);
      means.push_back(mean(stretch));
      spreads.push_back(standard_deviation(stretch));
      logs.push_back(std::log(spreads.back() + 1e-300));
    }
    const std::string& name = rows.columns[c];
    // A decay may end early, in the noise.
    const auto at_rest = [&](double spread) {
      return spread < std::max(spreads[0] / 30, 1.2 * std::ranges::min(spreads));
    };
    const int rest = static_cast<int>(std::ranges::find_if(spreads, at_rest) - spreads.begin());
    const bool dies =
        rest > 0 && std::all_of(spreads.begin() + rest, spreads.end(), at_rest) &&
        spreads[0] > 5 * spreads.back() &&
        (rest < 3 || steadiness({spreads.begin(), spreads.begin() + rest}) < -kSteadiness);
    if (dies || (steadiness(spreads) < -kSteadiness && spreads[0] > kLeastDecay * spreads.back())) {
      return {fmt::format("the swing of '{}' decays from {:.2g} to {:.2g} over rows {} to {}", name,
                          spreads[0], spreads.back(), row(0), row(dies ? rest + 1 : count)),
              true};
    }
    if (steadiness(spreads) > kSteadiness && spreads.back() > kLeastDecay * spreads[0])
      return {fmt::format("the swing of '{}' grows from {:.2g} to {:.2g} over rows {} to {}", name,
                          spreads[0], spreads.back(), row(0), row(count)),
              true};
    const double shift = std::abs(means.back() - means[0]) / median(spreads);
    if (std::abs(steadiness(means)) > kSteadiness && shift > 0.5) {
      change = {fmt::format("'{}' has a trend, from {:.3g} to {:.3g} over rows {} to {}", name,
                            means[0], means.back(), row(0), row(count)),
                shift > 2};
      if (change.is_drift) return change;
    }
    const int cut = std::max(step_in(means, 0.3 * median(spreads)), step_in(logs, 0.1));
    if (cut > 0 && change.words.empty())
      change.words = fmt::format(
          "'{}' changes its regime near row {}: rows {} to {} differ from those after them", name,
          row(cut), row(0), row(cut) - 1);
  }
  return change;
}

namespace {

std::string differences_between_files(const Recording& rows) {
  constexpr int kParts = 5;
  std::vector<Series> files;
  for (int first = 0, end = 0; first < std::ssize(rows.files); first = end) {
    end =
        static_cast<int>(std::upper_bound(rows.files.begin(), rows.files.end(), rows.files[first]) -
                         rows.files.begin());
    if (end - first >= std::max(1.0 * kLeastRows, 20 * rows.samples_per_timescale()))
      files.push_back(rows.series().part({first, end - first}));
  }
  for (int c = 0; c < rows.dimension() && files.size() > 1; ++c) {
    const double overall = standard_deviation(rows.series().points.coordinate(c));
    for (const auto statistic : {&mean, &standard_deviation}) {
      std::vector<double> values;
      double chance = 0;
      for (const Series& file : files) {
        const std::vector<double> own = file.points.coordinate(c);
        std::vector<double> parts(kParts);
        for (int i = 0; i < kParts; ++i)
          parts[i] =
              statistic(std::span(own).subspan(i * (own.size() / kParts), own.size() / kParts));
        values.push_back(mean(parts));
        chance = std::max(chance, standard_deviation(parts) / std::sqrt(kParts));
      }
      if (std::ranges::max(values) - std::ranges::min(values) <
          2 * kLeastStep * chance + 0.05 * overall)
        continue;
      return fmt::format(
          "warning: the files differ plainly, since the {} of '{}' runs from {:.3g} to {:.3g} "
          "among them. One model of them all may mean little: use --each",
          statistic == &mean ? "mean" : "spread", rows.columns[c], std::ranges::min(values),
          std::ranges::max(values));
    }
  }
  return "";
}

bool is_constant(const Points& inputs, Range rows, int column) {
  const auto [least, most] = std::ranges::minmax(inputs.part(rows).coordinate(column));
  return least == most;
}

}  // namespace

Differences find_differences(const Recording& rows) {
  Differences found{differences_between_files(rows), {}};
  const std::vector<Range>& runs = rows.series().runs;
  std::vector<int> parameters = Range{0, static_cast<int>(rows.input_names.size())}.indices();
  std::erase_if(parameters, [&](int c) {
    return !std::ranges::all_of(runs,
                                [&](const Range& run) { return is_constant(rows.inputs, run, c); });
  });
  const bool by_file = rows.files_differ || !found.warning.empty();
  for (const Range& run : runs) {
    const int at = run.first;
    if (at == 0 || (by_file && rows.files[at] != rows.files[at - 1]) ||
        std::ranges::any_of(parameters,
                            [&](int c) { return rows.inputs[at][c] != rows.inputs[at - 1][c]; }))
      found.parts.push_back({at, 0});
    found.parts.back().count += run.count;
  }
  return found;
}

Measurements part_of(const Measurements& measured, Range rows) {
  Measurements part = measured;
  part.samples.series = measured.series().part(rows);
  for (std::vector<double>* labels : {&part.samples.times, &part.samples.rows, &part.files})
    *labels = Points(1, *labels).part(rows).values;
  part.as_measured.reset();
  part.constants.clear();
  part.input_names.clear();
  std::vector<int> kept;
  for (int c = 0; c < std::ssize(measured.input_names); ++c) {
    if (is_constant(measured.inputs, rows, c)) {
      part.constants.emplace_back(measured.input_names[c], measured.inputs[rows.first][c]);
    } else {
      part.input_names.push_back(measured.input_names[c]);
      kept.push_back(c);
    }
  }
  part.inputs = {std::max(1, static_cast<int>(kept.size())), {}};
  for (const int row : rows.indices()) {
    for (const int c : kept) part.inputs.values.push_back(measured.inputs[row][c]);
  }
  return part;
}

}  // namespace nearflow
