#pragma once

#include "core/series.hpp"
#include "dynamics/expression.hpp"
#include "dynamics/flow.hpp"

namespace nearflow {

/// KnownDynamics as a flow or a map, which sees (u - mean) / std where it has a scaling.
class KnownDynamics : public Dynamics {
 public:
  KnownDynamics(const std::vector<std::string>& variables, const std::vector<std::string>& texts,
                double interval = 0, Scaling scaling = {})
      : interval_(interval), scaling_(std::move(scaling)) {
    std::vector<Expression> parsed;
    parsed.reserve(texts.size());
    for (const std::string& text : texts) parsed.push_back(parse_expression(text, variables, {}));
    field_ = make_expression_field(parsed);
    scaling_.mean.resize(texts.size(), 0);
    scaling_.std.resize(texts.size(), 1);
  }

  static KnownDynamics henon(double interval = 1) {
    return {{"x", "y"}, {"1 - 1.4*x^2 + y", "0.3*x"}, interval};
  }
  static KnownDynamics lorenz(const Scaling& scaling = {}) {
    return {{"x", "y", "z"}, {"10*(y - x)", "x*(28 - z) - y", "x*y - 8/3*z"}, 0, scaling};
  }

  int dimension() const override { return field_->dimension(); }
  double map_interval() const override { return interval_; }

  void evaluate(const double* in, double* out, int tangents, int lanes) const override {
    const int size = dimension() * kBlock;
    std::vector<double> own(in, in + (1 + tangents) * size);
    for (int i = 0; i < std::ssize(own); ++i)
      own[i] =
          own[i] * scaling_.std[i % size / kBlock] + (i < size ? scaling_.mean[i / kBlock] : 0);
    field_->evaluate(own.data(), out, tangents, lanes);
    for (int i = 0; i < std::ssize(own); ++i)
      out[i] = (out[i] - (i < size && is_map() ? scaling_.mean[i / kBlock] : 0)) /
               scaling_.std[i % size / kBlock];
  }

  /// One run, after as many samples that are thrown away.
  Series orbit(const std::vector<double>& start, int samples, double dt) const {
    const Points all = sample_flow(*this, {dimension(), start},
                                   {2 * samples, dt, {1e-10, 1e-12, 100'000'000}, 1e9}, Executor());
    return Series::of_equal_runs(all.part({samples, samples}), samples);
  }

 private:
  std::unique_ptr<Dynamics> field_;
  double interval_;
  Scaling scaling_;
};

}  // namespace nearflow
