// The weak form proposes terms, and shadowing refines them and weighs the rest of the library.
#include <fmt/format.h>

#include "fields/find_law.hpp"

namespace nearflow {
namespace {

using Eigen::VectorXd;
using Moves = GridEstimator::Moves;

constexpr int kUsualRadius = 3;

std::vector<double> values_of(const VectorXd& weights) { return {weights.begin(), weights.end()}; }

/// The least radius whose terms explain nearly as much as all do.
int needed_radius(const GridLibrary& library, const WeakForm& weak) {
  const double least = weak.left_by(Range{0, library.size()}.indices());
  for (int radius = 1;; ++radius) {
    std::vector<int> terms = Range{0, library.size()}.indices();
    std::erase_if(terms, [&](int term) { return library.reach(term) > radius; });
    if (std::ssize(terms) == library.size() || !(weak.left_by(terms) > 1.1 * least)) return radius;
  }
}

class GridTermSearch {
 public:
  GridTermSearch(const LawProblem& problem, const GridLibrary& library, const Executor& executor)
      : problem_(problem), library_(library), executor_(executor) {}

  /// False unless the terms can be integrated along the data.
  bool start_from(const Subset& first) {
    columns_ = first.columns;
    law_.estimate = problem_.start(library_.law(columns_, values_of(first.weights)), executor_);
    return law_.is_shadowed = refine();
  }

  /// Adds, drops and swaps terms for as long as that pays.
  void select() {
    constexpr int kMostRounds = 5;
    std::vector<std::vector<int>> tried{columns_};
    for (int round = 0; round < kMostRounds; ++round) {
      const std::optional<Subset> best = best_subset();
      if (!best || std::ranges::count(tried, best->columns) > 0) return;
      tried.push_back(best->columns);
      const FoundLaw before = law_;
      const std::vector<int> kept = std::exchange(columns_, best->columns);
      law_.estimate.system.law = library_.law(columns_, values_of(best->weights));
      if (refine()) continue;
      law_ = before;
      columns_ = kept;
      return;
    }
  }

  FoundLaw result() {
    law_.equations = std::make_shared<FoundEquations>();
    FoundEquations& found = *law_.equations;
    found.is_sum_of_terms = true;
    found.system = problem_.form();
    found.system.equations.resize(library_.outputs);
    const std::string prefix = found.system.free_prefix('c');
    law_.radius = problem_.movie.grid.is_field() ? law_.estimate.system.radius : 0;
    for (const int column : columns_) {
      const int output = column / library_.size();
      const auto& weight = found.weights.emplace_back(FoundEquations::Weight{
          fmt::format("{}{}", prefix, found.weights.size() + 1), 0, 0, problem_.variables[output],
          library_.terms[column % library_.size()].name});
      std::string& side = found.system.equations[output];
      const bool is_sum = weight.term.find_first_of("+-") < weight.term.find_first_of("([");
      side += (side.empty() ? "" : " + ") + weight.name +
              (is_sum ? "*(" + weight.term + ")" : as_factor(weight.term));
      law_.radius = std::max(law_.radius, library_.reach(column));
    }
    std::ranges::replace(found.system.equations, std::string(), std::string("0"));
    law_.appraise(problem_.movie, executor_);
    return law_;
  }

  /// Whether some high derivative is so slight that it may only mend the differences.
  bool has_slight_term() const { return has_slight_term_; }

 private:
  bool refine() {
    constexpr int kMostIterations = 16;
    return GridEstimator(problem_.movie, law_.estimate, executor_)
        .solve(Moves::kWeightsToo, kMostIterations);
  }

  std::optional<Subset> best_subset() {
    // A solver's errors do not average out, so a term must be more than this share of the law.
    constexpr double kLeastShare = 2e-3, kSlightShare = 0.03;
    // While much is missing, so are the errors of a term's own size, and they favour further terms.
    constexpr double kShareOfMisfit = 2e-3;
    std::vector<double> weights(library_.columns());
    for (std::size_t k = 0; k < columns_.size(); ++k)
      weights[columns_[k]] = law_.estimate.system.law->weights[k];
    const auto near = GridEstimator(problem_.movie, law_.estimate, executor_)
                          .expand(library_.law(Range{0, library_.columns()}.indices(), weights));
    if (!near) return {};
    law_.appraise(problem_.movie, executor_);
    const double count = static_cast<double>(problem_.movie.values().size());
    const double price = std::log(count) + 2 * std::log(library_.columns()) +
                         kLeastShare * kLeastShare * near->target.squaredNorm() +
                         (law_.leaves_only_noise ? 0 : kShareOfMisfit * kShareOfMisfit * count);
    const VectorXd prices = VectorXd::Constant(library_.columns(), price);
    Subset best =
        SubsetSearch(near->design, near->target, prices).optima(columns_, true, executor_)[0];
    const VectorXd high = VectorXd::Constant(
        library_.columns(), kSlightShare * kSlightShare * near->target.squaredNorm());
    const std::vector<int> strong =
        SubsetSearch(near->design, near->target, high).improve(best.columns).columns;
    has_slight_term_ = std::ranges::any_of(best.columns, [&](int column) {
      return std::ranges::count(strong, column) == 0 && library_.derivatives(column) > 2;
    });
    return best;
  }

  const LawProblem& problem_;
  const GridLibrary& library_;
  const Executor& executor_;
  std::vector<int> columns_;
  FoundLaw law_;
  bool has_slight_term_ = false;
};

}  // namespace

FoundLaw find_grid_terms(const LawProblem& problem, const LibrarySpec& spec,
                         const Executor& executor) {
  const Movie& movie = problem.movie;
  const int narrowest = std::ranges::min(movie.grid.shape);
  const GridLibrary library(
      problem.form(), movie.grid,
      std::min(problem.radius > 0 ? problem.radius : kUsualRadius, (narrowest - 1) / 2), spec);
  const GridSystem form{
      movie.grid, {}, problem.form().step, problem.radius > 0 ? problem.radius : kMostRadius};
  const WeakForm weak(movie, problem.wiener, library, form, executor);
  GridTermSearch search(problem, library, executor);
  bool has_started = false;
  // Spurious terms can make a law ill-posed. None at all is always a start.
  for (const double strictness : {1.0, 5.0, 1e9}) {
    const Subset first = weak.sparse(strictness);
    has_started = search.start_from(first);
    if (has_started) break;
  }
  if (has_started) search.select();
  FoundLaw law = search.result();
  if (!movie.grid.is_field() && !law.leaves_only_noise)
    law.radius = problem.radius > 0 ? problem.radius : needed_radius(library, weak);
  law.may_mend_differences = search.has_slight_term() || !law.leaves_only_noise;
  return law;
}

}  // namespace nearflow
