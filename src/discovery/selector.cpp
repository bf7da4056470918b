// The QR factorisation of a subset is updated by Givens rotations, so that a move costs no new one.
#include "discovery/selector.hpp"

#include <algorithm>
#include <cmath>
#include <ranges>
#include <tuple>

#include "core/points.hpp"
#include "core/vectorised.hpp"

namespace nearflow {

namespace {

using Eigen::VectorXd;

/// Of a column's squared length. What is left of it beside others below this is rounding.
constexpr double kLeastRemainder = 1e-26;

/// Turns two rows so that the second is zero in `column`.
NEARFLOW_VECTORISED void rotate(double* __restrict upper, double* __restrict lower, int count,
                                int column) {
  if (lower[column] * lower[column] == 0) return;
  const double length = std::sqrt(upper[column] * upper[column] + lower[column] * lower[column]);
  const double cosine = upper[column] / length;
  const double sine = lower[column] / length;
  for (int j = 0; j < count; ++j) {
    const double own = upper[j];
    upper[j] = cosine * own + sine * lower[j];
    lower[j] = cosine * lower[j] - sine * own;
  }
  lower[column] = 0;
}

/// Adds each column's squares, and its products with the last column.
NEARFLOW_VECTORISED void add_moments(const double* __restrict rows, int count, int columns,
                                     double* __restrict squares, double* __restrict products) {
  for (const double* row = rows; row < rows + count * columns; row += columns) {
    for (int j = 0; j < columns; ++j) {
      squares[j] += row[j] * row[j];
      products[j] += row[j] * row[columns - 1];
    }
  }
}

/// Takes a unit vector's direction out of `row`. Returns the squared part of `aim` along the rest.
NEARFLOW_VECTORISED double project_out(const double* unit, const double* aim, int count,
                                       double* __restrict row) {
  double along = 0;
#pragma omp simd reduction(+ : along)
  for (int j = 0; j < count; ++j) along += row[j] * unit[j];
  double square = 0;
  double part = 0;
#pragma omp simd reduction(+ : square, part)
  for (int j = 0; j < count; ++j) {
    row[j] -= along * unit[j];
    square += row[j] * row[j];
    part += row[j] * aim[j];
  }
  return part * part / square;
}

}  // namespace

/// The table, turned so that the chosen columns are a triangle in its first rows.
class Selector::Factorised {
 public:
  Factorised(const Selector& selector, const std::vector<int>& columns)
      : table(selector.table_), selector_(selector) {
    for (const int column : columns) add(column);
  }

  int size() const { return static_cast<int>(chosen.size()); }

  void add(int column) {
    if (size() == table.rows()) table.conservativeResizeLike(RowMatrix::Zero(size() + 1, width()));
    for (int row = size() + 1; row < table.rows(); ++row)
      rotate(&table(size(), 0), &table(row, 0), width(), column);
    chosen.push_back(column);
    selector_.work_ += table.size();
  }

  void drop(int index) {
    chosen.erase(chosen.begin() + index);
    for (int row = index; row < size(); ++row)
      rotate(&table(row, 0), &table(row + 1, 0), width(), chosen[row]);
  }

  /// Row i points where chosen column i alone reaches.
  Eigen::MatrixXd directions() const { return inverse_of_upper(triangle()); }

  /// Of what the chosen columns leave of each column: its squared length, and its product with what
  /// they leave of the target.
  std::pair<VectorXd, VectorXd> remainders() const {
    std::pair<VectorXd, VectorXd> sums{VectorXd::Zero(width()), VectorXd::Zero(width())};
    add_moments(table.data() + size() * width(), static_cast<int>(table.rows()) - size(), width(),
                sums.first.data(), sums.second.data());
    return sums;
  }

  Subset subset() const {
    const VectorXd weights = solve_upper(triangle(), table.topRightCorner(size(), 1));
    Subset own{chosen, weights,
               table.bottomRightCorner(table.rows() - size(), 1).squaredNorm() +
                   selector_.penalty_of(chosen)};
    std::ranges::sort(own.columns);
    for (int i = 0; i < size(); ++i)
      own.weights(std::ranges::lower_bound(own.columns, chosen[i]) - own.columns.begin()) =
          weights(i);
    return own;
  }

  RowMatrix table;
  std::vector<int> chosen;

 private:
  int width() const { return static_cast<int>(table.cols()); }
  Eigen::MatrixXd triangle() const { return table.topRows(size())(Eigen::all, chosen); }

  const Selector& selector_;
};

Selector::Selector(const QuadraticModel& near, VectorXd penalties)
    : table_(near.design.rows(), near.design.cols() + 1),
      penalties_(std::move(penalties)),
      lengths_(near.design.colwise().squaredNorm()) {
  table_ << near.design, near.target;
}

double Selector::penalty_of(const std::vector<int>& columns) const {
  double sum = 0;
  for (const int j : columns) sum += penalties_(j) == kAlwaysKept ? 0 : penalties_(j);
  return sum;
}

Subset Selector::fit(const std::vector<int>& columns) const {
  return Factorised(*this, columns).subset();
}

Subset Selector::improve(const std::vector<int>& columns) const {
  return improve({*this, columns}, -1);
}

Subset Selector::improve(Factorised now, int banned) const {
  const auto count = static_cast<int>(lengths_.size());
  if (banned >= 0)
    now.drop(static_cast<int>(std::ranges::find(now.chosen, banned) - now.chosen.begin()));
  for (int move = 0; move < 4 * count; ++move) {
    const auto [squares, products] = now.remainders();
    // Dropping a column frees one direction, in which the others and the target have a part.
    Eigen::MatrixXd parts = Eigen::MatrixXd::Zero(count + 1, 1 + now.size());
    parts.rightCols(now.size()) =
        product(now.table.topRows(now.size()).transpose(), now.directions().rowwise().normalized(),
                Transposed::kRight);
    work_ += parts.size() * (now.size() / 4 + 8);
    VectorXd penalties = penalties_;
    penalties(now.chosen).array() = INFINITY;
    if (banned >= 0) penalties(banned) = INFINITY;
    double best = -1e-3;
    int dropped = -1;
    int added = -1;
    for (int i = -1; i < now.size(); ++i) {
      const double* part = parts.col(i + 1).data();
      const double aim = part[count];
      if (i >= 0 && penalties_(now.chosen[i]) == kAlwaysKept) continue;
      const double loss = i < 0 ? 0 : aim * aim - penalties_(now.chosen[i]);
      if (loss < best) std::tie(best, dropped, added) = std::tuple(loss, i, -1);
      for (int j = 0; j < count; ++j) {
        const double square = squares(j) + part[j] * part[j];
        const double gain = std::pow(products(j) + part[j] * aim, 2);
        if (gain > (loss + penalties(j) - best) * square && square > kLeastRemainder * lengths_(j))
          std::tie(best, dropped, added) = std::tuple(loss + penalties(j) - gain / square, i, j);
      }
    }
    if (dropped < 0 && added < 0) break;
    if (dropped >= 0) now.drop(dropped);
    if (added >= 0) now.add(added);
  }
  return now.subset();
}

std::vector<int> Selector::eliminate() const {
  const auto count = static_cast<int>(lengths_.size());
  std::vector<int> columns = Range{0, count}.indices();
  const Factorised all(*this, columns);
  RowMatrix directions = all.directions();
  const VectorXd aim = all.table.topRightCorner(count, 1);
  VectorXd freed = VectorXd::Zero(count);
  std::vector<int> best = columns;
  for (double change = 0, least = 0; !columns.empty();) {
    std::pair<double, int> weakest{INFINITY, -1};
    for (const int j : columns) {
      const double loss = project_out(freed.data(), aim.data(), count, &directions(j, 0));
      if (penalties_(j) != kAlwaysKept && loss - penalties_(j) < weakest.first)
        weakest = {loss - penalties_(j), j};
    }
    if (weakest.second < 0) break;
    freed = directions.row(weakest.second).normalized();
    std::erase(columns, weakest.second);
    change += weakest.first;
    if (change < least) std::tie(least, best) = std::tie(change, columns);
  }
  work_ += std::int64_t{count} * count * count / 2;
  return best;
}

std::vector<Subset> Selector::optima(const std::vector<int>& start, bool with_bans,
                                     const Executor& executor) const {
  // A set with more columns than this is an approximation, which is not worth perfecting.
  constexpr std::size_t kMostBans = 48;
  std::vector<Subset> found;
  const auto note = [&](std::size_t count, const auto& search) {
    std::vector<Subset> subsets(count);
    executor.for_each(static_cast<int>(count), [&](int k) { subsets[k] = search(k); });
    for (Subset& subset : subsets) {
      if (std::isnan(subset.cost)) subset.cost = INFINITY;
      if (std::ranges::count(found, subset.columns, &Subset::columns) == 0)
        found.push_back(std::move(subset));
    }
    std::ranges::stable_sort(found, {}, &Subset::cost);
  };
  note(2, [&](int k) { return improve(k == 0 ? start : eliminate()); });
  for (std::vector<int> best; best != found[0].columns && found.size() < 2 * kMostBans;) {
    best = found[0].columns;
    if (!with_bans || best.size() > kMostBans) break;
    const Factorised from(*this, best);
    std::vector<int> bans = best;
    std::erase_if(bans, [&](int j) { return penalties_(j) == kAlwaysKept; });
    note(bans.size(), [&](int k) { return improve(from, bans[k]); });
  }
  return found;
}

std::vector<int> Selector::most_promising(const std::vector<int>& start, int count) const {
  Factorised now(*this, start);
  while (now.size() < std::ssize(start) + count) {
    const auto [squares, products] = now.remainders();
    const auto own = squares.head(lengths_.size()).array();
    int best = 0;
    if (!((own > kLeastRemainder * lengths_.array())
              .select(products.head(own.size()).array().square() / own, 0)
              .maxCoeff(&best) > 0))
      break;
    now.add(best);
  }
  return {now.chosen.begin() + std::ssize(start), now.chosen.end()};
}

bool take_cheaper(const std::vector<Subset>& options, const Subset& present,
                  const std::function<bool(const Subset&)>& refit) {
  for (const Subset& subset : options | std::views::take(2)) {
    if (!(subset.cost < present.cost) || subset.columns == present.columns) break;
    if (refit(subset)) return true;
  }
  return false;
}

}  // namespace nearflow
