// The whitener in strips. One draw of the noises stands for the traces of MacKay's fixed point
// (Hutchinson 1990).
#include "estimation/grid/grid_model.hpp"

#include <algorithm>
#include <cmath>

#include "estimation/grid/spectral_prior.hpp"

namespace nearflow {

namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

auto vector_of(auto& points) {
  return VectorXd::Map(points.values.data(), std::ssize(points.values));
}

Points typical_of(const Points& states) {
  constexpr std::size_t kMostValues = 4000;
  const std::size_t rows = std::clamp<std::size_t>(kMostValues / states.dimension, 2, 6);
  const std::size_t stride = divide_up(states.size(), rows);
  return states.every(stride, stride / 2);
}

Points random_signs(std::size_t count, int size, Random random) {
  constexpr int kBits = 24;
  Points signs = Points::zeros(count, size);
  for (std::size_t i = 0, bits = 0; i < signs.values.size(); ++i, bits >>= 1U) {
    if (i % kBits == 0) bits = random.below(1U << kBits);
    signs.values[i] = (bits & 1U) != 0 ? 1 : -1;
  }
  return signs;
}

}  // namespace

class GridModel::InStrips : public Whitener {
 public:
  /// What does not change with the weights, since C is held.
  struct Linearisation {
    GridStepper stepper;
    GridDefects defects;
    Points innovations = {}, deviations = {};
    std::vector<double> process = {};
    std::optional<Strips> strips = {};
  };

  InStrips(const GridModel& model, std::shared_ptr<const Linearisation> local, Points residuals)
      : model_(model), local_(std::move(local)), residuals_(std::move(residuals)) {
    const Strips& strips = *local_->strips;
    defects = static_cast<int>(strips.count());
    squares = strips.squares(residuals_);
    deviance = squares + strips.log_determinant();
  }

  /// Of each value in a step.
  static std::vector<double> process_of(const GridModel& model, const GridDefects& defects,
                                        const Noise& noise) {
    std::vector<double> process;
    for (int site = 0; site < defects.grid.sites(); ++site) {
      // What lies past an edge is wrong by the whole signal, and in the same way for many steps.
      // That would bias the weights, long before it harms the states.
      const double doubt =
          (defects.weights > 0 ? 60 : 4) * defects.footprint.doubt(defects.grid.place(site));
      for (int c = 0; c < noise.outputs(); ++c)
        process.push_back(std::hypot(noise.process[c], doubt * model.spreads_[c]));
    }
    return process;
  }

  NormalEquations normal_equations(bool /*through_covariance*/) override {
    const int size = local_->defects.weights;
    const RowMatrix gram = local_->strips->gram(residuals_);
    NormalEquations here{gram.topLeftCorner(size, size), gram.row(size).head(size)};
    // Weights that count only together leave it singular.
    here.curvature.diagonal() = here.curvature.diagonal().array() * (1 + 1e-11) + 1e-200;
    return here;
  }

  std::unique_ptr<Whitener> with_weights(const VectorXd& weights) const override {
    const GridDefects& before = local_->defects;
    const Points& states = model_.now_.states.points;
    Points residuals =
        images_of(states, before.starts, local_->stepper.with(model_.now_.form.with(weights)),
                  model_.executor_);
    for (std::size_t t = 0; t < residuals.size(); ++t) {
      for (int i = 0; i < residuals.dimension; ++i)
        residuals[t][i] = residuals_[t][i] + states[before.starts[t] + 1][i] - residuals[t][i] -
                          before.values[t][i];
    }
    return std::make_unique<InStrips>(model_, local_, std::move(residuals));
  }

  /// Only its process noise counts.
  double deviance_under(const Noise& noise) const override {
    const Strips strips(local_->defects, local_->deviations,
                        process_of(model_, local_->defects, noise), model_.executor_);
    return strips.squares(residuals_) + strips.log_determinant();
  }

  void move(Series& states, double share) override {
    const std::vector<double>& spreads = model_.spreads_;
    const Points& pull = solutions().first.pull;
    for (std::size_t i = 0; i < pull.values.size();) {
      // No linearisation holds further than the signal's own spread.
      for (const double most : spreads)
        states.points.values[i] +=
            std::clamp(share * (local_->innovations.values[i] - pull.values[i]), -most, most),
            ++i;
    }
    shrink_modes(states.points, errors_, local_->defects.grid, model_.executor_);
  }

  NoiseRatios noise_ratios() override {
    const Movie& movie = model_.movie_;
    const std::size_t m = movie.grid.components;
    const std::vector<bool> inside = local_->defects.footprint.clear_sites(movie.grid);
    const auto ratios = [&](Points Strips::Solution::*part, const auto& counts) {
      const std::vector<double>& found = (solutions().first.*part).values;
      const std::vector<double>& drawn = (solutions().second.*part).values;
      std::vector<double> all(m);
      for (std::size_t c = 0; c < m; ++c) {
        std::array<double, 2> sums{1e-300, 1e-300};
        for (std::size_t i = c; i < found.size(); i += m) {
          if (counts(i)) sums = {sums[0] + found[i] * found[i], sums[1] + drawn[i] * drawn[i]};
        }
        all[c] = sums[0] / sums[1];
      }
      return all;
    };

    return {ratios(&Strips::Solution::pull,
                   [&](std::size_t i) { return !std::isnan(movie.values()[i]); }),
            ratios(&Strips::Solution::multipliers,
                   [&](std::size_t i) { return inside[i / m % inside.size()]; })};
  }

  /// Solves for the residuals that a draw of the noises alone would make. `errors` gets what the
  /// states would then be off by. Each is a sum over many signs, and so nearly normal.
  Strips::Solution solve_draw(int seed, bool with_stand_ins, Points& errors) const {
    const Points& deviations = local_->deviations;
    errors =
        random_signs(deviations.size(), deviations.dimension, Random(seed, Purpose::kShadow, 1));
    for (std::size_t i = 0; i < errors.values.size(); ++i)
      errors.values[i] *=
          with_stand_ins || !std::isnan(model_.movie_.values()[i]) ? deviations.values[i] : 0;
    Points residuals = local_->defects.times(errors, model_.executor_);
    const Points signs =
        random_signs(residuals.size(), residuals.dimension, Random(seed, Purpose::kShadow, 2));
    for (std::size_t i = 0; i < residuals.values.size();) {
      for (const double process : local_->process)
        residuals.values[i] += process * signs.values[i], ++i;
    }
    Strips::Solution drawn = local_->strips->solve(residuals);
    vector_of(errors) -= vector_of(drawn.pull);
    return drawn;
  }

 private:
  /// For the data, and for a draw.
  const std::pair<Strips::Solution, Strips::Solution>& solutions() {
    if (!solutions_)
      solutions_.emplace(local_->strips->solve(residuals_), solve_draw(0, false, errors_));
    return *solutions_;
  }

  const GridModel& model_;
  const std::shared_ptr<const Linearisation> local_;
  const Points residuals_;  ///< e + A (y - x)
  std::optional<std::pair<Strips::Solution, Strips::Solution>> solutions_;
  Points errors_;
};

GridEstimate::GridEstimate(GridSystem system, Points first, std::vector<double> measurement,
                           std::vector<double> process)
    : JointEstimate{system.weights,
                    {std::move(first), {}},
                    {std::move(measurement), std::move(process)}},
      form(std::move(system)) {
  noise.least_share = kLeastProcess;
  damping = 0;
}

GridModel::GridModel(const Movie& movie, GridEstimate& estimate, const Executor& executor)
    : movie_(movie),
      now_(estimate),
      executor_(executor),
      spreads_(component_scaling(movie.rows.points, movie.grid.components).std) {
  weight_groups = estimate.form.law->weight_groups;
  now_.form.grid = movie.grid;
  now_.states.runs = movie.rows.runs;
  now_.noise.least = spreads_;
  for (double& least : now_.noise.least) least *= 1e-6;
}

JointEstimator GridModel::estimator() const {
  // An iteration is dear, so the noises take long strides.
  return {*this,
          movie_.rows,
          now_,
          executor_,
          {.damping = {.attempts = 6, .least = 1e-2, .rise = 5, .fall = 3},
           .noise = {.most_step = 1, .most_gain = 32},
           .relaxation = 1,
           .slack = 1,
           .holds_covariance = true,
           .round = 1,
           .stalls = 1}};
}

std::optional<GridStepper> GridModel::stepper() const {
  constexpr int kMostSteps = 200;
  double tolerance = 3e-3;
  for (std::size_t c = 0; c < spreads_.size(); ++c)
    tolerance = std::min(tolerance, now_.noise.process[c] / spreads_[c] / 3);
  const auto field = std::make_shared<GridField>(now_.system());
  const Points typical = typical_of(now_.states.points);
  // Rough states can need far more steps than their smooth part does.
  tolerance = std::max(tolerance, 1e-6);
  while (tolerance < 0.1) {
    if (auto own = GridStepper::suited(field, movie_.dt, typical, tolerance,
                                       tolerance < 1e-3 ? kMostSteps / 8 : kMostSteps))
      return own;
    tolerance *= 10;
  }
  return {};
}

Footprint GridModel::footprint_of(const GridStepper& stepper) const {
  // An error of the Jacobian counts only as often as the states are wrong.
  double ratio = INFINITY;
  for (std::size_t c = 0; c < spreads_.size(); ++c)
    ratio = std::min(ratio, now_.noise.process[c] / now_.noise.measurement[c]);
  return {movie_, stepper, typical_of(now_.states.points), spreads_,
          std::clamp(ratio / 3, 5e-3, 3e-2)};
}

std::unique_ptr<Whitener> GridModel::whitener(const Series& data, const JointEstimate& at,
                                              bool for_weights, const Executor& executor) const {
  const std::optional<GridStepper> own = stepper();
  if (!own) return {};
  const Points& states = at.states.points;
  const std::shared_ptr<InStrips::Linearisation> local(
      new InStrips::Linearisation{*own,
                                  {movie_, states, *own, footprint_of(*own),
                                   for_weights ? static_cast<int>(at.weights.size()) : 0, executor},
                                  data.points,
                                  data.points});
  for (std::size_t i = 0; i < states.values.size();) {
    for (std::size_t c = 0; c < spreads_.size(); ++c, ++i) {
      // A missing value counts as seen where its state now is. That only damps its steps.
      const bool is_seen = !std::isnan(data.points.values[i]);
      const double noise = at.noise.measurement[c];
      local->innovations.values[i] = is_seen ? data.points.values[i] - states.values[i] : 0;
      local->deviations.values[i] =
          is_seen ? noise
                  : std::clamp(spreads_[c], 3 * noise, 100 * std::max(noise, at.noise.process[c]));
    }
  }
  Points residuals = local->defects.times(local->innovations, executor);
  vector_of(residuals) += vector_of(local->defects.values);
  if (!vector_of(residuals).allFinite()) return {};
  local->process = InStrips::process_of(*this, local->defects, at.noise);
  local->strips.emplace(local->defects, local->deviations, local->process, executor);
  return std::make_unique<InStrips>(*this, local, std::move(residuals));
}

Points GridModel::departures_at_end(int count) const {
  const auto here = whitener(movie_.rows, now_, false, executor_);
  Points departures(movie_.grid.size(), {});
  for (int member = 0; here && member < count; ++member) {
    Points errors;
    static_cast<InStrips&>(*here).solve_draw(1 + member, true, errors);
    departures.push_back(errors[errors.size() - 1]);
  }
  return departures;
}

Points GridModel::defects() const {
  const std::optional<GridStepper> own = stepper();
  if (!own) return {};
  const std::vector<std::uint32_t> starts = movie_.rows.window_starts(1);
  Points all = images_of(now_.states.points, starts, *own, executor_);
  for (std::size_t t = 0; t < starts.size(); ++t)
    std::ranges::transform(now_.states.points[starts[t] + 1], all[t], all[t].begin(), std::minus());
  return all;
}

std::vector<bool> GridModel::inside() const {
  const std::optional<GridStepper> own = stepper();
  return own ? footprint_of(*own).clear_sites(movie_.grid) : std::vector<bool>();
}

double GridModel::memory() const {
  constexpr double kArrays = 16;
  const std::optional<GridStepper> own = stepper();
  if (!own) return kArrays;
  const Footprint footprint = footprint_of(*own);
  return kArrays + Strips::memory(movie_.grid, footprint) +
         footprint.offsets[0].count * footprint.offsets[1].count * movie_.grid.components;
}

}  // namespace nearflow
