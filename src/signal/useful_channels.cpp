// Which of a recording's columns of numbers are variables of its state.
#include "signal/useful_channels.hpp"

#include <fmt/format.h>

#include <span>

#include "core/error.hpp"
#include "core/points.hpp"
#include "core/statistics.hpp"
#include "signal/column_values.hpp"

namespace nearflow {
namespace {

/// Most of a noise channel's variance is new at each sample. A signal with four samples to its
/// cycle has no correlation at the first lag either, but it has at the second.
bool is_uncorrelated(const std::vector<double>& values) {
  return std::abs(correlation(values, values, 1)) < 0.45 &&
         std::abs(correlation(values, values, 2)) < 0.45;
}

/// Whether some function of the row before in `cause` explains that `share` of `effect`, as in a
/// map. Then rows that are neighbours in the one are alike in the other.
bool follows_from(const std::vector<double>& cause, const std::vector<double>& effect,
                  double share) {
  constexpr std::size_t kMostPairs = 5000;
  const auto [x, y] = paired(cause, effect, 1);
  std::vector<std::size_t> order(std::min(x.size(), kMostPairs));
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, {}, [&, &key = x](std::size_t i) { return key[i]; });
  std::vector<double> sorted(order.size());
  for (std::size_t i = 0; i < order.size(); ++i) sorted[i] = y[order[i]];
  return correlation(sorted, sorted, 1) > share + 3 / std::sqrt(static_cast<double>(sorted.size()));
}

bool has_two_values(const std::vector<double>& values) {
  const auto [least, most] = std::ranges::minmax(values);
  return std::ranges::count(values, least) + std::ranges::count(values, most) == std::ssize(values);
}

/// A channel that is read less often than the others has values in every tenth of the table.
bool is_read_throughout(const std::vector<double>& values) {
  constexpr int kParts = 10, kLeastInEach = 2;
  return std::ranges::all_of(Range{0, kParts}.indices(), [&](int part) {
    const Range own = Range{0, static_cast<int>(values.size())}.part(part, kParts);
    return std::ssize(present({values.begin() + own.first, values.begin() + own.end()})) >=
           kLeastInEach;
  });
}

/// Why a channel is no variable, whatever the others are. Empty if it may be one.
std::string why_useless(const ChannelValues& channel, bool chosen, bool alone) {
  const std::vector<double> known = present(channel.values);
  const double spread = standard_deviation(known);
  if (std::isinf(spread) || std::isinf(mean(known)))
    throw InputError(channel.label + ": its values are too large");
  if (!chosen && !alone && 2 * known.size() < channel.values.size() &&
      !is_read_throughout(channel.values))
    return "is mostly empty";
  if (!(spread > 1e-11 * std::abs(mean(known)))) return "is constant";
  if (!channel.varies_within_a_table) return "is constant within each file";
  return !chosen && !alone && has_two_values(known) ? "is a flag with two values" : "";
}

/// Whether columns one or two apart have about one correlation throughout, which far ones lack.
bool look_like_sites(const std::vector<ChannelValues>& channels) {
  constexpr std::size_t kLeastSites = 12, kProbes = 24;
  if (channels.size() < kLeastSites) return false;
  const auto at = [&](std::size_t apart) {
    std::vector<double> all;
    for (std::size_t k = 0; k < kProbes; ++k) {
      const std::size_t first = k * (channels.size() - apart) / kProbes;
      all.push_back(correlation(channels[first].values, channels[first + apart].values));
    }
    return present(all);
  };
  return std::ranges::any_of(
      std::array{at(1), at(2)}, [far = mean(at(channels.size() / 3))](const auto& near) {
        return std::abs(mean(near)) > std::max(0.15, 2 * standard_deviation(near)) &&
               std::abs(mean(near) - far) > 0.15;
      });
}

}  // namespace

UsefulChannels find_useful(const std::vector<ChannelValues>& channels, bool chosen,
                           std::vector<std::string>& notes) {
  const auto leave_out = [&](int index, const std::string& reason) {
    notes.push_back(fmt::format("{} {}, and is left out", channels[index].label, reason));
  };
  std::vector<int> signals;
  std::vector<int> rough;
  for (int index = 0; index < std::ssize(channels); ++index) {
    const std::vector<double>& values = channels[index].values;
    const auto repeats = [&](int other) {
      return std::abs(correlation(values, channels[other].values)) > 1 - 1e-9;
    };
    if (const std::string reason = why_useless(channels[index], chosen, channels.size() == 1);
        !reason.empty()) {
      leave_out(index, reason);
      if (!channels[index].varies_within_a_table && reason != "is constant")
        notes.push_back(
            fmt::format("warning: {} differs among the files, so one model of them all may mean "
                        "little: use --each, or name it in --inputs",
                        channels[index].label));
    } else if (is_uncorrelated(values)) {
      rough.push_back(index);
    } else if (!chosen && signals.size() <= kMaxDimension &&
               std::ranges::any_of(signals, repeats)) {
      leave_out(index, "repeats another");
    } else {
      signals.push_back(index);
    }
  }
  // So many are reduced to latent variables, in which a noisy one only weighs less.
  const bool is_wide = signals.size() + rough.size() > kMaxDimension;
  std::vector<int> dependent;
  std::vector<int> noisy;
  for (const int index : rough) {
    const auto is_map = [&](int other) {
      return correlation(channels[other].values, channels[other].values, 1) < 0.8;
    };
    // Beside a flow's variables, one that is new at each row is no state of theirs. It must be
    // mostly a map's, since a little memory is usual in a sensor's noise.
    const bool is_beside_flow = !std::ranges::all_of(signals, is_map);
    const auto explains = [&](int other) {
      return follows_from(channels[other].values, channels[index].values,
                          is_beside_flow ? 0.5 : 0.1);
    };
    const bool belongs = chosen || is_wide || std::ranges::any_of(rough, explains) ||
                         (!is_beside_flow && std::ranges::any_of(signals, explains));
    (belongs ? dependent : noisy).push_back(index);
  }
  UsefulChannels useful{signals, signals.empty()};
  if (signals.empty() && dependent.empty()) std::swap(dependent, noisy);
  for (const int index : noisy)
    notes.push_back(
        fmt::format("warning: {} looks like pure noise, and is left out (--columns keeps it)",
                    channels[index].label));
  if (look_like_sites(channels))
    notes.emplace_back(
        "neighbouring columns are alike all along the table. If they are the sites of a lattice or "
        "a field, give --grid");
  useful.kept.insert(useful.kept.end(), dependent.begin(), dependent.end());
  std::ranges::sort(useful.kept);
  return useful;
}

}  // namespace nearflow
