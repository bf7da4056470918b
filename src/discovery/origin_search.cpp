// Coordinate descent over the origins at which a coefficient vanishes.
#include "discovery/origin_search.hpp"

#include <set>

#include <fmt/format.h>
#include "core/linear_algebra.hpp"
#include "core/points.hpp"
#include "estimation/tuning.hpp"

namespace nearflow {

namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

class OriginSearch {
 public:
  explicit OriginSearch(const OriginProblem& problem) : problem_(problem) {
    const Eigen::Index size = problem.penalties.size();
    lowering_.assign(problem.is_fitted.size(), MatrixXd::Zero(size, size));
    for (int k = 0; const Monomial& own : problem.monomials) {
      for (int f = 0; f < std::ssize(own.factors); ++f) {
        const int origin = problem.origin_of[own.factors[f]];
        Monomial lower = own;
        lower.factors.erase(lower.factors.begin() + f);
        if (origin >= 0)
          ++lowering_[origin](
              std::ranges::lower_bound(problem.monomials, lower) - problem.monomials.begin(), k);
      }
      ++k;
    }
  }

  /// The columns of the monomials around other origins, by Taylor's series, which ends.
  MatrixXd translated(MatrixXd columns, const VectorXd& shifts) const {
    for (int origin = 0; origin < shifts.size(); ++origin) {
      MatrixXd term = columns;
      for (int order = 1; shifts(origin) != 0 && !term.isZero(0); ++order)
        columns += term = product(term, lowering_[origin]) * (-shifts(origin) / order);
    }
    return columns;
  }

  /// Goes on to the best terms, and by Gauss-Newton steps to the best values of the fitted origins.
  /// An origin's own column is all but free, so it takes the place of any term that it can.
  Origins refined(Origins now) const {
    const Eigen::Index size = problem_.penalties.size();
    const Eigen::Index count = now.shifts.size();
    VectorXd penalties = VectorXd::Constant(size + count, 1e-2);
    penalties.head(size) = problem_.penalties;
    bool has_settled = false;
    for (int round = 0;; ++round) {
      QuadraticModel near{translated(problem_.near.design, now.shifts), problem_.near.target};
      now.subset = Selector(near, problem_.penalties).optima(now.subset.columns, false)[0];
      if (has_settled || round == kMostSelections) break;
      const VectorXd weights = spread(now.subset);
      near.design.conservativeResizeLike(MatrixXd::Zero(near.design.rows(), size + count));
      for (int origin = 0; origin < count; ++origin) {
        if (now.is_fitted[origin])
          near.design.col(size + origin) =
              -near.design.leftCols(size) * (lowering_[origin] * weights);
      }
      const Subset best = Selector(near, penalties).improve(now.subset.columns);
      has_settled = best.cost > now.subset.cost - kSettledDeviance;
      now.subset.columns.clear();
      for (int k = 0; const int column : best.columns) {
        column < size ? now.subset.columns.push_back(column)
                      : void(now.shifts(column - size) += best.weights(k));
        ++k;
      }
    }
    for (int origin = 0; origin < count; ++origin)
      now.subset.cost += now.is_fitted[origin] ? problem_.penalty_of_origin : 0;
    return now;
  }

  /// Leaves fitted only those origins for which neither the terms nor the others can make up.
  void drop_undetermined(Origins& now) const {
    constexpr double kLeastNovelty = 1e-4;
    const MatrixXd design = translated(problem_.near.design, now.shifts);
    MatrixXd others = design(Eigen::all, now.subset.columns);
    for (int origin = 0; origin < now.shifts.size(); ++origin) {
      const VectorXd column = design * (lowering_[origin] * spread(now.subset));
      now.is_fitted[origin] =
          now.is_fitted[origin] && !column.isZero(0) &&
          (column - others * least_squares(others, column)).norm() > kLeastNovelty * column.norm();
      if (!now.is_fitted[origin]) continue;
      others.conservativeResize(Eigen::NoChange, others.cols() + 1);
      others.rightCols(1) = column;
    }
  }

  /// Newton's step to where each coefficient vanishes, which is exact for those next to the
  /// highest.
  std::vector<double> moves(const Origins& now, int origin) const {
    const VectorXd weights = spread(now.subset);
    const VectorXd slopes = lowering_[origin] * weights;
    std::vector<double> all;
    for (const int column : now.subset.columns) {
      if (slopes(column) != 0) all.push_back(-weights(column) / slopes(column));
    }
    return all;
  }

 private:
  VectorXd spread(const Subset& subset) const {
    VectorXd weights = VectorXd::Zero(problem_.penalties.size());
    weights(subset.columns) = subset.weights;
    return weights;
  }

  const OriginProblem& problem_;
  std::vector<MatrixXd> lowering_;  ///< Differentiates coefficients along each origin's channels.
};

}  // namespace

double rounded_centre(double mean, double spread) {
  return std::stod(
      fmt::format("{:.{}g}", mean,
                  2 + std::clamp(static_cast<int>(std::log10(std::abs(mean) / spread)), 0, 15)));
}

std::vector<Monomial> closure_of(std::vector<Monomial> monomials,
                                 const std::vector<int>& origin_of) {
  std::set<Monomial> all;
  while (!monomials.empty()) {
    const Monomial own = monomials.back();
    monomials.pop_back();
    if (!all.insert(own).second) continue;
    for (int f = 0; f < std::ssize(own.factors); ++f) {
      if (origin_of[own.factors[f]] < 0) continue;
      std::vector<int>& factors = monomials.emplace_back(own).factors;
      factors.erase(factors.begin() + f);
    }
  }
  return {all.begin(), all.end()};
}

std::vector<bool> determined_origins(const OriginProblem& problem,
                                     const std::vector<int>& present) {
  Origins now{VectorXd::Zero(std::ssize(problem.is_fitted)), problem.is_fitted,
              Selector(problem.near, problem.penalties).fit(present)};
  OriginSearch(problem).drop_undetermined(now);
  return now.is_fitted;
}

Origins find_origins(const OriginProblem& problem, const std::vector<int>& present) {
  const OriginSearch search(problem);
  Origins best = search.refined(
      {VectorXd::Zero(std::ssize(problem.is_fitted)), problem.is_fitted, {present, {}}});
  for (int sweep = 0; sweep < kMostSelections; ++sweep) {
    const double before = best.subset.cost;
    for (int origin = 0; origin < best.shifts.size(); ++origin) {
      const Origins from = best;
      const auto weigh = [&](double shift, bool is_fitted) {
        Origins trial = from;
        trial.shifts(origin) = shift;
        trial.is_fitted[origin] = is_fitted;
        trial = search.refined(std::move(trial));
        if (trial.subset.cost < best.subset.cost - 1) best = std::move(trial);
      };
      for (const double move : search.moves(from, origin)) weigh(from.shifts(origin) + move, true);
      if (from.is_fitted[origin] && origin < std::ssize(problem.to_zero) &&
          !std::isnan(problem.to_zero[origin]))
        weigh(problem.to_zero[origin], false);
    }
    if (!(best.subset.cost < before)) break;
  }
  search.drop_undetermined(best);
  return best;
}

}  // namespace nearflow
