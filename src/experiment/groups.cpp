// The recordings that `fit --each` and `fit --by` fit one by one.
#include "experiment/groups.hpp"

#include <fmt/format.h>

#include <map>
#include <set>

#include "core/error.hpp"
#include "io/reading/calendar.hpp"

namespace nearflow {
namespace {

constexpr std::size_t kMostGroups = 10'000;

void check_count(std::size_t groups) {
  if (groups > kMostGroups)
    throw InputError(fmt::format("too many groups: the limit is {}", kMostGroups));
}

void name_folders(std::vector<Group>& groups) {
  constexpr std::size_t kLongestName = 60;
  std::set<std::string> used;
  for (Group& group : groups) {
    std::string safe = group.name.substr(0, kLongestName);
    std::ranges::replace_if(
        safe, [](unsigned char c) { return std::isalnum(c) == 0 && c != '-' && c != '.'; }, '_');
    // Some file systems do not tell capitals apart.
    std::string key = safe;
    std::ranges::transform(key, key.begin(), [](unsigned char c) { return std::tolower(c); });
    const bool is_plain =
        safe == group.name && !safe.empty() && safe[0] != '.' && used.insert(key).second;
    group.folder = is_plain ? safe : fmt::format("_{}-{:08x}", safe, checksum(group.name));
  }
}

std::string name_of_group(const Table::Column& column, double value) {
  if (column.kind == Table::Kind::kText) return column.labels.at(static_cast<std::size_t>(value));
  return column.calendar.origin ? time_text(value, column.calendar)
                                : fmt::format("{}", value + 0.0);
}

std::string checksum_of(const std::vector<Table>& tables) {
  std::string sums;
  for (const Table& table : tables) {
    const std::span values(table.rows.values);
    sums += std::to_string(
        checksum({reinterpret_cast<const char*>(values.data()), values.size_bytes()}));
    for (const Table::Column& column : table.columns) sums += column.name + column.fault;
  }
  return sums;
}

}  // namespace

std::vector<Group> groups_of_files(const RecordingOptions& options) {
  check_count(options.files.size());
  std::map<std::string, int> stems;
  for (const std::string& file : options.files) ++stems[Path(file).stem()];
  std::set<std::string> seen;
  std::vector<Group> groups;
  for (const std::string& file : options.files) {
    if (file == "-") throw InputError("--each takes files, and not standard input");
    const std::string whole = std::filesystem::absolute(file).lexically_normal();
    if (!seen.insert(whole).second)
      throw InputError(fmt::format("--each: {} is named twice", file));
    Group& group = groups.emplace_back();
    group.name = stems[Path(file).stem()] == 1 ? Path(file).stem().string() : whole;
    group.files = {file};
    group.read = [file, format = TableFormat(options)] { return read_tables({file}, format); };
    try {
      group.checksum = std::filesystem::is_regular_file(file)
                           ? std::to_string(checksum(read_within_limit(file)))
                           : "";
    } catch (const std::exception&) {
      group.checksum = std::to_string(last_write_time(Path(file))
                                          .time_since_epoch()
                                          .count());  // Its fit names the cause, if there is one.
    }
  }
  name_folders(groups);
  return groups;
}

std::vector<Group> groups_by_column(const RecordingOptions& options, const std::string& column) {
  std::vector<Group> groups;
  std::vector<std::vector<Table>> parts;
  std::map<std::string, std::size_t> places;
  TableFormat format = options;
  if (format.pivot.empty()) format.pivot = "none";
  for (Table& table : read_tables(options.files, format)) {
    const int by = find_column(table, column, "--by");
    table.require_sound(by);
    std::map<double, std::vector<int>> rows;
    std::vector<double> order;
    for (int row = 0; row < static_cast<int>(table.rows.size()); ++row) {
      const double value = table.rows[row][by];
      if (std::isnan(value))
        throw InputError(fmt::format("{}, {}: --by needs a value in every row", table.place(row),
                                     table.label(by)));
      if (rows[value].empty()) order.push_back(value);
      rows[value].push_back(row);
      check_count(rows.size());
    }
    const Table::Column own = table.columns[by];
    // Each part would otherwise carry a copy of all the labels.
    for (Table::Column& other : table.columns) other.labels.clear();
    for (const double value : order) {
      const auto [place, is_new] = places.emplace(name_of_group(own, value), groups.size());
      if (is_new) {
        groups.push_back({place->first,
                          "",
                          options.files,
                          own.kind == Table::Kind::kNumber ? std::optional(value) : std::nullopt,
                          "",
                          {}});
        parts.emplace_back();
      }
      parts[place->second].push_back(table.with_rows(rows[value]));
    }
    check_count(groups.size());
  }
  for (std::size_t i = 0; i < groups.size(); ++i) {
    groups[i].checksum = checksum_of(parts[i]);
    groups[i].read = [tables = std::move(parts[i])] { return tables; };
  }
  name_folders(groups);
  return groups;
}

}  // namespace nearflow
