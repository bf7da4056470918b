// Texts that are no plain table, written again as one. Each gives nothing if the text is not of its
// kind.
#pragma once

#include <optional>
#include <string>

namespace nearflow {

/// A few long lines, each of which is a channel, as columns between tabs. Throws InputError past
/// the limits.
std::optional<std::string> with_channels_as_columns(std::string_view text,
                                                    const std::string& source);

/// Cells such as "[1.5, 2, 3]" as a column for each number. Lines keep their numbers.
std::optional<std::string> with_lists_opened(std::string_view text);

}  // namespace nearflow
