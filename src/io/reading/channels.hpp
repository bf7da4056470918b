#pragma once

#include "io/reading/samples.hpp"

namespace nearflow {

/// What a user may fix. Zero or empty means "work it out".
struct ChannelOptions {
  std::vector<std::string> columns;  ///< Names, or numbers from 1.
  std::string time;                  ///< The same, or "none".
  double dt = 0;
};

/// Joins the tables' columns of state variables into evenly sampled runs. Throws InputError.
Measurements gather_channels(const std::vector<Table>& tables, const ChannelOptions& options);

}  // namespace nearflow
