// Laws that are sums of terms, and the library that those come from.
#include "discovery/grid/grid_terms.hpp"

#include <fmt/format.h>

#include <set>

#include "core/settings.hpp"
#include "dynamics/grid/grid_equations.hpp"

namespace nearflow {
namespace {

using Product = std::vector<Feature>;

constexpr int kMostOrder = 4;

/// Each of `products` times `count` of the features. It stops once they are far too many.
std::vector<Product> times(std::vector<Product> products, const std::vector<Feature>& features,
                           int count = 1) {
  constexpr std::size_t kTooMany = 2000;
  for (int k = 0; k < count; ++k) {
    std::set<Product> next;
    for (const Product& product : products) {
      for (std::size_t f = 0; f < features.size() && next.size() < kTooMany; ++f) {
        Product own = product;
        own.push_back(features[f]);
        std::ranges::sort(own, {},
                          [](const Feature& one) { return std::pair(one.derivatives(), one); });
        next.insert(own);
      }
    }
    products.assign(next.begin(), next.end());
  }
  return products;
}

/// Whole kinds of products, the commonest in nature first.
std::vector<std::vector<Product>> kinds_of_product(const Grid& grid, int radius, int degree) {
  const std::vector<Feature> own = window_of(grid, 0);
  std::vector<std::vector<Product>> kinds;
  const auto add = [&](std::vector<Product> products) {
    if (!products.empty() && std::ssize(products[0]) <= degree)
      kinds.push_back(std::move(products));
  };
  for (int power = 0; power <= degree; ++power) add(times({{}}, own, power));
  if (grid.is_field()) {
    const auto of_order = [&](int order) {
      std::vector<Feature> all = derivatives_of(grid, order);
      std::erase_if(all, [&](const Feature& one) { return one.derivatives() != order; });
      return times({{}}, all);
    };
    for (int order = 1; order <= kMostOrder; ++order) add(of_order(order));
    add(times(of_order(1), own));
    add(times(of_order(1), derivatives_of(grid, 1)));
    for (int order = 1; order <= kMostOrder; ++order) {
      for (int power = 1; power < degree; ++power) add(times(of_order(order), own, power));
    }
    return kinds;
  }
  for (int extent = 2; extent <= radius + degree; ++extent) {
    for (int power = std::max(1, extent - radius); power < extent; ++power) {
      const std::vector<Feature> window = window_of(grid, extent - power);
      std::vector<Product> powers;
      powers.reserve(window.size());
      for (const Feature& feature : window) powers.emplace_back(power, feature);
      add(powers);
      if (power <= degree) add(times({{}}, window, power));
    }
  }
  return kinds;
}

}  // namespace

std::vector<Feature> derivatives_of(const Grid& grid, int most_order) {
  std::vector<Feature> all;
  for (int order = 0; order <= most_order; ++order) {
    for (int along_y = 0; along_y <= (grid.axes() > 1 ? order : 0); ++along_y) {
      // Of the higher mixed derivatives, only that of the squared Laplacian is common.
      if (order > 2 && along_y > 0 && along_y < order && 2 * along_y != order) continue;
      for (int c = 0; c < grid.components; ++c) all.push_back({c, {}, {order - along_y, along_y}});
    }
  }
  return all;
}

GridLibrary::GridLibrary(const Equations& form, const Grid& grid, int radius,
                         const LibrarySpec& spec)
    : outputs(grid.components) {
  for (const std::string& text : spec.extra) {
    // A bare function stands for that of each component.
    for (int c = 0; c < (is_builtin_function(text) ? outputs : 1); ++c) {
      const std::string name =
          is_builtin_function(text) ? fmt::format("{}({})", text, form.variables[c]) : text;
      terms.push_back({bracketed(name),
                       {},
                       parse_on_grid(form, name, "--library", "the term " + name, {}, features)});
    }
  }
  const int most = outputs == 1 ? 100 : (form.length.empty() ? 70 : 25 * outputs);
  for (const auto& products : kinds_of_product(grid, radius, spec.degree)) {
    GridLibrary wider = *this;
    for (const Product& product : products) {
      std::vector<int> factors;
      for (const Feature& feature : product)
        factors.push_back(place_among(wider.features, feature));
      std::vector<std::string> names(wider.features.size());
      for (const int f : factors) names[f] = wider.features[f].name(form.variables, grid.axes());
      const Term term = Term::monomial(factors, names);
      if (std::ranges::count(terms, term.name, &Term::name) == 0) wider.terms.push_back(term);
    }
    if (wider.size() <= most) *this = std::move(wider);
  }
}

std::vector<Place> GridLibrary::places(const std::vector<int>& chosen) const {
  std::vector<Place> all;
  all.reserve(chosen.size());
  for (const int column : chosen) all.push_back({column / size(), column % size()});
  return all;
}

GridSystem GridLibrary::system(GridSystem form, const std::vector<int>& chosen,
                               Eigen::VectorXd weights) const {
  form.features.clear();
  std::vector<Term> own(terms.size());
  for (const int column : chosen) {
    Term& term = own[column % size()] = terms[column % size()];
    for (int& factor : term.factors) factor = place_among(form.features, features[factor]);
    for (Operation& step : term.expression) {
      if (step.kind == Operation::Kind::kVariable)
        step.left = place_among(form.features, features[step.left]);
    }
  }
  form.law = std::make_shared<TermsLaw>(
      TermLibrary(std::vector<std::string>(form.features.size()), own, form_of(form.features)),
      outputs, places(chosen), origins_of(form.features));
  return form.with(std::move(weights));
}

TermsForm GridLibrary::form_of(const std::vector<Feature>& some) const {
  TermsForm own;
  for (const Feature& feature : centre.empty() ? std::vector<Feature>() : some)
    own.centre.push_back(feature.derivatives() > 0 ? 0 : centre[feature.component]);
  return own;
}

std::vector<UsedForm> GridLibrary::origins_of(const std::vector<Feature>& some) const {
  std::vector<UsedForm> all;
  for (int c = 0; c < std::ssize(is_fitted); ++c) {
    std::vector<int> channels = Range{0, static_cast<int>(some.size())}.indices();
    std::erase_if(channels,
                  [&](int f) { return some[f].component != c || some[f].derivatives() > 0; });
    if (is_fitted[c])
      all.push_back({std::make_shared<Form>(std::nullopt, channels, 1, 1),
                     Eigen::VectorXd::Constant(1, centre[c])});
  }
  return all;
}

int GridLibrary::derivatives(int column) const {
  int count = 0;
  for (const int factor : terms[column % size()].channels())
    count += features[factor].derivatives();
  return count;
}

int GridLibrary::stencil_radius(int column) const {
  int most = 0;
  for (const int factor : terms[column % size()].channels())
    most = std::max(most, features[factor].stencil_radius());
  return most;
}

}  // namespace nearflow
