#pragma once

#include <string>
#include <vector>

#include "io/json.hpp"

namespace nearflow::cli {

using Row = std::vector<std::string>;

/// Prints rows in aligned columns.
void print_table(const std::vector<Row>& rows);

/// Quotes a text where CSV needs it, and keeps a spreadsheet from taking it for a formula.
std::string csv_text(std::string text);

/// Such as "lambda1=0 lambda2=10".
std::string describe_hyperparameters(const Json& hyperparameters);

/// Prints the table of means over seeds, with what went wrong below it.
void print_summary(const std::vector<Json>& cells);

}  // namespace nearflow::cli
