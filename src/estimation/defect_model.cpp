// The banded whitener. Runs share nothing but the weights, so groups of them are solved side by
// side.
#include "estimation/defect_model.hpp"

#include <algorithm>
#include <functional>
#include <optional>

#include "estimation/likelihood.hpp"

namespace nearflow {

namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

/// Some whole runs.
struct Segment {
  Range samples;
  Series data, states;
};

/// They depend on the data alone, so sums have the same bits on any number of threads.
std::vector<Segment> segments_of(const Series& data, const Series& states) {
  const std::size_t size = data.points.size();
  const std::size_t least =
      std::max<std::size_t>(kValuesOfSegment / data.points.dimension, size / 9);
  std::vector<Range> ranges;
  for (const Range& run : data.runs) {
    if (ranges.empty() || (std::cmp_greater_equal(ranges.back().count, least) &&
                           2 * (size - run.first) >= least && run.count > kMaxDimension))
      ranges.push_back({run.first, 0});
    ranges.back().count += run.count;
  }
  std::vector<Segment> segments;
  segments.reserve(ranges.size());
  for (const Range& own : ranges) segments.push_back({own, data.part(own), states.part(own)});
  return segments;
}

class BandedWhitener : public Whitener {
 public:
  BandedWhitener(const DefectModel& model, std::shared_ptr<const std::vector<Segment>> segments,
                 const VectorXd& weights, Noise noise, const Executor& executor)
      : model_(model),
        segments_(std::move(segments)),
        weights_(static_cast<int>(weights.size())),
        noise_(std::move(noise)),
        executor_(executor),
        parts_(segments_->size()) {
    executor.for_each(static_cast<int>(parts_.size()), [&](int k) {
      const Segment& own = (*segments_)[k];
      parts_[k].local = model.linearise(weights, own.states);
      parts_[k].likelihood =
          std::make_unique<Likelihood>(*parts_[k].local, own.data, own.states, noise_);
    });
    for (const Part& part : parts_) {
      squares += part.likelihood->whitened.squaredNorm();
      deviance += part.likelihood->deviance;
      defects += static_cast<int>(part.likelihood->whitened.size());
      missing += static_cast<int>(part.likelihood->is_missing.count());
      bandwidth = part.likelihood->factor.bandwidth();
    }
  }

  NormalEquations normal_equations(bool through_covariance) override {
    const RowMatrix gram = sum([&](int k) {
      Part& own = parts_[k];
      RowMatrix sums =
          whitened_gram(own.likelihood->factor, own.likelihood->residuals, weights_,
                        std::bind_front(&Linearised::weight_jacobian, own.local.get()));
      if (through_covariance)
        sums.row(weights_).head(weights_) +=
            own.local->jacobian_gradient(own.posterior().jacobian_factors(own.local->defects));
      return sums;
    });
    NormalEquations here{gram.topLeftCorner(weights_, weights_),
                         -gram.row(weights_).head(weights_)};
    // Weights that the data cannot tell apart leave it singular.
    here.curvature.diagonal() = here.curvature.diagonal().array() * (1 + 1e-12) + 1e-12;
    return here;
  }

  VectorXd projected_change(const VectorXd& weights) const override {
    return sum([&](int k) {
      const Part& own = parts_[k];
      return own.local->value_gradient(own.likelihood->factor.solve(
          model_.values(weights, (*segments_)[k].states) - own.local->defects.values));
    });
  }

  std::unique_ptr<Whitener> with_weights(const VectorXd& weights) const override {
    return std::make_unique<BandedWhitener>(model_, segments_, weights, noise_, executor_);
  }

  double deviance_under(const Noise& noise) const override {
    return sum([&](int k) {
      const Segment& own = (*segments_)[k];
      return Likelihood(*parts_[k].local, own.data, own.states, noise).deviance;
    });
  }

  void move(Series& states, double share) override {
    // In standard deviations of the data. No linearisation holds further.
    constexpr double kLongestMove = 0.5;
    executor_.for_each(static_cast<int>(parts_.size()), [&](int k) {
      const VectorXd step = share * parts_[k].likelihood->state_step();
      if (step.allFinite())
        VectorXd::Map(states.points[(*segments_)[k].samples.first].data(), step.size()) +=
            step.cwiseMax(-kLongestMove).cwiseMin(kLongestMove);
    });
  }

  NoiseRatios noise_ratios() override {
    const MatrixXd sums = sum([&](int k) {
      Part& own = parts_[k];
      return own.posterior().noise_sums(own.local->defects, *own.likelihood, noise_.outputs());
    });
    const auto ratio = [](double found, double due) {
      return due > 0 && found >= 0 ? found / due : 1;
    };
    NoiseRatios ratios;
    for (const auto& own : sums.colwise()) {
      ratios.measurement.push_back(ratio(own(0), own(1)));
      ratios.process.push_back(ratio(own(2), own(3)));
    }
    return ratios;
  }

 private:
  struct Part {
    const Posterior& posterior() {
      return cached ? *cached : cached.emplace(local->defects, *likelihood);
    }

    std::unique_ptr<Linearised> local;
    std::unique_ptr<Likelihood> likelihood;
    std::optional<Posterior> cached;
  };

  template <class Term>
  std::invoke_result_t<Term, int> sum(const Term& term) const {
    std::vector<std::invoke_result_t<Term, int>> terms(parts_.size());
    executor_.for_each(static_cast<int>(terms.size()), [&](int k) { terms[k] = term(k); });
    for (std::size_t k = 1; k < terms.size(); ++k) terms[0] += terms[k];
    return std::move(terms[0]);
  }

  const DefectModel& model_;
  const std::shared_ptr<const std::vector<Segment>> segments_;
  const int weights_;
  const Noise noise_;
  const Executor& executor_;
  std::vector<Part> parts_;
};

}  // namespace

std::unique_ptr<Whitener> DefectModel::whitener(const Series& data, const JointEstimate& at,
                                                bool /*for_weights*/,
                                                const Executor& executor) const {
  if (data.runs.empty()) return {};
  return std::make_unique<BandedWhitener>(
      *this, std::make_shared<std::vector<Segment>>(segments_of(data, at.states)), at.weights,
      at.noise, executor);
}

MatrixXd DefectModel::covariance_of_last(const Series& data, const JointEstimate& at,
                                         int count) const {
  const Noise& noise = at.noise;
  const Likelihood likelihood(*linearise(at.weights, at.states), data, at.states, noise);
  const Defects& weighted = likelihood.weighted;
  const int first = static_cast<int>(likelihood.innovations.size()) - count;
  const int channels = data.points.dimension;
  const std::vector<double> correlations = noise.correlations();
  MatrixXd prior = MatrixXd::Zero(count, count);
  MatrixXd explained(weighted.jacobian.rows(), count);
  for (int j = 0; j < count; ++j) {
    explained.col(j) =
        likelihood.factor.whiten(VectorXd::NullaryExpr(explained.rows(), [&](Eigen::Index i) {
          const int k = first + j - weighted.first[i];
          return k >= 0 && k < weighted.jacobian.cols() ? weighted.jacobian(i, k) : 0;
        }));
    const int c = (first + j) % channels;
    if (c >= noise.outputs()) continue;
    for (int lag = 0, k = j; lag < std::ssize(correlations) && k >= 0; ++lag, k -= channels) {
      const bool seen = !likelihood.is_missing(first + j) && !likelihood.is_missing(first + k);
      prior(j, k) = prior(k, j) =
          seen ? correlations[lag] *
                     std::pow(noise.deviation(c, at.states.points.values[first + j]), 2)
               : (lag == 0 ? std::pow(noise.stand_in, 2) : 0);
    }
  }
  return prior - explained.transpose() * explained;
}

}  // namespace nearflow
