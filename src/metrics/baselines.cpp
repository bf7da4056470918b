// Two forecasters that learn nothing.
#include "metrics/baselines.hpp"

#include "core/tree.hpp"

namespace nearflow {
namespace {

Points stand_still(const Points& starts, const std::vector<int>& rows) {
  Points states(starts.dimension, {});
  for (std::size_t i = 0; i < starts.size() * rows.size(); ++i)
    states.push_back(starts[i / rows.size()]);
  return states;
}

/// Lorenz's method of analogues: it repeats what followed the nearest state of the past, and looks
/// anew where that run ends.
class Analogues {
 public:
  Analogues(const Dataset& data, const Series& past)
      : data_(data), past_(past), tree_(with_futures()) {
    for (const Range& run : past.runs) after_end_.push_back(nearest(past.points[run.end() - 1]));
  }

  Points forecast(const Points& starts, const std::vector<int>& rows) const {
    const Points from = data_.scaling.standardise(starts);
    Points states(starts.dimension, {});
    for (std::size_t i = 0; i < from.size(); ++i) {
      Place place = nearest(from[i]);
      int done = 0;
      for (const int row : rows) {
        while (row - done >= past_.runs[place.run].end() - place.row) {
          done += past_.runs[place.run].end() - 1 - place.row;
          place = after_end_[place.run];
        }
        states.push_back(past_.points[place.row + row - done]);
      }
    }
    return data_.scaling.restore(states);
  }

 private:
  struct Place {
    int run, row;
  };

  /// The phase of a drive counts too.
  Points comparable(Points states) const {
    return Cycles{data_.cycles.periods}.in_units(data_.scaling.std).comparable(std::move(states));
  }
  Points with_futures() {
    Points states(past_.points.dimension, {});
    for (int run = 0; run < std::ssize(past_.runs); ++run) {
      const Range own = past_.runs[run];
      for (int row = own.first; row < own.first + own.count * 3 / 4; ++row) {
        places_.push_back({run, row});
        states.push_back(past_.points[row]);
      }
    }
    return comparable(states);
  }
  Place nearest(std::span<const double> state) const {
    const Points point(past_.points.dimension, {state.begin(), state.end()});
    return places_[tree_.nearest(comparable(point)[0], 1).at(0)];
  }

  const Dataset& data_;
  const Series& past_;
  std::vector<Place> places_;
  const PointTree tree_;
  std::vector<Place> after_end_;
};

}  // namespace

std::array<Record, 2> score_baselines(Scoring scoring, const Series& train) {
  const Analogues analogues(scoring.truth.data, train);
  const std::array<Remembering, 2> forecasters{
      {{1, false, stand_still}, {1, false, std::bind_front(&Analogues::forecast, &analogues)}}};
  std::array<Record, 2> scores;
  scoring.model = nullptr;
  for (std::size_t i = 0; i < scores.size(); ++i) {
    scoring.forecaster = &forecasters[i];
    scores[i] = score(scoring);
  }
  if (scoring.system == nullptr) return scores;
  // Standing still is the zero field, or the identity map.
  double rates = 0;
  for (const double exponent : scoring.truth.spectrum) rates += std::abs(exponent);
  scores[0].put("lyapunov_mae", rates / static_cast<double>(scoring.truth.spectrum.size()));
  scores[0].put("field_error", 1);
  if (!scoring.truth.data.is_map) scores[0].put("jacobian_error", 1);
  return scores;
}

}  // namespace nearflow
