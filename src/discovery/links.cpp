// Who drives whom, by the terms that were found.
#include "discovery/links.hpp"

#include <set>
#include "core/statistics.hpp"

namespace nearflow {

void measure_link(const Law& law, const Eigen::VectorXd& weights, const Eigen::MatrixXd& root,
                  const Eigen::MatrixXd& points, int derivative, FoundEquations::Link& link) {
  constexpr double kProbe = 1e-3;
  Eigen::Index at = 0;
  const double steepest =
      law.evaluate(weights, points).jacobians.col(derivative).cwiseAbs().maxCoeff(&at);
  link.is_present = steepest > 0;
  if (!link.is_present) return;
  double variance = 0;
  for (const auto& shift : root.colwise())
    variance += std::pow(std::abs(law.evaluate(weights + kProbe * shift, points.middleRows(at, 1))
                                      .jacobians(derivative)) -
                             steepest,
                         2);
  link.strength = steepest;
  link.error = 2 * std::sqrt(variance) / kProbe;
  link.p_value = chi_square_tail(std::pow(2 * steepest / link.error, 2), 1);
}

std::vector<FoundEquations::Link> find_links(const TermSearch& search, SparseFit model,
                                             const FittedField& fitted) {
  constexpr std::size_t kPoints = 2000, kPlacesInPass = 300;
  const TermLibrary& library = search.library();
  const int d = model.fit.now.noise.outputs();
  const Points& states = model.fit.now.states.points;
  const Eigen::MatrixXd points =
      in_own_units(states.every(divide_up(states.size(), kPoints)), model.fit.grid().scaling);
  const Eigen::VectorXd steepest = fitted.field->evaluate(fitted.fit->now.weights, points)
                                       .jacobians.cwiseAbs()
                                       .colwise()
                                       .maxCoeff();
  std::vector<FoundEquations::Link> links;
  std::vector<Place> places;
  std::optional<TermSearch::Widened> wide;
  for (int to = 0, widened = 0; to < d; ++to) {
    if (to == widened) {
      // Equations share a pass over the data, most of whose cost is the model's own.
      std::set<Place> open(model.places.begin(), model.places.end());
      for (; widened < d && open.size() < model.places.size() + kPlacesInPass; ++widened) {
        for (int from = 0; from < d; ++from) {
          if (from == widened || steepest(widened * d + from) > 0) continue;
          for (const int term : library.couplings(from, widened)) open.insert({widened, term});
        }
      }
      places.assign(open.begin(), open.end());
      wide =
          places.size() > model.places.size() ? search.widen(model, places, false) : std::nullopt;
    }
    for (int from = 0; from < d; ++from) {
      if (from == to) continue;
      const double slope = steepest(to * d + from);
      auto& link = links.emplace_back(FoundEquations::Link{library.names[from], library.names[to],
                                                           slope > 0, slope > 0 ? slope : NAN});
      if (link.is_present)
        measure_link(*fitted.field, fitted.fit->now.weights, fitted.root, points, to * d + from,
                     link);
      const std::vector<int> terms = library.couplings(from, to);
      if (link.is_present || !wide || terms.empty()) continue;
      // The size that its simplest terms would get, and two standard errors of that.
      std::vector<int> columns = wide->present;
      for (const int term : terms)
        columns.push_back(
            static_cast<int>(std::ranges::lower_bound(places, Place{to, term}) - places.begin()));
      const Eigen::MatrixXd design = wide->near.design(Eigen::all, columns);
      const auto count = std::ssize(terms);
      const Eigen::MatrixXd root = inverse_of_upper(triangular_factor(design)).bottomRows(count);
      link.strength = least_squares(design, wide->near.target).bottomRows(count).norm() +
                      2 * std::sqrt(Eigensystem(root * root.transpose()).values.maxCoeff());
    }
  }
  return links;
}

}  // namespace nearflow
