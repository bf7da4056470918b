// Tables and notes on a terminal.
#pragma once

#include <span>
#include <string>
#include <vector>

#include "io/csv.hpp"
#include "io/json.hpp"

namespace nearflow::cli {

using Row = std::vector<std::string>;

/// Prints rows in aligned columns.
void print_table(const std::vector<Row>& rows);

/// A dash for what is no number.
std::string rounded(const Json& value, int digits = 3);

/// Such as "lambda1=0 lambda2=10".
std::string describe_hyperparameters(const Json& hyperparameters);

/// Prints the table of means over seeds, with what went wrong below it.
void print_summary(const std::vector<Json>& cells);

/// On standard error.
void say_notes(std::span<const std::string> notes);

}  // namespace nearflow::cli
