// The weak form proposes terms, and shadowing refines them and weighs the rest of the library.
#include <fmt/format.h>

#include <map>
#include "discovery/grid/find_law.hpp"
#include "discovery/origin_search.hpp"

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
  GridTermSearch(const LawProblem& problem, GridLibrary library, const Executor& executor)
      : problem_(problem), library_(std::move(library)), executor_(executor) {}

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

  /// A high derivative can make modes neutral that hold only noise, which then pins it in the
  /// quadratic model. So each must prove itself against a fit without it.
  void prune() {
    for (auto k = std::ssize(columns_) - 1; k >= 0 && columns_.size() > 1; --k) {
      if (library_.derivatives(columns_[k]) <= 2) continue;
      std::vector<int> kept = Range{0, static_cast<int>(columns_.size())}.indices();
      std::vector<int> columns = columns_;
      for (auto* own : {&kept, &columns}) own->erase(own->begin() + k);
      GridEstimate trial = with_terms(columns, law_.estimate.weights(kept));
      const auto is_within = [&](double loss) {
        return trial.deviance < law_.estimate.deviance + loss;
      };
      if (GridModel(problem_.movie, trial, executor_).estimator().smooth(2) &&
          is_within(10 * penalty_) && refine(trial) && is_within(penalty_))
        std::tie(law_.estimate, columns_) = std::pair(std::move(trial), std::move(columns));
    }
  }

  /// Moves the origins to where the terms are fewest, and fits those that the data determines.
  void fit_origins() {
    OriginProblem asked;
    for (const Feature& feature : library_.features)
      asked.origin_of.push_back(feature.derivatives() > 0 ? -1 : feature.component);
    std::map<Monomial, int> known;
    std::vector<Monomial> present;
    for (int column = 0; column < library_.columns(); ++column) {
      Monomial own{column / library_.size(), library_.terms[column % library_.size()].factors};
      std::ranges::sort(own.factors);
      known[own] = column;
      if (std::ranges::binary_search(columns_, column)) present.push_back(own);
    }
    asked.monomials = closure_of(present, asked.origin_of);
    std::vector<int> order;
    std::vector<int> start;
    for (const Monomial& own : asked.monomials) {
      if (!known.contains(own)) return;
      if (std::ranges::count(present, own) > 0) start.push_back(static_cast<int>(order.size()));
      order.push_back(known[own]);
    }
    const auto near = widened();
    if (!near || order.empty()) return;
    asked.near = {near->design(Eigen::all, order), near->target};
    asked.penalties.setConstant(std::ssize(order), penalty_of(*near));
    asked.is_fitted.assign(library_.outputs, true);
    const Origins found = find_origins(asked, start);
    std::map<int, double> coefficients;
    for (int k = 0; const int column : found.subset.columns)
      coefficients[order[column]] = found.subset.weights(k++);
    GridLibrary moved = library_;
    moved.is_fitted = found.is_fitted;
    std::vector<int> columns;
    std::vector<double> weights;
    for (const auto& [column, value] : coefficients)
      columns.push_back(column), weights.push_back(value);
    for (int c = 0; c < library_.outputs; ++c) {
      moved.centre[c] += found.shifts(c);
      if (found.is_fitted[c]) weights.push_back(moved.centre[c]);
    }
    GridEstimate trial = law_.estimate;
    trial.form = moved.system(trial.form, columns,
                              trial.weights = VectorXd::Map(weights.data(), std::ssize(weights)));
    if (refine(trial))
      std::tie(law_.estimate, columns_, library_) = std::tie(trial, columns, moved);
  }

  FoundLaw result() {
    std::vector<std::string> names;
    names.reserve(library_.features.size());
    for (const Feature& feature : library_.features)
      names.push_back(feature.name(problem_.variables, problem_.movie.grid.axes()));
    Equations system = problem_.form();
    system.equations.resize(library_.outputs);
    law_.equations = std::make_shared<FoundEquations>(
        written_out(system, 0, {names, library_.terms, library_.form_of(library_.features)},
                    library_.places(columns_), library_.origins_of(library_.features)));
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

  std::optional<QuadraticModel> widened() const {
    VectorXd weights = VectorXd::Zero(library_.columns());
    weights(columns_) = law_.estimate.weights;
    GridEstimate wide = with_terms(Range{0, library_.columns()}.indices(), weights);
    return GridModel(problem_.movie, wide, executor_).estimator().expand(false);
  }

  double penalty_of(const QuadraticModel& near) const {
    // A solver's errors do not average out, so a term must be more than this share of the law.
    constexpr double kLeastShare = 2e-3;
    // While much is missing, so are the errors of a term's own size, and they favour further terms.
    constexpr double kShareOfMisfit = 2e-3;
    const auto count = static_cast<double>(problem_.movie.values().size());
    return std::log(count) + 2 * std::log(library_.columns()) +
           kLeastShare * kLeastShare * near.target.squaredNorm() +
           (law_.leaves_only_noise ? 0 : kShareOfMisfit * kShareOfMisfit * count);
  }

  bool step(const std::function<bool(const Subset&)>& refit) {
    constexpr double kSlightShare = 0.03;
    const auto near = widened();
    if (!near) return false;
    law_.appraise(problem_.movie, executor_);
    penalty_ = penalty_of(*near);
    const Selector selector(*near, VectorXd::Constant(library_.columns(), penalty_));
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
  GridLibrary library_;
  const Executor& executor_;
  std::vector<int> columns_;
  FoundLaw law_;
  bool has_slight_term_ = false;
  double penalty_ = 0;  ///< Of a term, in the last selection.
};

FoundLaw find_around(const std::vector<double>& centre, const LawProblem& problem,
                     const LibrarySpec& spec, const Executor& executor) {
  const Movie& movie = problem.movie;
  const int narrowest = std::ranges::min(movie.grid.shape);
  GridLibrary library(
      problem.form(), movie.grid,
      std::min(problem.radius > 0 ? problem.radius : kUsualRadius, (narrowest - 1) / 2), spec);

  library.centre = centre;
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
  if (has_started) search.prune();
  if (has_started && !centre.empty()) search.fit_origins();
  FoundLaw law = search.result();
  if (!movie.grid.is_field() && !law.leaves_only_noise)
    law.radius = problem.radius > 0 ? problem.radius : needed_radius(library, weak);
  law.may_mend_differences = search.has_slight_term() || !law.leaves_only_noise;
  return law;
}

}  // namespace

FoundLaw find_grid_terms(const LawProblem& problem, const LibrarySpec& spec,
                         const Executor& executor) {
  const auto [means, spreads] =
      component_scaling(problem.movie.rows.points, problem.movie.grid.components);
  std::vector<double> centre;
  double distance = 0;
  for (std::size_t c = 0; c < means.size(); ++c) {
    centre.push_back(rounded_centre(means[c], spreads[c]));
    distance = std::max(distance, std::abs(means[c]) / spreads[c]);
  }
  // The user's own terms have their zero.
  if (!(distance > kFarFromZero) || problem.is_map || !spec.extra.empty())
    return find_around({}, problem, spec, executor);
  FoundLaw moved = find_around(centre, problem, spec, executor);
  if (distance > kLostFromZero) return moved;
  FoundLaw plain = find_around({}, problem, spec, executor);
  const auto length = [](const FoundLaw& law) {
    return std::pair(!law.leaves_only_noise, law.equations->weights.size());
  };
  return length(moved) < length(plain) ? std::move(moved) : std::move(plain);
}

}  // namespace nearflow
