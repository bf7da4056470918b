// The weak form proposes terms, and shadowing refines them and weighs the rest of the library.
#include <fmt/format.h>

#include "discovery/grid/find_law.hpp"

namespace nearflow {
namespace {

using Eigen::VectorXd;

constexpr int kUsualRadius = 3;

/// The least radius whose terms explain nearly as much as all do.
int needed_radius(const GridLibrary& library, const WeakForm& weak) {
  const double least = weak.left_by(Range{0, library.size()}.indices());
  for (int radius = 1;; ++radius) {
    std::vector<int> terms = Range{0, library.size()}.indices();
    std::erase_if(terms, [&](int term) { return library.stencil_radius(term) > radius; });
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
    law_.estimate =
        problem_.start(library_.system(problem_.system(), columns_, first.weights), executor_);
    return law_.is_shadowed = refine(law_.estimate);
  }

  /// Adds, drops and swaps terms for as long as that pays.
  void select() {
    std::vector<std::vector<int>> tried{columns_};
    for (int round = 0; round < kMostSelections; ++round) {
      const auto refit = [&](const Subset& subset) {
        if (std::ranges::count(tried, subset.columns) > 0) return false;
        tried.push_back(subset.columns);
        GridEstimate trial = with_terms(subset.columns, subset.weights);
        if (!refine(trial)) return false;
        std::tie(law_.estimate, columns_) = std::pair(std::move(trial), subset.columns);
        return true;
      };
      if (!step(refit)) return;
    }
  }

  FoundLaw result() {
    Equations system = problem_.form();
    system.equations.resize(library_.outputs);
    law_.equations = std::make_shared<FoundEquations>(
        written_out(system, 0, {{}, library_.terms}, library_.places(columns_), {}));
    law_.radius = problem_.movie.grid.is_field() ? law_.estimate.form.radius : 0;
    for (const int column : columns_)
      law_.radius = std::max(law_.radius, library_.stencil_radius(column));
    law_.conclude(problem_.movie, executor_);
    return law_;
  }

  /// Whether some high derivative is so slight that it may only mend the differences.
  bool has_slight_term() const { return has_slight_term_; }

 private:
  GridEstimate with_terms(const std::vector<int>& columns, const VectorXd& weights) const {
    GridEstimate own = law_.estimate;
    own.form = library_.system(own.form, columns, own.weights = weights);
    return own;
  }

  bool refine(GridEstimate& estimate) const {
    return GridModel(problem_.movie, estimate, executor_).solve(kFewIterations, Moves::kWeightsToo);
  }

  bool step(const std::function<bool(const Subset&)>& refit) {
    // A solver's errors do not average out, so a term must be more than this share of the law.
    constexpr double kLeastShare = 2e-3, kSlightShare = 0.03;
    // While much is missing, so are the errors of a term's own size, and they favour further terms.
    constexpr double kShareOfMisfit = 2e-3;
    VectorXd weights = VectorXd::Zero(library_.columns());
    weights(columns_) = law_.estimate.weights;
    GridEstimate wide = with_terms(Range{0, library_.columns()}.indices(), weights);
    const auto near = GridModel(problem_.movie, wide, executor_).estimator().expand(false);
    if (!near) return false;
    law_.appraise(problem_.movie, executor_);
    const double count = static_cast<double>(problem_.movie.values().size());
    const double penalty = std::log(count) + 2 * std::log(library_.columns()) +
                           kLeastShare * kLeastShare * near->target.squaredNorm() +
                           (law_.leaves_only_noise ? 0 : kShareOfMisfit * kShareOfMisfit * count);
    const Selector selector(*near, VectorXd::Constant(library_.columns(), penalty));
    const std::vector<Subset> options = selector.optima(columns_, true, executor_);
    const Subset& best = options[0];
    const VectorXd high = VectorXd::Constant(
        library_.columns(), kSlightShare * kSlightShare * near->target.squaredNorm());
    const std::vector<int> strong = Selector(*near, high).improve(best.columns).columns;
    has_slight_term_ = std::ranges::any_of(best.columns, [&](int column) {
      return std::ranges::count(strong, column) == 0 && library_.derivatives(column) > 2;
    });
    return take_cheaper({best}, selector.fit(columns_), refit);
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

  const WeakForm weak(movie, problem.wiener, library, problem.system(), executor);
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
