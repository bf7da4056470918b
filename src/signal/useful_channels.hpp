// Which of a recording's columns of numbers are variables of its state.
#pragma once

#include <string>
#include <vector>

namespace nearflow {

struct ChannelValues {
  std::string label;
  std::vector<double> values;  ///< Of all tables, one after another.
  bool varies_within_a_table = true;
};

struct UsefulChannels {
  std::vector<int> kept;
  bool only_noise = true;  ///< Whether none is correlated with its own last samples.
};

/// Leaves out constants and, unless the user has `chosen` them, columns that are empty, flags,
/// copies or noise. Each gets a note.
UsefulChannels find_useful(const std::vector<ChannelValues>& channels, bool chosen,
                           std::vector<std::string>& notes);

}  // namespace nearflow
