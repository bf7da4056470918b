// A delay network as a stored map.
#include "models/delay_map.hpp"

#include "core/error.hpp"
#include "models/delay_network.hpp"

namespace nearflow {
namespace {

/// Calls visit(name, matrix) for each stored part of the weights.
void for_each_part(const DelayShape& shape, auto& weights, const auto& visit) {
  visit("linear", shape.linear(weights));
  visit("outer", shape.outer(weights));
  visit("first", shape.first(weights));
  visit("second", shape.second(weights));
}

class DelayMap : public LearntModel {
 public:
  DelayMap(const DelayShape& shape, Eigen::VectorXd weights, double interval)
      : shape_(shape), weights_(std::move(weights)), interval_(interval) {}

  int dimension() const override { return shape_.window() - 1; }
  double map_interval() const override { return interval_; }
  Range inputs() const override {
    return {dimension() - shape_.channels + shape_.outputs, shape_.channels - shape_.outputs};
  }

  void evaluate(const double* in, double* out, int tangents, int /*lanes*/) const override {
    const int n = dimension();
    const int kept = n - shape_.channels;
    RowMatrix windows = RowMatrix::Ones(kBlock, n + 1);
    windows.leftCols(n) = Eigen::MatrixXd::Map(in, kBlock, n);
    const DelayPass pass(shape_, weights_, windows, tangents > 0);
    for (int t = 0; t <= tangents; ++t) {
      const auto before = Eigen::MatrixXd::Map(in + t * n * kBlock, kBlock, n);
      auto after = Eigen::MatrixXd::Map(out + t * n * kBlock, kBlock, n);
      after.leftCols(kept) = before.rightCols(kept);
      after.rightCols(inputs().count) = before.rightCols(inputs().count) * (t == 0 ? 1 : 0);
      for (int c = 0; c < shape_.outputs; ++c) {
        if (t == 0) after.col(kept + c) = pass.values.col(c);
        if (t > 0)
          after.col(kept + c) = pass.jacobians[c].leftCols(n).cwiseProduct(before).rowwise().sum();
      }
    }
  }

  Record to_record() const override {
    Record record{{}, {{"kind", "map"}}};
    for_each_part(shape_, weights_, [&](const char* name, const auto& part) {
      record.put(name, extents(part.rows(), part.cols()), {part.data(), part.data() + part.size()});
    });
    record.put("lags", shape_.lags);
    record.put("dt", interval_);
    return record;
  }

  std::shared_ptr<const LearntModel> sped_up(double factor) const override {
    return std::make_shared<DelayMap>(shape_, weights_, interval_ / factor);
  }

  std::pair<DelayShape, Eigen::VectorXd> parts() const { return {shape_, weights_}; }

 private:
  DelayShape shape_;
  Eigen::VectorXd weights_;
  double interval_;
};

}  // namespace

std::shared_ptr<const LearntModel> delay_map(const DelayShape& shape,
                                             std::span<const double> weights, double interval) {
  return std::make_shared<DelayMap>(
      shape, Eigen::VectorXd::Map(weights.data(), std::ssize(weights)), interval);
}

std::pair<DelayShape, Eigen::VectorXd> parts_of_map(const LearntModel& model) {
  const auto* map = dynamic_cast<const DelayMap*>(&model);
  if (map == nullptr) throw InputError("the fit's map.h5 holds another kind of model");
  return map->parts();
}

std::shared_ptr<const LearntModel> read_delay_map(const Record& record) {
  constexpr std::size_t kMostUnits = 1024;
  const auto rows = [&](const char* name) {
    const std::vector<std::size_t>& shape = record.array(name).shape;
    return shape.empty() ? 0 : static_cast<int>(std::min(shape[0], kMostUnits));
  };
  const auto n = static_cast<double>(record.values("mean").size());
  const double lags = record.finite("lags", {})[0];
  const double interval = record.finite("dt", {})[0];
  if (n > kMaxDimension || lags < 1 || lags != std::floor(lags) || std::fmod(n, lags) != 0 ||
      rows("linear") < 1 || rows("linear") > n / lags || interval <= 0)
    throw StorageError(
        "a map needs a positive 'dt', and 'lags' samples of its outputs and inputs in a state of "
        "at most 40 numbers");
  if (record.text_or("activation", "tanh") != "tanh")
    throw StorageError("a map's activation is tanh, not '" + record.text("activation") + "'");
  const DelayShape shape{rows("linear"), static_cast<int>(n / lags), static_cast<int>(lags),
                         rows("first"), rows("second")};
  Eigen::VectorXd weights(shape.size());
  for_each_part(shape, weights, [&](const char* name, auto part) {
    std::ranges::copy(record.finite(name, extents(part.rows(), part.cols())), part.data());
  });
  return std::make_shared<DelayMap>(shape, weights, interval);
}

}  // namespace nearflow
