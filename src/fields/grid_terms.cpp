#include "fields/grid_terms.hpp"

#include <fmt/format.h>

#include <set>

#include "core/settings.hpp"
#include "core/vectorised.hpp"
#include "dynamics/grid/grid_equations.hpp"

namespace nearflow {
namespace {

using Product = std::vector<Feature>;
using Term = GridLibrary::Term;
constexpr int kMostOrder = 4;

/// to += scale times all factors but the one at `skipped`
NEARFLOW_VECTORISED void add_product(const double* in, const std::vector<int>& factors, int skipped,
                                     double scale, int count, double* __restrict to) {
  double product[kSitesAtOnce];
  std::fill_n(product, count, scale);
  for (int k = 0; k < std::ssize(factors); ++k) {
    if (k == skipped) continue;
    const double* factor = in + factors[k] * kSitesAtOnce;
    for (int i = 0; i < count; ++i) product[i] *= factor[i];
  }
  for (int i = 0; i < count; ++i) to[i] += product[i];
}

class TermsLaw : public LocalLaw {
 public:
  void evaluate(const double* in, int count, double* out, double* slopes) const override {
    for (int o = 0; o < outputs; ++o) std::fill_n(out + o * kSitesAtOnce, count, 0.0);
    for (std::size_t k = 0; k < terms.size(); ++k) {
      const auto& [output, term] = terms[k];
      if (weights[k] != 0)
        add(term, weights[k], in, count, out + output * kSitesAtOnce,
            slopes != nullptr ? slopes + output * features.size() * kSitesAtOnce : nullptr);
    }
  }

  void add_weight_slopes(const double* in, int count, double* to, int stride) const override {
    for (std::size_t k = 0; k < terms.size(); ++k) {
      double values[kSitesAtOnce] = {};
      add(terms[k].second, 1, in, count, values, nullptr);
      for (int i = 0; i < count; ++i) to[(i * outputs + terms[k].first) * stride + k] += values[i];
    }
  }

  std::shared_ptr<const LocalLaw> with_weights(std::vector<double> others) const override {
    const auto law = std::make_shared<TermsLaw>(*this);
    law->weights = std::move(others);
    law->is_read_.assign(features.size(), false);
    for (std::size_t k = 0; k < terms.size(); ++k) {
      for (const int f : terms[k].second.factors)
        law->is_read_[f] = law->is_read_[f] || law->weights[k] != 0;
    }
    return law;
  }

  bool reads(int feature) const override { return is_read_[feature]; }
  double cost() const override { return 8.0 * static_cast<double>(terms.size()); }

  std::vector<std::pair<int, Term>> terms;  ///< Each with its output.

 private:
  void add(const Term& term, double weight, const double* in, int count, double* out,
           double* slopes) const {
    const auto factors = static_cast<int>(term.factors.size());
    if (term.expression.empty()) {
      add_product(in, term.factors, -1, weight, count, out);
      for (int k = 0; slopes != nullptr && k < factors; ++k)
        add_product(in, term.factors, k, weight, count, slopes + term.factors[k] * kSitesAtOnce);
      return;
    }
    std::vector<double> room(std::size_t(1 + factors) * kSitesAtOnce);
    std::vector<const double*> variables;
    std::vector<double*> targets;
    for (int k = 0; k < factors; ++k) {
      variables.push_back(in + term.factors[k] * kSitesAtOnce);
      if (slopes != nullptr) targets.push_back(&room[(k + 1) * kSitesAtOnce]);
    }
    differentiate(term.expression, variables, count, room.data(), targets);
    add_product(room.data(), {0}, -1, weight, count, out);
    for (int k = 0; slopes != nullptr && k < factors; ++k)
      add_product(room.data(), {k + 1}, -1, weight, count, slopes + term.factors[k] * kSitesAtOnce);
  }

  std::vector<bool> is_read_;
};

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
      std::vector<Feature> named;
      Term term{name, {}, parse_on_grid(form, name, "--library", "the term " + name, {}, named)};
      for (const Feature& feature : named) {
        term.factors.push_back(
            static_cast<int>(std::ranges::find(features, feature) - features.begin()));
        if (term.factors.back() == std::ssize(features)) features.push_back(feature);
      }
      terms.push_back(std::move(term));
    }
  }
  for (const auto& products : kinds_of_product(grid, radius, spec.degree))
    add_products(products, form);
}

void GridLibrary::add_products(const std::vector<Product>& products, const Equations& form) {
  const int most = outputs == 1 ? 100 : (form.length.empty() ? 70 : 25 * outputs);
  std::vector<std::pair<std::string, const Product*>> fresh;
  for (const Product& product : products) {
    std::vector<std::string> names;
    for (auto factor = product.begin(); factor != product.end();) {
      const auto power = std::ranges::count(product, *factor);
      names.push_back(factor->name(form.variables, static_cast<int>(form.grid.size())) +
                      (power > 1 ? fmt::format("^{}", power) : ""));
      factor += power;
    }
    const std::string name = names.empty() ? "1" : fmt::format("{}", fmt::join(names, "*"));
    if (std::ranges::count(terms, name, &Term::name) == 0) fresh.emplace_back(name, &product);
  }
  if (size() + std::ssize(fresh) > most) return;
  for (const auto& [name, product] : fresh) {
    Term& term = terms.emplace_back(Term{name, {}});
    for (const Feature& feature : *product) {
      term.factors.push_back(
          static_cast<int>(std::ranges::find(features, feature) - features.begin()));
      if (term.factors.back() == std::ssize(features)) features.push_back(feature);
    }
  }
}

std::shared_ptr<const LocalLaw> GridLibrary::law(const std::vector<int>& chosen,
                                                 std::vector<double> weights) const {
  TermsLaw own;
  own.outputs = outputs;
  for (const int column : chosen) {
    for (int& factor :
         own.terms.emplace_back(column / size(), terms[column % size()]).second.factors) {
      const Feature& feature = features[factor];
      factor = static_cast<int>(std::ranges::find(own.features, feature) - own.features.begin());
      if (factor == std::ssize(own.features)) own.features.push_back(feature);
    }
  }
  return own.with_weights(std::move(weights));
}

int GridLibrary::derivatives(int column) const {
  int count = 0;
  for (const int factor : terms[column % size()].factors) count += features[factor].derivatives();
  return count;
}

int GridLibrary::reach(int column) const {
  int most = 0;
  for (const int factor : terms[column % size()].factors)
    most = std::max(most, features[factor].reach());
  return most;
}

}  // namespace nearflow
