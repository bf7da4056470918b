// What the name of a column or of a setting suggests.
#include "io/reading/names.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "io/reading/calendar.hpp"

namespace nearflow {

std::vector<std::string> words_of_name(std::string_view name) {
  std::vector<std::string> words(1);
  for (const unsigned char c : name.substr(0, name.find_first_of("([/", 1))) {
    if (std::isalnum(c) != 0 || c >= 0x80) {
      words.back() += static_cast<char>(std::tolower(c));
    } else if (!words.back().empty()) {
      words.emplace_back();
    }
  }
  if (words.size() > 1 && words.back().empty()) words.pop_back();
  return words;
}

bool is_one_of(std::string_view word, std::string_view words) {
  for (std::size_t at = 0; at < words.size();) {
    const std::size_t end = std::min(words.find(' ', at), words.size());
    if (words.substr(at, end - at) == word) return true;
    at = end + 1;
  }
  return false;
}

bool is_named(std::string_view name, std::string_view words) {
  return is_one_of(words_of_name(name)[0], words);
}

bool surely_names_time(std::string_view name) {
  return name == "t" || is_named(name, "time timestamp datetime seconds zeit tiempo");
}

bool may_name_time(std::string_view name) {
  const auto tells = [](const std::string& word) {
    return word.starts_with("time") || word.ends_with("time") ||
           is_one_of(word, "elapsed epoch date year age");
  };
  return is_named(name,
                  "t ts tt tvec tspan tout tau times temps tempo sec secs second s ms us ns millis "
                  "micros min minute minutes h hour hours day days week weeks month months yr "
                  "years jd mjd") ||
         std::ranges::any_of(words_of_name(name), tells);
}

bool names_row_number(std::string_view name) {
  return is_named(name,
                  "index idx unnamed i n no nr num number row line id record sample samples step "
                  "frame count counter sequence seq scan iteration iter level depth");
}

bool names_run(std::string_view name) {
  return std::ranges::any_of(words_of_name(name), [](std::string word) {
    word.erase(word.find_last_not_of("0123456789s") + 1);
    return word.ends_with("id")
               ? word == "id" || names_run(word.substr(0, word.size() - 2))
               : is_one_of(word,
                           "run trial subject patient participant individual animal replicate rep "
                           "particle track trajectory cell member site station plot batch "
                           "experiment session group well country region city location device");
  });
}

bool names_age(std::string_view name) {
  std::string whole(name);
  std::ranges::replace_if(
      whole, [](char c) { return c == '(' || c == '[' || c == '/'; }, ' ');
  return std::ranges::any_of(words_of_name(whole), [](const std::string& word) {
    return word.ends_with("bp") || is_one_of(word, "ago b2k ka kya mya");
  });
}

bool is_unit(std::string_view name) {
  if (name.starts_with('(') || name.starts_with('[') || name.starts_with("°") ||
      name.find('/') != std::string_view::npos)
    return true;
  const auto has_base = [&](const char* base) { return unit_ratio(name, base).has_value(); };
  return std::ranges::any_of(
             std::initializer_list<const char*>{"V", "A", "s", "m", "g", "Hz", "Pa", "W", "N", "K",
                                                "bar", "rad", "mol", "Ohm", "Ω"},
             has_base) ||
         is_one_of(name, "% - a.u. au AU TS RN") ||
         is_named(name,
                  "smp avg tot std deg degc degf volt volts amp amps ampere sec second seconds "
                  "counts rpm ppm psi db units unit arb meters metres celsius kelvin sequence");
}

std::optional<double> unit_ratio(std::string_view unit, std::string_view base) {
  static constexpr std::pair<std::string_view, int> kPrefixes[] = {
      {"", 0},   {"p", -12}, {"n", -9}, {"u", -6}, {"µ", -6}, {"μ", -6},
      {"m", -3}, {"c", -2},  {"h", 2},  {"k", 3},  {"M", 6},  {"G", 9}};
  for (const auto& [own, power] : kPrefixes) {
    for (const auto& [other, base_power] : kPrefixes) {
      if (unit.starts_with(own) && base.starts_with(other) && unit.size() > own.size() &&
          unit.substr(own.size()) == base.substr(other.size()))
        return std::pow(10, power - base_power);
    }
  }
  return {};
}

std::optional<double> seconds_in(std::string_view unit) {
  static constexpr std::pair<const char*, double> kUnits[] = {
      {"nanosecond", 1e-9},  {"microsecond", 1e-6}, {"millisecond", 1e-3}, {"second sec", 1},
      {"minute min", 60},    {"hour hr h", 3600},   {"day d", kDay},       {"week", 7 * kDay},
      {"month", kMeanMonth}, {"year yr", kMeanYear}};
  std::string word = words_of_name(unit)[0];
  if (word.size() > 2 && word.ends_with('s')) word.pop_back();
  for (const auto& [names, seconds] : kUnits) {
    if (is_one_of(word, names)) return seconds;
  }
  const std::optional<double> ratio = unit_ratio(unit, "s");
  return ratio ? ratio : unit_ratio(unit, "sec");
}

std::optional<StatedInterval> interval_from(std::string_view key, double value,
                                            std::string_view unit) {
  std::string name = fmt::format("{}", fmt::join(words_of_name(key), ""));
  const bool is_short = is_one_of(name,
                                  "fs sr srate sfreq samplerate dt ts deltat deltax increment "
                                  "xincrement xincr tinc interval timestep");
  for (const std::string_view start : {"sampling", "sample", "logging", "log", "scan", "recording",
                                       "record", "acquisition", "measurement", "time"}) {
    if (!name.starts_with(start) ||
        !is_one_of(name.substr(start.size()), "rate frequency freq interval period"))
      continue;
    name.replace(0, start.size(), "*");
  }
  if (!(is_short || name.starts_with('*')) || !(value > 1e-30 && value < 1e30)) return {};
  const std::size_t open = key.find_first_of("([");
  if (unit.empty() && open != std::string_view::npos)
    unit = key.substr(open + 1, key.find_first_of(")]", open) - open - 1);
  // The unit says whether it is a rate, whatever the key is called.
  if (unit.empty())
    return StatedInterval{
        is_one_of(name, "fs sr srate sfreq *rate *frequency *freq") ? 1 / value : value, false};
  for (const char* base : {"Hz", "hz", "HZ", "S/s", "Sa/s", "SPS", "sps", "samples/s", "1/s"}) {
    if (const auto size = unit_ratio(
            unit.starts_with('K') ? "k" + std::string(unit.substr(1)) : std::string(unit), base))
      return StatedInterval{1 / (value * *size), true};
  }
  const std::optional<double> seconds =
      unit.find('/') == std::string_view::npos ? seconds_in(unit) : std::nullopt;
  return seconds ? std::optional(StatedInterval{value * *seconds, true}) : std::nullopt;
}

}  // namespace nearflow
