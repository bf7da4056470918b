// The closest returns come first, and one that a known orbit accounts for is passed over.
#include "analysis/periodic_orbits.hpp"
#include <ranges>
#include "core/series.hpp"

namespace nearflow {

namespace {

constexpr int kIterationsOfOrbit = 20;

/// Largest first. A product of many steps has lost the digits of its small eigenvalues, so those
/// come from the product of the inverses.
std::vector<std::complex<double>> multipliers_of(const std::vector<Eigen::MatrixXd>& steps) {
  Eigen::MatrixXd forwards = Eigen::MatrixXd::Identity(steps[0].rows(), steps[0].cols());
  Eigen::MatrixXd backwards = forwards;
  for (const Eigen::MatrixXd& step : steps) forwards = step.lazyProduct(forwards).eval();
  for (const Eigen::MatrixXd& step : std::views::reverse(steps))
    backwards = solve_square(step, backwards);
  const auto sorted = [](const Eigen::VectorXcd& values) {
    std::vector all(values.begin(), values.end());
    std::ranges::sort(all, std::greater(),
                      [](auto value) { return std::pair(std::abs(value), value.imag()); });
    return all;
  };
  std::vector all = sorted(eigenvalues(forwards));
  if (!backwards.allFinite()) return all;
  const std::vector inverses = sorted(eigenvalues(backwards));
  const double middle = std::sqrt(std::abs(all[0]) / std::abs(inverses[0]));
  for (std::size_t k = 0; k < all.size(); ++k) {
    const std::complex<double> own = 1.0 / inverses[all.size() - 1 - k];
    if (std::abs(own) < middle / 2) all[k] = own;
  }
  return sorted(Eigen::VectorXcd::Map(all.data(), std::ssize(all)));
}

std::optional<PeriodicOrbit> solved(const ClosedOrbit& orbit, Eigen::VectorXd unknowns) {
  const auto local =
      orbit.correct(unknowns, {}, kIterationsOfOrbit) ? orbit.around(unknowns) : std::nullopt;
  if (!local) return {};
  PeriodicOrbit found{orbit, std::move(unknowns), {}, multipliers_of(local->steps)};
  if (orbit.has_free_period())
    *std::ranges::min_element(found.multipliers, {},
                              [](auto value) { return std::abs(value - 1.0); }) = 1;
  return found;
}

double distance_between(const Cycles& cycles, std::span<const double> one,
                        std::span<const double> other) {
  double square = 0;
  for (int c = 0; c < std::ssize(one); ++c)
    square += std::pow(
        cycles.has(c) ? std::remainder(one[c] - other[c], cycles.periods[c]) : one[c] - other[c],
        2);
  return std::sqrt(square);
}

/// The farthest that crossings in turn lie from an orbit's, at the best of its shifts from `first`
/// on.
double distance_from(const Cycles& cycles, const Points& some, const Points& orbit,
                     std::size_t first = 0) {
  double least = INFINITY;
  for (std::size_t shift = first; shift < orbit.size(); ++shift) {
    double most = 0;
    for (std::size_t k = 0; k < some.size(); ++k)
      most = std::max(most, distance_between(cycles, some[k], orbit[(k + shift) % orbit.size()]));
    least = std::min(least, most);
  }
  return least;
}

}  // namespace

ClosedOrbit orbit_of(std::shared_ptr<const Dynamics> field, int variables, bool has_parameter,
                     int crossings, double period) {
  const bool is_driven = field->dimension() > variables + (has_parameter ? 1 : 0);
  const double step = field->map_interval();
  return {std::move(field),
          variables,
          has_parameter,
          step > 0 ? crossings * step : period,
          step > 0 ? crossings : ClosedOrbit::nodes_for(variables),
          is_driven ? crossings : 0};
}

std::optional<PeriodicOrbit> PeriodicOrbit::under(std::shared_ptr<const Dynamics> other) const {
  // In standard deviations. One that lies further off is another orbit.
  constexpr double kFarthest = 0.5;
  ClosedOrbit own = orbit;
  // A drive's period may differ too.
  if (orbit.laps > 0)
    own.period *= other->cycles.periods.back() / orbit.field->cycles.periods.back();
  own.field = std::move(other);
  auto found = solved(own, unknowns);
  return found && (found->unknowns - unknowns).norm() < kFarthest ? found : std::nullopt;
}

std::vector<PeriodicOrbit> find_periodic_orbits(const std::shared_ptr<const Dynamics>& model,
                                                const std::vector<Crossings>& runs, Section section,
                                                int most, const Executor& executor) {
  // In standard deviations.
  constexpr double kCloseReturn = 0.5, kSameOrbit = 1e-3, kSameSeed = 0.02;
  // It gives up after so many seeds in a row have led to nothing new.
  constexpr int kPatience = 40;
  const Cycles& cycles = model->cycles;
  std::vector<std::vector<PeriodicOrbit>> by_length(most);
  executor.for_each(most, [&](int index) {
    const int count = most - index;
    std::vector<std::tuple<double, const Crossings*, int>> seeds;
    for (const Crossings& run : runs) {
      for (int i = 0; i + count < std::ssize(run.times); ++i) {
        if (const double gap = distance_between(cycles, run.states[i], run.states[i + count]);
            gap < kCloseReturn)
          seeds.emplace_back(gap, &run, i);
      }
    }
    std::ranges::sort(seeds);
    std::vector<Points> known;
    int fruitless = 0;
    for (const auto& [gap, run, first] : seeds) {
      if (fruitless == kPatience) break;
      executor.check_interrupt();
      const Points seed = run->states.part({first, count});
      const auto is_known = [&](const Points& some, double within) {
        return std::ranges::any_of(
            known, [&](const Points& own) { return distance_from(cycles, some, own) < within; });
      };
      if (is_known(seed, kSameSeed + 2 * gap)) continue;
      ++fruitless;
      const ClosedOrbit orbit = orbit_of(model, cycles.own(model->dimension()), false, count,
                                         run->times[first + count] - run->times[first]);
      auto found = solved(orbit, orbit.unknowns_from(seed.part({0, 1})));
      if (found) found->crossings = orbit.crossings(found->unknowns, section);
      if (!found || std::cmp_not_equal(found->crossings.size(), count) ||
          is_known(found->crossings, kSameOrbit))
        continue;
      known.push_back(found->crossings);
      // It may go round a shorter orbit several times, or have shrunk to a fixed point.
      if (distance_from(cycles, found->crossings, found->crossings, 1) < kSameOrbit ||
          (!model->is_map() &&
           std::ranges::max(Scaling::of(orbit.nodes_at(found->unknowns)).std) < kSameOrbit))
        continue;
      by_length[index].push_back(std::move(*found));
      fruitless = 0;
    }
  });
  std::vector<PeriodicOrbit> all;
  for (auto& some : by_length) std::ranges::move(some, std::back_inserter(all));
  std::ranges::stable_sort(all, {}, &PeriodicOrbit::period);
  return all;
}

}  // namespace nearflow
