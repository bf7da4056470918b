// A structural time series: a linear state that noise drives, seen directly and through waves.
#include "models/structural.hpp"

namespace nearflow {

using Eigen::MatrixXd;

Structural::Structural(int n, Scaling of_columns)
    : transition(MatrixXd::Identity(n, n)),
      process_noise(MatrixXd::Zero(n, n)),
      direct(MatrixXd::Zero(std::ssize(of_columns.std), n)),
      angles(0, n),
      amplitudes(direct.rows(), 0),
      size(MatrixXd::Zero(1, n)),
      scaling(std::move(of_columns)) {}

MatrixXd Structural::waves(const MatrixXd& states) const {
  // A size that has grown this far stands for any larger one.
  constexpr double kMostLogSize = 10;
  const MatrixXd phases = angles * states;
  const MatrixXd sizes = size * states;
  MatrixXd all(2 * phases.rows(), phases.cols());
  for (int i = 0; i < all.cols(); ++i) {
    const double own = std::exp(std::min(sizes(i), kMostLogSize));
    for (int k = 0; k < phases.rows(); ++k) {
      all(2 * k, i) = own * std::cos(phases(k, i));
      all(2 * k + 1, i) = own * std::sin(phases(k, i));
    }
  }
  return all;
}

Points Structural::observe(const MatrixXd& states) const {
  MatrixXd seen = direct * states;
  seen.noalias() += amplitudes * waves(states);
  for (int i = 0; i < seen.size() && bend; ++i)
    seen(i) = bend(seen(i), static_cast<int>(i % seen.rows()));
  return scaling.restore({static_cast<int>(seen.rows()), {seen.data(), seen.data() + seen.size()}});
}

Points Structural::run(const Points& starts, int steps, double noise, Random random) const {
  const auto runs = static_cast<int>(starts.size());
  MatrixXd states = MatrixXd::Map(starts.values.data(), starts.dimension, runs);
  Points all = Points::zeros(std::size_t(runs) * steps, static_cast<int>(direct.rows()));
  for (int step = 0; step < steps; ++step) {
    states = transition * states;
    if (noise > 0) {
      MatrixXd draws(process_noise.cols(), runs);
      for (double& draw : draws.reshaped()) draw = noise * random.normal();
      states.noalias() += process_noise * draws;
    }
    const Points seen = observe(states);
    for (int run = 0; run < runs; ++run)
      std::ranges::copy(seen[run], all[std::size_t(run) * steps + step].begin());
  }
  return all;
}

namespace {

void for_each_matrix(auto& model, const auto& visit) {
  visit("transition", model.transition);
  visit("kicks", model.process_noise);
  visit("direct", model.direct);
  visit("angles", model.angles);
  visit("amplitudes", model.amplitudes);
  visit("size", model.size);
}

}  // namespace

Record Structural::to_record() const {
  Record record;
  for_each_matrix(*this, [&](const char* name, const RowMatrix& own) {
    if (own.size() > 0)
      record.put(name, extents(own.rows(), own.cols()), {own.data(), own.data() + own.size()});
  });
  record.put("mean", scaling.mean);
  record.put("std", scaling.std);
  return record;
}

Structural Structural::from_record(const Record& record, std::size_t n, std::size_t columns) {
  Structural model(static_cast<int>(n),
                   {record.finite("mean", {columns}), record.finite("std", {columns})});
  if (record.arrays.contains("angles")) {
    model.angles.resize(std::ssize(record.values("angles")) / model.size.cols(), model.size.cols());
    model.amplitudes.resize(model.direct.rows(), 2 * model.angles.rows());
  }
  for_each_matrix(model, [&](const char* name, MatrixXd& own) {
    if (own.size() > 0)
      own = RowMatrix::Map(record.finite(name, extents(own.rows(), own.cols())).data(), own.rows(),
                           own.cols());
  });
  return model;
}

}  // namespace nearflow
