// Fitted equations as rows of the table that `fit` prints.
#pragma once

#include "cli/table.hpp"
#include "discovery/found_equations.hpp"

namespace nearflow::cli {

/// The last `outputs` equations, with their constants, functions and diffusion.
void add_equations(const FoundEquations& found, std::size_t outputs, const std::string& heading,
                   std::vector<Row>& table);
void add_links(const std::vector<FoundEquations::Link>& links, std::vector<Row>& table);

}  // namespace nearflow::cli
