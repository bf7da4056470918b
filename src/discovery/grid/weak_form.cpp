// A first law, by regression.
#include "discovery/grid/weak_form.hpp"

#include <numbers>

#include "core/linear_algebra.hpp"
#include "dynamics/grid/grid_field.hpp"
#include "estimation/banded.hpp"

namespace nearflow {
namespace {

/// The weight of each row of a window on the terms, and on the state.
struct TestFunction {
  TestFunction(const Movie& movie, double timescale, bool is_map) {
    if (is_map) return;
    const double width =
        std::max(1.0, std::min(timescale / movie.dt / 25, movie.rows.longest_run() / 30.0));
    const int half = std::min(static_cast<int>(4 * width), (movie.rows.longest_run() - 1) / 2);
    on_terms = on_state = {};
    double moment = 0;
    for (int k = -half; k <= half; ++k) {
      on_terms.push_back(std::exp(-k * k / (2 * width * width)));
      moment += k * k * on_terms.back();
    }
    const double sum = std::reduce(on_terms.begin(), on_terms.end());
    for (int k = -half; k <= half; ++k)
      on_state.push_back(k * on_terms[k + half] * sum / moment / movie.dt);
    stride = static_cast<int>(3 * width);
  }

  std::vector<double> on_terms{1, 0}, on_state{0, 1};
  int stride = 1;
};

/// A Gaussian in space, which passes the lower half of the signal's band.
void blur(RowMatrix& values, const Grid& grid, const std::array<double, 2>& widths) {
  // Two columns share a transform.
  const std::span modes(reinterpret_cast<Complex*>(values.data()), values.size() / 2);
  to_modes(modes, grid.shape);
  for (int site = 0; site < grid.sites(); ++site) {
    double square = 0;
    for (int axis = 0; axis < grid.axes(); ++axis)
      square += std::pow(2 * std::numbers::pi * widths[axis] *
                             waves_of(grid.place(site)[axis], grid.shape[axis]) / grid.shape[axis],
                         2);
    values.row(site) *= std::exp(-square / 2);
  }
  from_modes(modes, grid.shape);
}

}  // namespace

WeakForm::WeakForm(const Movie& movie, const Wiener& wiener, const GridLibrary& library,
                   const GridSystem& form, const Executor& executor)
    : terms_(library.size()), outputs_(library.outputs) {
  constexpr double kMostEvaluations = 3e5;
  const Grid& grid = movie.grid;
  const GridField field(
      library.system(form, Range{0, terms_}.indices(), Eigen::VectorXd::Ones(terms_)));
  const std::vector<Feature>& seen = field.system.features;
  const TestFunction test(movie, wiener.timescale, form.step > 0);
  const Points& states = form.step > 0 ? movie.rows.points : wiener.passed;
  const auto span = static_cast<int>(test.on_terms.size());
  const std::vector<std::uint32_t> starts = movie.rows.window_starts(span - 1);
  const int stride = std::max(test.stride, static_cast<int>(1.0 * std::ssize(starts) * span *
                                                            grid.sites() / kMostEvaluations));
  const Range windows{0, divide_up(static_cast<int>(starts.size()), stride)};
  std::array<double, 2> widths{};
  std::array<int, 2> margins{};
  for (int axis = 0; axis < grid.axes(); ++axis) {
    widths[axis] =
        grid.is_field()
            ? 1 / (std::numbers::pi * std::max(wiener.edge[axis], 2.0 / grid.shape[axis]))
            : 0;
    const int stencil_radius =
        grid.is_field() ? form.radius
                        : std::ranges::max(seen, {}, &Feature::stencil_radius).stencil_radius();
    margins[axis] =
        movie.is_open[axis]
            ? std::min(grid.shape[axis] / 3, stencil_radius + static_cast<int>(3 * widths[axis]))
            : 0;
  }

  const int columns = round_up(terms_ + outputs_, kRowUnit);
  std::vector<RowMatrix> sums(kTasks, RowMatrix::Zero(columns, columns));
  executor.for_each(kTasks, [&](int task) {
    Eigen::MatrixXd features(kSitesAtOnce, std::ssize(seen));
    RowMatrix tested(grid.sites(), columns);
    for (const int window : windows.part(task, kTasks).indices()) {
      executor.check_interrupt();
      tested.setZero();
      for (int k = 0; k < span; ++k) {
        const double* state = states[starts[window * stride] + k].data();
        tested.middleCols(terms_, outputs_) +=
            test.on_state[k] * RowMatrix::Map(state, grid.sites(), outputs_);
        for (int first = 0; test.on_terms[k] != 0 && first < grid.sites(); first += kSitesAtOnce) {
          const int count = std::min(kSitesAtOnce, grid.sites() - first);
          field.gather(state, {first, count}, features.data());
          tested.block(first, 0, count, terms_) +=
              test.on_terms[k] *
              field.system.law->regressors(field.system.weights, features.topRows(count));
        }
      }
      if (grid.is_field()) blur(tested, grid, widths);
      for (int site = 0; site < grid.sites(); ++site) {
        const auto is_near_edge = [&](int axis) {
          return std::min(grid.place(site)[axis], grid.extent(axis) - 1 - grid.place(site)[axis]) <
                 margins[axis];
        };
        if (is_near_edge(0) || is_near_edge(1) || !tested.row(site).allFinite())
          tested.row(site).setZero();
      }
      add_gram(tested.data(), grid.sites(), columns, sums[task].data());
    }
  });
  for (int task = 1; task < kTasks; ++task) sums[0] += sums[task];
  Eigen::MatrixXd curvature = sums[0].topLeftCorner(terms_, terms_);
  curvature.diagonal() = curvature.diagonal().array() * (1 + 1e-11) + 1e-200;
  const Cholesky root(curvature);
  design_ = root.lower.transpose();
  units_ = sums[0].diagonal().segment(terms_, outputs_).cwiseSqrt().array() + 1e-100;
  targets_ = solve_lower(root.lower, sums[0].block(terms_, 0, outputs_, terms_).transpose()) *
             units_.cwiseInverse().asDiagonal();
  rest_ = (1 - targets_.colwise().squaredNorm().array()).max(0).transpose();
}

Subset WeakForm::sparse(double strictness) const {
  // Smoothing bends the terms a little, which others would make up for.
  constexpr double kLeastShare = 3e-4;
  Subset all;
  std::vector<double> weights;
  for (int o = 0; o < outputs_ && targets_.allFinite(); ++o) {
    const Eigen::VectorXd penalties =
        Eigen::VectorXd::Constant(terms_, strictness * (rest_(o) / 20 + kLeastShare));
    const Subset own = Selector({design_, targets_.col(o)}, penalties).optima({}, true)[0];
    for (std::size_t k = 0; k < own.columns.size(); ++k) {
      all.columns.push_back(o * terms_ + own.columns[k]);
      weights.push_back(own.weights(static_cast<int>(k)) * units_(o));
    }
  }
  all.weights = Eigen::VectorXd::Map(weights.data(), std::ssize(weights));
  return all;
}

double WeakForm::left_by(const std::vector<int>& terms) const {
  const Eigen::MatrixXd own = design_(Eigen::all, terms);
  return ((targets_ - own * least_squares(own, targets_)).squaredNorm() + rest_.sum()) / outputs_;
}

}  // namespace nearflow
