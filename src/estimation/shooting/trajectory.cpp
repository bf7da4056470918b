// One run of a measured system through its rows. The smoother is Bryson and Frazier's, in Bierman's
// form.
#include "estimation/shooting/trajectory.hpp"

#include <algorithm>
#include <numbers>

#include "dynamics/sensitivity_solver.hpp"

namespace nearflow {

namespace {

using Eigen::RowVectorXd;
using Eigen::VectorXd;

/// A column is read, or with none, a row is passed.
struct Event {
  double time;
  int row, column;
};

/// What the smoother needs of an event.
struct Memory {
  RowMatrix transition;
  RowVectorXd observation, cross, gain;
  double pull = 0;
};

bool computes_gains(const Pass& pass) {
  return pass.level > 0 && pass.frozen == nullptr && pass.random == nullptr;
}

class Runner {
 public:
  Runner(const MeasuredSystem& system, const Proportions& sizes, const Measurements& rows,
         Range run, const Pass& pass, Trajectory& out)
      : system_(system),
        sizes_(sizes),
        rows_(rows),
        run_(run),
        pass_(pass),
        out_(out),
        n_(system.size),
        width_(static_cast<int>(system.columns.size())),
        parameters_(static_cast<int>(system.parameters.size())),
        unknowns_(pass.detail == Pass::Detail::kValues && !computes_gains(pass)
                      ? 0
                      : parameters_ + static_cast<int>(system.free_starts.size())),
        filters_(computes_gains(pass)),
        keeps_all_(pass.detail == Pass::Detail::kAll),
        solver_(system.rates, system.inputs, parameters_, sizes.scales, sizes.floors,
                pass.tolerance),
        columns_(system.columns),
        observation_(n_),
        last_rates_(VectorXd::Zero(width_)) {}

  bool run() {
    constexpr double kStepsOfRow = 60, kStepsOfRun = 2e4;
    const int count = run_.count * width_;
    out_.readings.assign(count, {NAN, NAN});
    out_.gradients.setZero(count, unknowns_);
    out_.spread_gradients.setZero(count, unknowns_);
    if (filters_) out_.gains.setZero(count, n_);
    if (keeps_all_) out_.filtered.resize(run_.count, n_);
    solver_.steps_left = kStepsOfRun + kStepsOfRow * run_.count;
    start();
    const std::vector<Event> all = events();
    std::vector<Memory> memories(keeps_all_ && filters_ ? all.size() : 0);
    bool is_sound = solver_.state().allFinite();
    for (std::size_t k = 0; k < all.size() && is_sound; ++k) {
      Memory* memory = memories.empty() ? nullptr : &memories[k];
      is_sound = std::isfinite(all[k].time) && advance(all[k].time, memory) &&
                 (all[k].column < 0 ? pass_row(all[k].row) : read(all[k], memory));
    }
    std::tie(out_.work, out_.was_stiff) = std::tie(solver_.work, solver_.was_stiff);
    if (is_sound && keeps_all_) smooth(all, memories);
    return is_sound;
  }

 private:
  double time_of(int row) const { return rows_.samples.times[run_.first + row]; }
  double input(int row, int c) const { return rows_.inputs[run_.first + row][c]; }
  auto sensitivities() { return solver_.sensitivities.leftCols(unknowns_); }

  /// From a row to the next, by Hermite's cubic. Before the first row and after the last it is
  /// level.
  void set_inputs(int row) {
    solver_.origin = time_of(std::max(0, row));
    for (int c = 0; c < system_.inputs; ++c) {
      solver_.cubics.row(c) << input(std::max(0, row), c), 0, 0, 0;
      if (row < 0 || row + 1 == run_.count || system_.is_held[c]) continue;
      const auto secant = [&](int from, int to) {
        std::tie(from, to) = std::pair(std::max(from, 0), std::min(to, run_.count - 1));
        return (input(to, c) - input(from, c)) / (time_of(to) - time_of(from));
      };
      const double h = time_of(row + 1) - time_of(row);
      const double early = secant(row - 1, row + 1);
      const double late = secant(row, row + 2);
      const double mean = secant(row, row + 1);
      solver_.cubics.row(c).tail(3) << early, (3 * mean - 2 * early - late) / h,
          (early + late - 2 * mean) / (h * h);
    }
  }

  /// Adds the derivative of one output of a tape in the unknowns.
  void add_gradient(const Tape& tape, int output, double factor, double* to) {
    auto row = RowVectorXd::Map(to, unknowns_);
    for (const Tape::Entry& entry : tape.jacobian) {
      if (entry.output != output) continue;
      if (entry.argument < n_)
        row += factor * entry.derivative * sensitivities().row(entry.argument);
      if (entry.argument > system_.time())
        row(entry.argument - system_.time() - 1) += factor * entry.derivative;
    }
  }

  void start() {
    const double known = system_.protocol.start_time;
    const auto file = static_cast<std::size_t>(rows_.files[run_.first]);
    first_time_ = std::isnan(known) || pass_.has_whole_state
                      ? time_of(0)
                      : known * (file < rows_.calendars.size() ? rows_.calendars[file].unit : 1);
    solver_.arguments.tail(parameters_) = pass_.parameters;
    set_inputs(-1);
    solver_.drive(first_time_, solver_.arguments);
    solver_.sensitivities.setZero(n_, unknowns_ + (filters_ ? n_ : 0));
    if (filters_) covariance_ = sizes_.start.cwiseAbs2().asDiagonal();
    if (pass_.has_whole_state) {
      solver_.state() = pass_.starts;
      return;
    }
    for (int k = 0; const int i : system_.free_starts) {
      if (unknowns_ > 0) solver_.sensitivities(i, parameters_ + k) = 1;
      solver_.state()(i) = pass_.starts(k++);
    }
    // A sensor starts at what it senses, which may itself be a formula.
    Tape starts = system_.starts;
    for (int round = 0; round < 2; ++round) {
      VectorXd state(n_);
      starts.differentiate(solver_.arguments.data(), state.data());
      RowMatrix moved = RowMatrix::Zero(n_, unknowns_);
      for (int i = 0; i < n_ && unknowns_ > 0; ++i) add_gradient(starts, i, 1, &moved(i, 0));
      solver_.state() = state;
      sensitivities() = moved;
    }
    if (!keeps_all_) return;
    out_.path.dimension = static_cast<int>(solver_.arguments.size());
    solver_.after_step = [this] {
      out_.path.push_back(std::span(solver_.arguments.data(), solver_.arguments.size()));
    };
    solver_.after_step();
  }

  std::vector<Event> events() {
    std::vector<double> delays;
    for (MeasuredSystem::Column& column : columns_) {
      column.reading.evaluate(solver_.arguments.data(), outputs_.data());
      delays.push_back(outputs_[2]);
    }
    std::vector<Event> all;
    all.reserve(std::size_t(run_.count) * (width_ + 1));
    for (int row = 0; row < run_.count; ++row) {
      for (int c = 0; c < width_; ++c) all.push_back({time_of(row) + delays[c], row, c});
      all.push_back({time_of(row), row, -1});
    }
    if (std::ranges::any_of(delays, [](double delay) { return std::abs(delay) > 0; }))
      std::ranges::stable_sort(all, {}, &Event::time);
    return all;
  }

  /// Nothing happens before a start that is known.
  bool is_before_start(double time) const {
    return time < first_time_ && !pass_.has_whole_state &&
           (!system_.protocol.start.empty() || !std::isnan(system_.protocol.start_time));
  }

  bool advance(double time, Memory* memory) {
    const double length = std::abs(time - solver_.time());
    if (length == 0 || is_before_start(time)) return true;
    if (filters_) solver_.sensitivities.rightCols(n_).setIdentity();
    if (!solver_.advance(time)) return false;
    for (int i = 0; i < n_ && pass_.random != nullptr; ++i)
      solver_.state()(i) +=
          pass_.level * std::sqrt(length) * sizes_.process(i) * pass_.random->normal();
    if (!filters_) return true;
    const auto transition = solver_.sensitivities.rightCols(n_);
    const auto half = (length / 2 * pass_.level * pass_.level) * sizes_.process.cwiseAbs2();
    covariance_.diagonal() += half;
    room_.noalias() = transition.lazyProduct(covariance_);
    covariance_.noalias() = room_.lazyProduct(transition.transpose());
    room_ = covariance_.transpose();
    covariance_ = (covariance_ + room_) / 2;
    covariance_.diagonal() += half;
    if (memory != nullptr) memory->transition = transition;
    return true;
  }

  bool pass_row(int row) {
    set_inputs(row);
    if (!keeps_all_) return true;
    out_.filtered.row(row) = solver_.state();
    out_.sensitivities.emplace_back(sensitivities());
    if (filters_) out_.covariances.push_back(covariance_);
    return true;
  }

  /// How fast a reading changes with the time at which it is taken.
  double rate_of(const MeasuredSystem::Column& column, int c) {
    const VectorXd rates = solver_.rates();
    if (column.sum >= 0)
      return rates(column.sum) - std::exchange(last_rates_(c), rates(column.sum));
    double sum = 0;
    for (const Tape::Entry& entry : column.reading.jacobian) {
      if (entry.output == 0)
        sum += entry.derivative * (entry.argument < n_                ? rates(entry.argument)
                                   : entry.argument == system_.time() ? 1
                                                                      : 0);
    }
    return sum;
  }

  bool read(const Event& event, Memory* memory) {
    MeasuredSystem::Column& column = columns_[event.column];
    const int at = event.row * width_ + event.column;
    Reading& own = out_.readings[at];
    const double interval =
        time_of(event.row) - (event.row > 0 ? time_of(event.row - 1) : first_time_);
    // A total of no time says nothing.
    if (column.sum < 0 || interval > 0)
      own.value = rows_.series().points[run_.first + event.row][event.column];
    for (int c = column.is_delayed ? system_.drives : 0; c < system_.inputs; ++c)
      solver_.arguments(n_ + c) = input(event.row, c);
    const double factor = column.is_mean && interval > 0 ? 1 / interval : 1;
    unknowns_ > 0 || filters_
        ? column.reading.differentiate(solver_.arguments.data(), outputs_.data())
        : column.reading.evaluate(solver_.arguments.data(), outputs_.data());
    std::tie(own.mean, own.spread) = std::pair(factor * outputs_[0], outputs_[1]);
    if (column.is_angle)
      own.value = own.mean + std::remainder(own.value - own.mean, 2 * std::numbers::pi);
    if (unknowns_ > 0) {
      add_gradient(column.reading, 0, factor, &out_.gradients(at, 0));
      add_gradient(column.reading, 1, 1, &out_.spread_gradients(at, 0));
      if (column.is_delayed && !is_before_start(event.time))
        add_gradient(column.reading, 2, factor * rate_of(column, event.column),
                     &out_.gradients(at, 0));
    }
    if (pass_.level > 0 && pass_.random == nullptr) assimilate(event, factor, memory);
    if (column.sum >= 0) {
      solver_.state()(column.sum) = 0;
      solver_.sensitivities.row(column.sum).setZero();
      if (filters_) covariance_.row(column.sum).setZero(), covariance_.col(column.sum).setZero();
    }
    return std::isnan(own.value) || std::isfinite(own.mean + own.spread + own.doubt);
  }

  void assimilate(const Event& event, double factor, Memory* memory) {
    const int at = event.row * width_ + event.column;
    Reading& own = out_.readings[at];
    if (filters_) {
      observation_.setZero();
      for (const Tape::Entry& entry : columns_[event.column].reading.jacobian) {
        if (entry.output == 0 && entry.argument < n_)
          observation_(entry.argument) = factor * entry.derivative;
      }
      cross_.noalias() = observation_.lazyProduct(covariance_);
      if (memory != nullptr)
        *memory = {std::move(memory->transition), observation_, cross_, RowVectorXd::Zero(n_)};
    }
    if (std::isnan(own.value)) return;
    const ColumnNoise& noise = (*pass_.noise)[event.column];
    own.doubt =
        filters_ ? std::max(0.0, cross_.dot(observation_)) : pass_.frozen->readings[at].doubt;
    const double innovation = noise.innovation(own);
    if (filters_) {
      const double variance = own.doubt + noise.variance(own);
      out_.gains.row(at) = cross_ / variance;
      covariance_.noalias() -= out_.gains.row(at).transpose().lazyProduct(cross_);
      if (memory != nullptr)
        std::tie(memory->gain, memory->pull) = std::pair(out_.gains.row(at), innovation / variance);
    }
    const auto gain = (filters_ ? out_ : *pass_.frozen).gains.row(at).transpose();
    solver_.state() += innovation * gain;
    sensitivities().noalias() -= gain.lazyProduct(out_.gradients.row(at));
  }

  void smooth(const std::vector<Event>& all, const std::vector<Memory>& memories) {
    out_.states = out_.filtered;
    out_.cleaned = RowMatrix::NullaryExpr(
        run_.count, width_, [&](auto row, auto c) { return out_.readings[row * width_ + c].mean; });
    RowVectorXd adjoint = RowVectorXd::Zero(n_);
    for (auto k = std::ssize(memories) - 1; k >= 0; --k) {
      const Memory& own = memories[k];
      const auto [time, row, c] = all[k];
      if (c < 0) {
        out_.states.row(row) += adjoint.lazyProduct(out_.covariances[row]);
      } else {
        if (columns_[c].sum >= 0) adjoint(columns_[c].sum) = 0;
        adjoint += (own.pull - own.gain.dot(adjoint)) * own.observation;
        out_.cleaned(row, c) += own.cross.dot(adjoint);
      }
      if (own.transition.size() > 0) adjoint = adjoint.lazyProduct(own.transition).eval();
    }
  }

  const MeasuredSystem& system_;
  const Proportions& sizes_;
  const Measurements& rows_;
  const Range run_;
  const Pass& pass_;
  Trajectory& out_;
  const int n_, width_, parameters_, unknowns_;
  const bool filters_, keeps_all_;
  SensitivitySolver solver_;
  std::vector<MeasuredSystem::Column> columns_;
  double first_time_ = 0;
  std::array<double, 3> outputs_{};
  RowMatrix covariance_, room_;
  RowVectorXd observation_, cross_;
  VectorXd last_rates_;
};

}  // namespace

Trajectory::Trajectory(const MeasuredSystem& system, const Proportions& sizes,
                       const Measurements& rows, Range run, const Pass& pass) {
  is_finite = Runner(system, sizes, rows, run, pass, *this).run();
}

}  // namespace nearflow
