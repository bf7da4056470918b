// The cells of sweeps as rows, for tables, CSV and Python.
#pragma once

#include "io/json.hpp"

namespace nearflow {

/// From run folders or archives. With several, each cell has its `source`. Throws InputError.
std::vector<Json> read_cells(const std::vector<std::string>& paths);

/// A row for each winner, with the mean and standard deviation over its seeds.
std::vector<Json> averages(const std::vector<Json>& cells);

/// The scores that `averages` has, but for the spectrum.
std::vector<std::string> averaged_keys();

/// Gives each exponent, hyperparameter, axis and score of a baseline a key of its own in every row.
/// Returns those keys.
std::vector<std::string> spread_into_columns(std::vector<Json>& rows);

}  // namespace nearflow
