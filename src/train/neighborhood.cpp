// The paper's method: the model must move each centre's neighbours as the data does.
#include <fmt/format.h>

#include <cmath>

#include "core/statistics.hpp"
#include "dynamics/grid/grid_dynamics.hpp"
#include "train/method.hpp"
#include "train/patches.hpp"

namespace nearflow {
namespace {

struct NeighborhoodOptions {
  int neighbors, list_cap;
  double lambda, inner_radius, fraction, guard;
  std::string estimator;
};

class Neighborhood : public Method {
 public:
  Neighborhood(const TrainingSettings& settings, const TrainingData& data)
      : Method(settings, data) {
    const auto& options = std::any_cast<const NeighborhoodOptions&>(settings.options);
    cap_ = options.list_cap;
    const int neighbors = options.neighbors;
    const bool has_patches = shape_.radius > 0;
    if (has_patches) {
      loss_.lambda_step = compare_patches() * options.lambda;
      loss_.set_size = neighbors;
    } else {
      loss_.neighbors = neighbors;
      loss_.lambda_neighborhood = options.lambda;
    }
    loss_.estimator = options.estimator == "biased" ? Estimator::kBiased : Estimator::kPrinted;
    loss_.guard = options.guard * std::max(1.0, std::sqrt(data.dimension() / 6.0));
    centres_ = settings.batch / (neighbors + 1);
    if (centres_ == 0 || neighbors > cap_) {
      throw SettingError(
          "method.neighbors",
          fmt::format("{} neighbours need train.batch of at least {} and list_cap of at least {}",
                      neighbors, neighbors + 1, neighbors));
    }

    const double fraction = options.fraction;
    const double inner = options.inner_radius * mean(data.noise);
    const std::optional<Annulus> annulus =
        *data.annulus.get(fmt::format("{} {} {}", fraction, inner, loss_.patch), [&] {
          return std::make_shared<std::optional<Annulus>>(Annulus::holding(
              fraction, inner,
              has_patches ? patches_of(data.train.points, loss_.patch) : data.train.points,
              data.seed));
        });
    if (!annulus) {
      throw SettingError(
          "noise", fmt::format("impossible annulus: at noise {} its inner radius is {:.3g}, and "
                               "under {:g}% of the points lie that far from a centre. Lower the "
                               "noise, or methods.neighborhood.inner_radius or fraction",
                               data.noise[0], inner, 100 * fraction));
    }
    annulus_ = *annulus;
    const double expected =
        fraction *
        (has_patches
             ? batch_size_ * data.grid.sites()
             : static_cast<double>(std::min(train_starts_.size(), validation_starts_.size())));
    if (expected < neighbors) {
      throw SettingError("method.neighbors",
                         fmt::format("impossible annulus: it holds {:.3g} points on average, too "
                                     "few for {} neighbours. Use more data or a larger fraction",
                                     expected, neighbors));
    }
    if (annulus_.outer >= loss_.guard) {
      throw SettingError(
          "method.guard",
          fmt::format("impossible annulus: its outer radius, {:.3g}, is past the blow-up guard",
                      annulus_.outer));
    }
  }

  void prepare(const Executor& executor) override {
    if (loss_.patch > 0) return;
    const std::string key =
        fmt::format("{} {} {} {}", annulus_.inner, annulus_.outer, cap_, loss_.horizon);
    lists_ = data_.neighbor_lists.get(key, [&] {
      const AnnulusSearch search(data_.train.points, train_starts_, annulus_, data_.seed);
      return std::make_shared<NeighborLists>(search, train_starts_, cap_, executor);
    });
  }

  Batch training_batch(Random random) const override {
    if (loss_.patch > 0) return Method::training_batch(random);
    return draw(train_starts_, random, [&](std::size_t i) {
      return std::vector((*lists_)[i].begin(), (*lists_)[i].end());
    });
  }

  Batch validation_batch(Random random) const override {
    if (loss_.patch > 0) return Method::validation_batch(random);
    const AnnulusSearch search(data_.validation.points, validation_starts_, annulus_, data_.seed);
    return draw(validation_starts_, random,
                [&](std::size_t i) { return search.sample(validation_starts_[i], cap_); });
  }

 private:
  void add_patches(Batch& batch, const Series& series, Random& random) const override {
    add_neighboring_patches(batch, series, data_.grid, loss_.patch, annulus_, centres_,
                            loss_.set_size, random);
  }

  /// Centres with too few neighbours are passed over.
  template <class ListOf>
  Batch draw(const std::vector<std::uint32_t>& starts, Random& random,
             const ListOf& list_of) const {
    Batch batch;
    for (long tried = 0; batch.size() < centres_; ++tried) {
      if (tried > 1000L * centres_) {
        throw std::runtime_error(
            fmt::format("hardly any annulus holds {} neighbours", loss_.neighbors));
      }
      const std::size_t i = random.below(starts.size());
      std::vector<std::uint32_t> list = list_of(i);
      if (std::ssize(list) < loss_.neighbors) continue;
      shuffle_front(list, loss_.neighbors, random);
      batch.centres.push_back(starts[i]);
      batch.neighbors.insert(batch.neighbors.end(), list.begin(), list.begin() + loss_.neighbors);
    }
    return batch;
  }

  int cap_;
  int centres_ = 0;
  Annulus annulus_;
  std::shared_ptr<const NeighborLists> lists_;
};

double neighborhood_cost(const TrainingSettings& settings, int dimension) {
  const double neighbors = std::any_cast<NeighborhoodOptions>(settings.options).neighbors;
  const double rows = std::min(dimension * (2 + dimension / 4.0), 2 * neighbors) + 1;
  return (1.5 * rows / (neighbors + 1) + 0.002 * neighbors) * rollout_cost(settings, dimension);
}

}  // namespace

MethodInfo neighborhood_method() {
  using O = NeighborhoodOptions;
  return describe_method<Neighborhood, O>("neighborhood",
                                          {{"neighbors", &O::neighbors, 2, 256},
                                           {"lambda", &O::lambda, 0, 1e9},
                                           {"estimator", &O::estimator, {"printed", "biased"}},
                                           {"inner_radius", &O::inner_radius, 0, 1000},
                                           {"fraction", &O::fraction, 1e-4, 0.9},
                                           {"list_cap", &O::list_cap, 2, 4096},
                                           {"guard", &O::guard, 0.1, 100}},
                                          {"neighbors", "lambda"}, neighborhood_cost);
}

}  // namespace nearflow
