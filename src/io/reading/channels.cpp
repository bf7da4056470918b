#include "io/reading/channels.hpp"

#include <fmt/format.h>

#include <set>

#include "core/error.hpp"
#include "core/statistics.hpp"

namespace nearflow {
namespace {

/// A column in each table.
using Channel = std::vector<int>;

std::vector<int> state_columns(const Table& table, const Timeline& timeline,
                               const ChannelOptions& options) {
  std::vector<int> columns;
  for (const std::string& word : options.columns) {
    const int column = find_column(table, word, "--columns");
    if (table.kinds[column] != Table::Kind::kNumber || std::ranges::count(columns, column) > 0) {
      throw InputError(fmt::format("--columns: {} of {} is named twice, or does not hold numbers",
                                   table.label(column), table.source));
    }
    columns.push_back(column);
  }
  for (int column = 0; options.columns.empty() && column < table.columns(); ++column) {
    const auto values = table.rows.coordinate(column);
    const bool filled = std::ranges::any_of(values, [](double x) { return !std::isnan(x); });
    if (!timeline.is_bookkeeping[column] && table.kinds[column] == Table::Kind::kNumber && filled)
      columns.push_back(column);
  }
  return columns;
}

/// By name where both tables have names, and otherwise by place.
std::vector<Channel> match_columns(const std::vector<Table>& tables,
                                   const std::vector<Timeline>& timelines,
                                   const ChannelOptions& options) {
  std::vector<Channel> channels;
  for (std::size_t i = 0; i < tables.size(); ++i) {
    const std::vector<int> columns = state_columns(tables[i], timelines[i], options);
    if (i == 0) channels.resize(columns.size());
    if (columns.size() != channels.size()) {
      throw InputError(
          fmt::format("{} has {} columns of data, and {} has {}; choose some with --columns",
                      tables[0].source, channels.size(), tables[i].source, columns.size()));
    }
    for (std::size_t c = 0; c < columns.size(); ++c) {
      const std::string& own = tables[i].names[columns[c]];
      const std::string& name = i == 0 ? own : tables[0].names[channels[c][0]];
      const bool by_place = name == own || name.empty() || own.empty() || !options.columns.empty();
      channels[c].push_back(
          by_place
              ? columns[c]
              : find_column(tables[i], name, "without --columns, all files need the same names"));
    }
  }
  return channels;
}

std::vector<double> values_of(const std::vector<Table>& tables, const Channel& channel) {
  std::vector<double> values;
  for (std::size_t i = 0; i < tables.size(); ++i) {
    const std::vector<double> own = tables[i].rows.coordinate(channel[i]);
    values.insert(values.end(), own.begin(), own.end());
  }
  return values;
}

/// Over the rows in which both are there. `a` is taken `lag` rows earlier.
double correlation(const std::vector<double>& a, const std::vector<double>& b,
                   std::size_t lag = 0) {
  std::vector<double> x;
  std::vector<double> y;
  for (std::size_t i = lag; i < a.size(); ++i) {
    if (std::isnan(a[i - lag] + b[i])) continue;
    x.push_back(a[i - lag]);
    y.push_back(b[i]);
  }
  double sum = 0;
  for (auto [i, x_mean, y_mean] = std::tuple(std::size_t{0}, mean(x), mean(y)); i < x.size(); ++i)
    sum += (x[i] - x_mean) * (y[i] - y_mean);
  return sum / standard_deviation(x) / standard_deviation(y) / (static_cast<double>(x.size()) - 1);
}

/// Most of a noise channel's variance is new at each sample. A signal with four samples to its
/// cycle has no correlation at the first lag either, but it has at the second.
bool is_noise(const std::vector<double>& values) {
  return std::abs(correlation(values, values, 1)) < 0.45 &&
         std::abs(correlation(values, values, 2)) < 0.45;
}

void leave_out_useless(const std::vector<Table>& tables, bool chosen,
                       std::vector<Channel>& channels, Measurements& recording) {
  std::vector<Channel> kept;
  std::vector<Channel> noisy;
  std::vector<std::vector<double>> kept_values;
  const auto leave_out = [&](const Channel& channel, const char* reason) {
    recording.notes.push_back(
        fmt::format("{} {}, and is left out", tables[0].label(channel[0]), reason));
  };
  for (const Channel& channel : channels) {
    const std::vector<double> values = values_of(tables, channel);
    std::vector<double> present = values;
    std::erase_if(present, [](double x) { return std::isnan(x); });
    const double spread = standard_deviation(present);
    const auto repeats = [&](const auto& other) {
      return std::abs(correlation(values, other)) > 1 - 1e-9;
    };
    if (std::isinf(spread) || std::isinf(mean(present))) {
      throw InputError(fmt::format("{}, {}: its values are too large", tables[0].source,
                                   tables[0].label(channel[0])));
    }
    if (!(spread > 1e-11 * std::abs(mean(present)))) {
      leave_out(channel, "is constant");
    } else if (!chosen && 2 * present.size() < values.size() && channels.size() > 1) {
      leave_out(channel, "is mostly empty");
    } else if (is_noise(values)) {
      (chosen ? kept : noisy).push_back(channel);
    } else if (!chosen && std::ranges::any_of(kept_values, repeats)) {
      leave_out(channel, "repeats another");
    } else {
      kept.push_back(channel);
      kept_values.push_back(values);
    }
    if (kept.size() > kMaxDimension) break;
  }
  recording.only_noise = kept_values.empty();
  if (kept.empty()) std::swap(kept, noisy);
  for (const Channel& channel : noisy) leave_out(channel, "looks like pure noise");
  channels = kept;
}

}  // namespace

Measurements gather_channels(const std::vector<Table>& tables, const ChannelOptions& options) {
  Measurements recording;
  std::vector<Timeline> timelines;
  for (const Table& table : tables) {
    for (int column = 0; column < table.columns(); ++column) {
      if (table.kinds[column] == Table::Kind::kText)
        recording.notes.push_back(table.label(column) + " holds text, so it is no variable");
    }
    recording.notes.insert(recording.notes.end(), table.notes.begin(), table.notes.end());
    timelines.emplace_back(table, options.time, recording.notes);
    if (timelines.back().timed != timelines[0].timed) {
      throw InputError(fmt::format("only one of {} and {} has a time column; see --time and --dt",
                                   tables[0].source, table.source));
    }
  }
  std::vector<Channel> channels = match_columns(tables, timelines, options);
  leave_out_useless(tables, !options.columns.empty(), channels, recording);
  if (channels.empty())
    throw InputError(tables[0].source + ": no column holds a signal that varies");
  if (channels.size() > kMaxDimension) {
    throw InputError(
        fmt::format("{}: too many columns of data: the limit is {}; choose some with --columns",
                    tables[0].source, kMaxDimension));
  }
  for (const Channel& channel : channels) {
    const std::string& name = tables[0].names[channel[0]];
    recording.columns.push_back(name.empty() ? std::to_string(channel[0] + 1) : name);
  }

  const double interval = std::ranges::max(timelines, {}, &Timeline::interval).interval;
  recording.has_dt = options.dt > 0 || timelines[0].timed;
  recording.dt = options.dt > 0 ? options.dt : (timelines[0].timed ? interval : 1);
  recording.in_seconds = timelines[0].in_seconds && options.dt == 0;
  if (timelines[0].timed && std::abs(recording.dt / interval - 1) > 1e-3) {
    recording.notes.push_back(fmt::format(
        "the time column steps by {:.6g}, which is taken to be {:.6g}", interval, recording.dt));
  }
  Samples& all = recording.samples;
  all.series.points.dimension = static_cast<int>(channels.size());
  for (std::size_t i = 0; i < tables.size(); ++i) {
    std::vector<int> columns(channels.size());
    std::ranges::transform(channels, columns.begin(),
                           [&](const Channel& channel) { return channel[i]; });
    const Samples own = sample_evenly(tables[i], timelines[i], columns, interval, recording.notes);
    all.series.append(own.series);
    for (const double time : own.times) all.times.push_back(time * (recording.dt / interval));
    all.rows.insert(all.rows.end(), own.rows.begin(), own.rows.end());
    recording.files.resize(all.rows.size(), static_cast<double>(i));
  }
  std::set<std::string> said;
  std::erase_if(recording.notes,
                [&](const std::string& note) { return !said.insert(note).second; });
  return recording;
}

}  // namespace nearflow
