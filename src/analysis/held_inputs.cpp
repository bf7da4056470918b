// A model with inputs as a family of systems, in which each input is a parameter.
#include "analysis/held_inputs.hpp"

#include "core/error.hpp"
#include "models/delay_map.hpp"
#include "models/equations_model.hpp"

namespace nearflow {
namespace {

class Restricted : public LearntModel {
 public:
  Restricted(std::shared_ptr<const Dynamics> whole, std::vector<int> kept, std::vector<double> base,
             std::vector<double> direction)
      : whole_(std::move(whole)),
        kept_(std::move(kept)),
        base_(std::move(base)),
        direction_(std::move(direction)) {
    if (!whole_->cycles.any()) return;
    for (const int c : kept_) cycles.periods.push_back(whole_->cycles.periods[c]);
    if (!direction_.empty()) cycles.periods.push_back(0);
  }

  int dimension() const override {
    return static_cast<int>(kept_.size()) + (direction_.empty() ? 0 : 1);
  }
  double map_interval() const override { return whole_->map_interval(); }
  Record to_record() const override {
    throw StorageError("a model whose inputs are held has no file");
  }
  std::shared_ptr<const LearntModel> sped_up(double /*factor*/) const override {
    throw StorageError("a model whose inputs are held has no other speed");
  }

  void evaluate(const double* in, double* out, int tangents, int lanes) const override {
    using Blocks = Eigen::Matrix<double, kBlock, Eigen::Dynamic>;
    const int n = dimension();
    const int wide = whole_->dimension();
    const auto own = Blocks::Map(in, kBlock, (1 + tangents) * n);
    auto result = Blocks::Map(out, kBlock, (1 + tangents) * n);
    Blocks given = Blocks::Zero(kBlock, (1 + tangents) * wide);
    Blocks found = given;
    given.leftCols(wide).rowwise() = Eigen::RowVectorXd::Map(base_.data(), wide);
    for (int t = 0; t <= tangents; ++t) {
      for (int c = 0; c < std::ssize(direction_); ++c)
        given.col(t * wide + c) += direction_[c] * own.col(t * n + n - 1);
      for (int k = 0; const int c : kept_) given.col(t * wide + c) = own.col(t * n + k++);
    }
    whole_->evaluate(given.data(), found.data(), tangents, lanes);
    for (int t = 0; t <= tangents; ++t) {
      if (!direction_.empty())
        result.col(t * n + n - 1) = (is_map() ? 1 : 0) * own.col(t * n + n - 1);
      for (int k = 0; const int c : kept_) result.col(t * n + k++) = found.col(t * wide + c);
    }
  }

 private:
  std::shared_ptr<const Dynamics> whole_;
  std::vector<int> kept_;
  std::vector<double> base_, direction_;
};

/// A delay map's window has the inputs at each lag.
int channels_of(const StoredModel& stored) {
  return equations_of(stored) == nullptr && stored.model->is_map()
             ? parts_of_map(*stored.model).first.channels
             : stored.model->dimension();
}

}  // namespace

std::vector<int> coordinates_beside_inputs(const StoredModel& stored) {
  const Range inputs = stored.model->inputs();
  const int channels = channels_of(stored);
  std::vector<int> kept = Range{0, stored.model->dimension()}.indices();
  std::erase_if(kept, [&](int c) {
    const int offset = c % channels - inputs.first % channels;
    return offset >= 0 && offset < inputs.count;
  });
  return kept;
}

std::shared_ptr<const LearntModel> restricted(std::shared_ptr<const Dynamics> whole,
                                              std::vector<int> kept, std::vector<double> base,
                                              std::vector<double> direction) {
  return std::make_shared<Restricted>(std::move(whole), std::move(kept), std::move(base),
                                      std::move(direction));
}

std::vector<double> at_inputs(const StoredModel& stored, const std::vector<double>& values) {
  std::vector<double> state(stored.model->dimension());
  const int channels = channels_of(stored);
  for (int c = 0; c < std::ssize(state); ++c) {
    const int input = c % channels - stored.model->inputs().first % channels;
    if (input >= 0 && input < std::ssize(values)) state[c] = stored.to_model(values[input], c);
  }
  return state;
}

StoredModel with_time_as_input(const StoredModel& stored) {
  const Equations* own = equations_of(stored);
  if (own == nullptr || !std::isinf(own->drive_period)) return stored;
  Equations system = *own;
  system.drive_period = 0;
  system.inputs.emplace_back("t");
  return model_of(system, stored.scaling, stored.dt);
}

StoredModel with_inputs_held(const StoredModel& stored, const std::vector<double>& values) {
  StoredModel held{{}, {}, stored.dt, {}};
  for (const int c : coordinates_beside_inputs(stored)) {
    held.scaling.mean.push_back(stored.scaling.mean[c]);
    held.scaling.std.push_back(stored.scaling.std[c]);
    held.variables.push_back(stored.variables[c]);
    if (!stored.transforms.empty()) held.transforms.push_back(stored.transforms[c]);
  }
  if (equations_of(stored) == nullptr) {
    held.model =
        restricted(stored.model, coordinates_beside_inputs(stored), at_inputs(stored, values));
    return held;
  }
  Equations system = *equations_of(stored);
  for (std::size_t k = 0; k < values.size(); ++k) system.parameters[system.inputs[k]] = values[k];
  system.inputs.clear();
  return model_of(system, held.scaling, stored.dt);
}

}  // namespace nearflow
