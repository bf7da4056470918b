// Short pieces of orbits with their derivatives, side by side.
#include "analysis/transport.hpp"

#include "dynamics/linearise.hpp"

namespace nearflow {

FlowSpec exact_flow(int stops, double interval) {
  constexpr int kMostStepsOfPiece = 2000;
  return {stops, interval, {1e-9, 1e-10, kMostStepsOfPiece + stops}, 1000, true, Scheme::kDop853};
}

Transported transport(const Dynamics& field, const Points& starts, double time,
                      const std::vector<int>& coordinates) {
  const int n = starts.dimension;
  const auto count = static_cast<int>(coordinates.size());
  Transported all{
      {n, std::vector<double>(starts.values.size(), NAN)},
      std::vector<Eigen::MatrixXd>(starts.size(), Eigen::MatrixXd::Constant(n, count, NAN))};
  for (int first = 0; first < static_cast<int>(starts.size()); first += kBlock) {
    const Range lanes{first, std::min(kBlock, static_cast<int>(starts.size()) - first)};
    BlockFlow flow(field, count, lanes.count);
    load_block(starts, lanes, flow.state());
    for (int k = 0; k < count; ++k)
      std::fill_n(flow.state() + ((1 + k) * n + coordinates[k]) * kBlock, lanes.count, 1.0);
    flow.observe([&](int lane, int stop) {
      const Eigen::Map<Eigen::MatrixXd, 0, Eigen::InnerStride<kBlock>> own(flow.state() + lane, n,
                                                                           1 + count);
      if (stop == 0) return;
      Eigen::VectorXd::Map(all.ends[first + lane].data(), n) = own.col(0);
      all.derivatives[first + lane] = own.rightCols(count);
    });
    BlockFlow::run({&flow, 1}, exact_flow(1, time), Executor());
  }
  return all;
}

}  // namespace nearflow
