// Equations that leave only noise may still be a mere approximation, or one of several.
#include "discovery/doubts.hpp"

#include <fmt/format.h>

namespace nearflow {
namespace {

/// What terms of a higher degree must gain beyond their penalty, to show that a library lacks some.
constexpr double kLeastGainOfProbe = 10;

std::string list_of(const std::vector<Place>& places, const TermLibrary& library,
                    const std::vector<std::string>& variables) {
  std::vector<std::string> parts;
  parts.reserve(places.size());
  for (const Place& place : places)
    parts.push_back(fmt::format("{} in the equation of {}", library[place.term].name,
                                variables[place.equation]));
  return fmt::format("{}", fmt::join(parts, " and "));
}

}  // namespace

void question(const TermSearch& search, const SparseFit& model, bool is_complete,
              FoundEquations& found) {
  const TermLibrary& library = search.library();
  const std::vector<std::string>& names = found.system.variables;
  for (const auto& other : library.size() > library.allowed()
                               ? search.alternatives(model, true)
                               : std::vector<TermSearch::Alternative>()) {
    std::vector<Place> beyond = other.added;
    std::erase_if(beyond, [&](const Place& place) { return place.term < library.allowed(); });
    if (beyond.empty() || other.loss > -kLeastGainOfProbe) continue;
    beyond.resize(1);
    found.short_equations = {names[beyond[0].equation]};
    found.shortfall =
        fmt::format("terms beyond it explain more, such as {}", list_of(beyond, library, names));
    return;
  }
  if (is_complete) return;
  for (const auto& other : search.alternatives(model, false)) {
    if (other.loss > kCloseRival || found.doubts.size() == kMostDoubts) break;
    const std::string added = list_of(other.added, library, names);
    const std::string dropped = list_of(other.dropped, library, names);
    found.doubts.push_back(fmt::format(
        "the data fits about as well {}{}{}", added.empty() ? "without " : "with " + added,
        added.empty() || dropped.empty() ? "" : ", in place of ", dropped));
  }
}

std::string doubt_by_rival(const FoundEquations& best, const FoundEquations& rival) {
  const std::vector<std::string> sides = rival.right_sides(3);
  std::vector<std::string> parts;
  for (std::size_t c = 0; c < sides.size(); ++c) {
    const std::string& variable = best.system.variables[c];
    const auto terms = [&](const FoundEquations& found) {
      std::set<std::string> own;
      for (const auto& weight : found.weights) {
        if (weight.variable == variable) own.insert(weight.term);
      }
      return own;
    };
    if (terms(rival) != terms(best))
      parts.push_back(
          fmt::format("{}{} = {}", variable, best.system.step > 0 ? "[next]" : "'", sides[c]));
  }
  return parts.empty()
             ? ""
             : fmt::format("the data fits about as well with {}", fmt::join(parts, " and "));
}

}  // namespace nearflow
