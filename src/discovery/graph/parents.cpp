// Each round screens all channels given the effects that are in, and weighs only the best in full.
#include "discovery/graph/parents.hpp"

#include <map>
#include <set>

#include "core/statistics.hpp"

namespace nearflow {

namespace {

using Eigen::ArrayXd;
using Eigen::MatrixXd;
using Eigen::VectorXd;

constexpr std::size_t kMostOwnParents = 16;
/// The sigmoids of a curve, half a standard deviation apart.
constexpr int kKnots = 7;

struct Effect {
  static constexpr int kLine = -1, kCurve = -2;
  int first, second;  ///< The second is another channel, or one of those two.
  auto operator<=>(const Effect&) const = default;
};
using Effects = std::set<Effect>;

std::set<int> channels_of(const Effects& effects) {
  std::set<int> all;
  for (const Effect& effect : effects)
    all.insert({effect.first, effect.second < 0 ? effect.first : effect.second});
  return all;
}

void append_columns(MatrixXd& left, const MatrixXd& right) {
  left.conservativeResize(right.rows(), left.cols() + right.cols());
  left.rightCols(right.cols()) = right;
}

/// What all variables' searches share.
struct Features {
  Features(const WeakRows& own, const Executor& executor) : rows(own), curves(own.data.cols()) {
    constexpr int kScreened = 2000;
    stride = divide_up(rows.windows.count(), kScreened);
    screened.resize(divide_up(rows.windows.count(), stride), 2 * rows.data.cols());
    executor.for_each(static_cast<int>(curves.size()), [&](int c) {
      curves[c] = rows.windows.means(values_of({c, Effect::kCurve}));
      auto both = screened.middleCols(2L * c, 2);
      both = curves[c](Eigen::seq(0, Eigen::last, stride), Eigen::seqN(0, 2));
      if (!rows.is_angle[c])
        both.col(1) = curves[c](Eigen::seq(0, Eigen::last, stride), 1 + kKnots / 2);
      both.rowwise() -= both.colwise().mean().eval();
      for (auto column : both.colwise()) column.normalize();
    });
  }

  MatrixXd line_of(int c) const {
    const ArrayXd own = rows.data.col(c);
    if (!rows.is_angle[c]) return (own - rows.scaling.mean[c]) / rows.scaling.std[c];
    return (MatrixXd(own.size(), 2) << own.sin(), own.cos()).finished();
  }

  /// At each row.
  MatrixXd values_of(Effect effect) const {
    MatrixXd own = line_of(effect.first);
    if (effect.second == Effect::kCurve && rows.is_angle[effect.first]) {
      append_columns(own, own.col(0).asDiagonal() * own);
    } else if (effect.second == Effect::kCurve) {
      for (int knot = -kKnots / 2; knot <= kKnots / 2; ++knot) {
        const ArrayXd place = 2.8 * (own.col(0).array() - knot / 2.0);
        append_columns(own, place / (1 + place.square()).sqrt());
      }
    } else if (effect.second >= 0) {
      const MatrixXd other = line_of(effect.second);
      if (own.cols() == 1) return own.col(0).asDiagonal() * other;
      if (other.cols() == 1) return other.col(0).asDiagonal() * own;
      const ArrayXd lead = rows.data.col(effect.first) - rows.data.col(effect.second);
      own << lead.sin(), lead.cos();
    }
    return own;
  }

  MatrixXd means_of(Effect effect) const {
    if (effect.second >= 0) return rows.windows.means(values_of(effect));
    return effect.second == Effect::kCurve
               ? curves[effect.first]
               : curves[effect.first].leftCols(rows.is_angle[effect.first] ? 2 : 1);
  }

  const WeakRows& rows;
  std::vector<MatrixXd> curves;
  int stride;
  MatrixXd screened;  ///< Two unit columns for each channel, over some of the windows.
};

/// Some effects side by side after a constant, with the rates last.
struct Design {
  Design(const Effects& effects, const std::function<MatrixXd(Effect)>& means,
         const VectorXd& rates)
      : all(MatrixXd::Ones(rates.size(), 1)) {
    for (const Effect& effect : effects) {
      const MatrixXd own = means(effect);
      places[effect] = {static_cast<int>(all.cols()), static_cast<int>(own.cols())};
      append_columns(all, own);
    }
    append_columns(all, rates);
    gram = product(all, all, Transposed::kLeft);
  }

  std::vector<int> columns_of(const Effects& effects) const {
    std::vector<int> columns{0};
    for (const Effect& effect : effects)
      std::ranges::copy(places.at(effect).indices(), std::back_inserter(columns));
    return columns;
  }
  /// The weights of some effects by a Gram matrix like its own, and the squares that they leave.
  std::pair<VectorXd, double> fit(const MatrixXd& sums, const Effects& effects) const {
    const std::vector<int> columns = columns_of(effects);
    MatrixXd own = sums(columns, columns);
    own.diagonal() = own.diagonal().array() * (1 + 1e-9) + 1e-9;
    const VectorXd right = sums.rightCols(1)(columns, 0);
    VectorXd weights = VectorXd::Zero(sums.rows());
    weights(columns) = Cholesky(own).solve(right);
    weights(weights.size() - 1) = -1;
    return {weights, std::max(0.0, weights.dot(sums * weights))};
  }

  MatrixXd all, gram;
  std::map<Effect, Range> places;
};

class ParentSearch {
 public:
  ParentSearch(const Features& features, int variable)
      : features_(features),
        variable_(variable),
        windows_(features.rows.windows),
        rates_(features.rows.rates.col(variable).array() -
               features.rows.rates.col(variable).mean()),
        unit_(rates_.norm() / std::sqrt(rates_.size()) + 1e-300),
        chosen_{{variable, Effect::kLine}} {
    rates_ /= unit_;
  }

  Parents run() {
    constexpr int kMostRounds = 12;
    std::map<int, double> doubts;
    for (int round = 0; round < kMostRounds; ++round) {
      const Effects before = chosen_;
      chosen_ = improved(chosen_, kNone);
      if (chosen_ != before) continue;
      doubts.clear();
      for (const int c : channels_of(before)) {
        if (c != variable_ && chosen_ == before) doubts[c] = challenge(c);
      }
      if (chosen_ == before) break;
    }
    Parents found = checked();
    for (std::size_t k = 0; k < found.channels.size(); ++k)
      found.p_values[k] = std::max(found.p_values[k], doubts[found.channels[k]]);
    return found;
  }

 private:
  static constexpr int kNone = -1;

  /// Takes the best effects without a parent if they are better. Otherwise gives the chance that
  /// they are as good, by Vuong's test, which allows for residuals of any size in any place.
  double challenge(int parent) {
    constexpr int kWindowsInBlock = 4;
    const Effects rival = improved(without(chosen_, parent), parent);
    Effects both = chosen_;
    both.insert(rival.begin(), rival.end());
    const Design design = design_of(both);
    if (cost(design, rival) < cost(design, chosen_) - 1e-3) {
      chosen_ = rival;
      return 0;
    }
    const auto squares = [&](const Effects& effects) -> VectorXd {
      const auto size = static_cast<double>(design.columns_of(effects).size());
      return (design.all * design.fit(design.gram, effects).first).cwiseAbs2() *
             (1 + size / windows_.independent());
    };
    const VectorXd each = squares(rival) - squares(chosen_);
    const ArrayXd gains = each.head(each.size() / kWindowsInBlock * kWindowsInBlock)
                              .reshaped(kWindowsInBlock, Eigen::AutoSize)
                              .colwise()
                              .sum();
    return std::erfc(gains.sum() / std::sqrt(2 * (gains - gains.mean()).square().sum() + 1e-300)) /
           2;
  }

  Design design_of(const Effects& effects) {
    return {effects,
            [&](Effect effect) -> MatrixXd {
              if (effect.second < 0) return features_.means_of(effect);
              if (!products_.contains(effect)) products_[effect] = features_.means_of(effect);
              return products_[effect];
            },
            rates_};
  }

  /// Schwarz's criterion, with the choice among all channels.
  double cost(const Design& design, const Effects& effects) const {
    // A channel can also make up for a little of the noise in others, or of what the effects lack.
    constexpr double kLeastShare = 0.015, kLeastLeft = 1e-6;
    const double count = windows_.independent();
    std::set<int> others = channels_of(effects);
    others.erase(variable_);

    return count *
               std::log(design.fit(design.gram, effects).second + kLeastLeft * windows_.count()) +
           static_cast<double>(design.columns_of(effects).size()) * std::log(count) +
           static_cast<double>(others.size()) *
               (kLeastShare * count + 4 * std::log(features_.curves.size()));
  }

  Effects with_promising(const Effects& now, int banned) {
    constexpr int kTried = 8;
    const MatrixXd& screened = features_.screened;
    const auto channels = static_cast<int>(features_.curves.size());
    const Design design = design_of(now);
    const MatrixXd part = design.all(Eigen::seq(0, Eigen::last, features_.stride), Eigen::all);
    const VectorXd left = part * design.fit(design.gram, now).first;
    MatrixXd known = part.leftCols(part.cols() - 1);
    MatrixXd gram = product(known, known, Transposed::kLeft);
    gram.diagonal() = gram.diagonal().array() * (1 + 1e-9) + 1e-9;
    known = product(known, inverse_of_upper(Cholesky(gram).lower.transpose()));
    const Eigen::Index size = known.cols();
    append_columns(known, left - known * (known.transpose() * left));
    append_columns(known, left.cwiseAbs());
    const MatrixXd along = product(screened, known, Transposed::kLeft);
    const auto best_of = [&](const ArrayXd& scores, int count) {
      const ArrayXd own = scores.reshaped(2, channels).colwise().sum();
      std::vector<int> order = Range{0, channels}.indices();
      std::ranges::stable_sort(order, std::greater(), [&](int c) { return std::fmax(0, own(c)); });
      order.resize(std::min(count, channels));
      return order;
    };
    Effects pool = now;
    std::set<int> anchors = channels_of(now);
    anchors.insert(variable_);
    std::vector<int> singles =
        best_of(along.col(size).array().square() /
                    (1 + 1e-6 - along.leftCols(size).rowwise().squaredNorm().array()),
                kTried);
    singles.insert(singles.end(), anchors.begin(), anchors.end());
    for (const int c : singles) pool.insert({{c, Effect::kLine}, {c, Effect::kCurve}});
    // A factor of a product may show only in the size of the residuals.
    for (const int c : best_of(along.col(size + 1).array().square(), 2)) anchors.insert(c);
    MatrixXd weighted;
    for (const int c : anchors)
      append_columns(weighted, known.col(size).asDiagonal() * screened.middleCols(2L * c, 2));
    const Eigen::ArrayXXd pairs = product(screened, weighted, Transposed::kLeft).array().square();
    std::map<Effect, double> scores;
    for (int k = 0; const int anchor : anchors) {
      for (int c = 0; c < channels; ++c) {
        const Effect effect{std::min(anchor, c), std::max(anchor, c)};
        if (c != anchor && !now.contains(effect))
          scores[effect] = pairs
                               .block(2L * c, k, features_.rows.is_angle[c] ? 2 : 1,
                                      features_.rows.is_angle[anchor] ? 2 : 1)
                               .sum();
      }
      k += 2;
    }
    for (int k = 0; k < 2 * kTried && !scores.empty(); ++k)
      pool.insert(scores
                      .extract(std::ranges::max_element(scores, {},
                                                        [](const auto& own) { return own.second; }))
                      .key());
    return without(pool, banned);
  }

  /// Variables that move alike stand in for each other until all true parents are there, so the
  /// search also comes down from the whole pool.
  Effects improved(Effects now, int banned) {
    const Effects pool = with_promising(now, banned);
    const Design design = design_of(pool);
    Effects whole = pool;
    std::erase_if(whole, [&](const Effect& effect) {
      return effect.second == Effect::kLine && pool.contains({effect.first, Effect::kCurve});
    });
    for (const Effects& start : {Effects(now), whole}) {
      const Effects own = descended(design, pool, start);
      if (channels_of(own).size() <= kMostOwnParents &&
          cost(design, own) < cost(design, now) - 1e-3)
        now = own;
    }
    return now;
  }

  Effects descended(const Design& design, const Effects& pool, Effects now) const {
    for (double least = cost(design, now);;) {
      Effects best = now;
      const auto weigh = [&](const Effects& trial) {
        if (const double own = cost(design, trial); own < least - 1e-3)
          std::tie(least, best) = std::tie(own, trial);
      };
      for (const Effect& effect : pool) {
        Effects trial = now;
        if (trial.erase(effect) == 0) {
          if (effect.second < 0)
            trial.erase({effect.first, Effect::kLine + Effect::kCurve - effect.second});
          trial.insert(effect);
        }
        weigh(trial);
      }
      for (const int c : channels_of(now)) weigh(without(now, c));
      if (best == now) return now;
      now = std::move(best);
    }
  }

  static Effects without(Effects rest, int channel) {
    std::erase_if(rest,
                  [&](const Effect& effect) { return channels_of({effect}).contains(channel); });
    return rest;
  }

  /// Noise that two variables share within a window looks like a link, but cannot have reached the
  /// rows before it. Where those disagree with least squares, each parent must stand by them alone.
  Parents checked() {
    constexpr double kLevelOfDisagreement = 1e-3;
    const Design design = design_of(chosen_);
    MatrixXd instruments = MatrixXd::Ones(rates_.size(), 1);
    for (const Effect& effect : chosen_)
      append_columns(instruments, windows_.before(features_.values_of(effect)));
    MatrixXd gram = product(instruments, instruments, Transposed::kLeft);
    gram.diagonal() = gram.diagonal().array() * (1 + 1e-9) + 1e-9;
    const MatrixXd seen =
        solve_lower(Cholesky(gram).lower, product(instruments, design.all, Transposed::kLeft));
    const MatrixXd projected = product(seen, seen, Transposed::kLeft);
    const auto variance = [&](const VectorXd& weights) {
      return weights.dot(design.gram * weights) / windows_.independent();
    };
    const VectorXd plain = design.fit(design.gram, chosen_).first;
    const bool disagrees =
        chi_square_tail((plain.dot(projected * plain) - design.fit(projected, chosen_).second) /
                            variance(plain),
                        static_cast<int>(design.all.cols()) - 1) < kLevelOfDisagreement;
    const MatrixXd& sums = disagrees ? projected : design.gram;
    while (true) {
      const auto [weights, left] = design.fit(sums, chosen_);
      std::set<int> all = channels_of(chosen_);
      all.insert(variable_);
      Parents found{{all.begin(), all.end()},
                    {},
                    design.fit(design.gram, chosen_).second / windows_.count() * unit_ * unit_};
      for (const int c : all) {
        const auto freedom = static_cast<int>(design.columns_of(chosen_).size() -
                                              design.columns_of(without(chosen_, c)).size());
        found.p_values.push_back(
            c == variable_ ? 0
                           : chi_square_tail((design.fit(sums, without(chosen_, c)).second - left) /
                                                 variance(weights),
                                             freedom));
      }
      const auto worst = std::ranges::max_element(found.p_values);
      if (!(*worst > kFalseShareOfLinks)) return found;
      chosen_ = without(chosen_, found.channels[worst - found.p_values.begin()]);
    }
  }

  const Features& features_;
  const int variable_;
  const Windows& windows_;
  VectorXd rates_;
  const double unit_;
  Effects chosen_;
  std::map<Effect, MatrixXd> products_;
};

}  // namespace

std::vector<Parents> find_parents(const WeakRows& rows, const Executor& executor) {
  const Features features(rows, executor);
  std::vector<Parents> all(rows.problem.variables);
  executor.for_each(rows.problem.variables, [&](int variable) {
    executor.check_interrupt();
    all[variable] = ParentSearch(features, variable).run();
  });
  return all;
}

}  // namespace nearflow
