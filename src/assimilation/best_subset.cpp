#include "assimilation/best_subset.hpp"

#include <algorithm>

#include "core/linear_algebra.hpp"
#include "core/points.hpp"

namespace nearflow {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

/// Of a column's squared length. What is left of it beside others below this is rounding.
constexpr double kLeastRemainder = 1e-26;

/// The design and the target, turned so that the first rows span the chosen columns.
struct Turned {
  Turned(const MatrixXd& design, const VectorXd& target, const std::vector<int>& chosen)
      : size(std::ssize(chosen)), columns(design.rows(), design.cols() + 1) {
    columns << design, target;
    inverse = inverse_of_upper(triangular_factor(design(Eigen::all, chosen), &columns));
    aim = columns.rightCols(1);
    columns.conservativeResize(Eigen::NoChange, design.cols());
  }
  auto remainders() const { return columns.bottomRows(columns.rows() - size); }
  auto residual() const { return aim.tail(aim.size() - size); }

  Eigen::Index size;
  MatrixXd columns;
  VectorXd aim;
  MatrixXd inverse;  ///< Row i points where chosen column i alone reaches.
};

}  // namespace

Subset SubsetSearch::fit(std::vector<int> columns) const {
  std::ranges::sort(columns);
  const MatrixXd own = design_(Eigen::all, columns);
  const VectorXd weights = least_squares(own, target_);
  const double cost = (target_ - own * weights).squaredNorm() + prices_(columns).sum();
  return {std::move(columns), weights, cost};
}

Subset SubsetSearch::improve(std::vector<int> columns, int banned) const {
  std::erase(columns, banned);
  const VectorXd lengths = design_.colwise().squaredNorm();
  for (Eigen::Index move = 0; move < 4 * design_.cols(); ++move) {
    const Turned now(design_, target_, columns);
    const VectorXd squares = now.remainders().colwise().squaredNorm();
    const VectorXd pulls = now.remainders().transpose() * now.residual();
    double best = -1e-3;
    int dropped = -1;
    int added = -1;
    // Dropping a column frees one direction, in which the others and the target have a part.
    for (int i = -1; i < now.size; ++i) {
      const VectorXd freed = i < 0 ? VectorXd::Zero(now.size).eval()
                                   : now.inverse.row(i).transpose().normalized().eval();
      const VectorXd parts = now.columns.topRows(now.size).transpose() * freed;
      const double aim = freed.dot(now.aim.head(now.size));
      const double loss = i < 0 ? 0 : aim * aim - prices_(columns[i]);
      if (loss < best) std::tie(best, dropped, added) = std::tuple(loss, i, -1);
      for (int j = 0; j < design_.cols(); ++j) {
        const double square = squares(j) + parts(j) * parts(j);
        const double change = loss + prices_(j) - std::pow(pulls(j) + parts(j) * aim, 2) / square;
        if (change < best && j != banned && square > kLeastRemainder * lengths(j) &&
            std::ranges::count(columns, j) == 0)
          std::tie(best, dropped, added) = std::tuple(change, i, j);
      }
    }
    if (dropped < 0 && added < 0) break;
    if (dropped >= 0) columns.erase(columns.begin() + dropped);
    if (added >= 0) columns.push_back(added);
  }
  return fit(std::move(columns));
}

std::vector<int> SubsetSearch::eliminate() const {
  std::vector<int> columns = Range{0, static_cast<int>(design_.cols())}.indices();
  const Turned all(design_, target_, columns);
  RowMatrix directions = all.inverse;
  const VectorXd aim = all.aim.head(all.size);
  std::vector<int> best = columns;
  for (double change = 0, least = 0; !columns.empty();) {
    std::vector<double> losses;
    losses.reserve(columns.size());
    for (const int j : columns)
      losses.push_back(std::pow(directions.row(j).dot(aim), 2) / directions.row(j).squaredNorm() -
                       prices_(j));
    const auto weakest = std::ranges::min_element(losses) - losses.begin();
    const Eigen::RowVectorXd freed = directions.row(columns[weakest]).normalized();
    columns.erase(columns.begin() + weakest);
    for (const int j : columns) directions.row(j) -= directions.row(j).dot(freed) * freed;
    change += losses[weakest];
    if (change < least) std::tie(least, best) = std::tie(change, columns);
  }
  return best;
}

std::vector<Subset> SubsetSearch::optima(const std::vector<int>& start, bool with_bans,
                                         const Executor& executor) const {
  // A set with more columns than this is an approximation, which is not worth perfecting.
  constexpr std::size_t kMostBans = 48;
  std::vector<Subset> found;
  const auto note = [&](std::size_t count, const auto& search) {
    std::vector<Subset> subsets(count);
    executor.for_each(static_cast<int>(count), [&](int k) { subsets[k] = search(k); });
    for (Subset& subset : subsets) {
      if (std::ranges::count(found, subset.columns, &Subset::columns) == 0)
        found.push_back(std::move(subset));
    }
    std::ranges::stable_sort(found, {}, &Subset::cost);
  };
  note(2, [&](int k) { return improve(k == 0 ? start : eliminate()); });
  for (std::vector<int> best; best != found[0].columns && found.size() < 2 * kMostBans;) {
    best = found[0].columns;
    if (!with_bans || best.size() > kMostBans) break;
    note(best.size(), [&](int k) { return improve(best, best[k]); });
  }
  return found;
}

std::vector<int> SubsetSearch::most_promising(const std::vector<int>& start, int count) const {
  const Turned now(design_, target_, start);
  MatrixXd remainders = now.remainders();
  const VectorXd lengths = design_.colwise().squaredNorm();
  std::vector<int> added;
  while (std::ssize(added) < count) {
    const VectorXd squares = remainders.colwise().squaredNorm();
    const VectorXd gains =
        (squares.array() > kLeastRemainder * lengths.array())
            .select((remainders.transpose() * now.residual()).array().square() / squares.array(),
                    0);
    int best = 0;
    if (!(gains.maxCoeff(&best) > 0)) break;
    added.push_back(best);
    const VectorXd direction = remainders.col(best).normalized();
    remainders -= direction * (direction.transpose() * remainders);
    remainders.col(best).setZero();
  }
  return added;
}

}  // namespace nearflow
