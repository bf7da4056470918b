// netCDF in all its versions, with the CF conventions for packed values, gaps and times.
#include "core/error.hpp"
#include "io/reading/containers.hpp"

#ifdef NEARFLOW_HAS_NETCDF
#include <fmt/format.h>
#include <netcdf.h>
#include <netcdf_mem.h>

#include "io/hdf5.hpp"
#include "io/reading/calendar.hpp"
#include "io/reading/fields.hpp"
#include "io/reading/names.hpp"
#include "io/reading/table_file.hpp"

namespace nearflow {
namespace {

void require(int status, const std::string& source) {
  if (status != NC_NOERR)
    throw InputError(
        fmt::format("{}: this netCDF file cannot be read: {}", source, nc_strerror(status)));
}

struct NetcdfVariable {
  std::vector<double> numbers(const char* key) const {
    std::size_t count = 0;
    nc_inq_attlen(group, id, key, &count);
    std::vector<double> values(count);
    return nc_get_att_double(group, id, key, values.data()) == NC_NOERR ? values
                                                                        : std::vector<double>();
  }
  double number(const char* key, double otherwise) const {
    return numbers(key).empty() ? otherwise : numbers(key)[0];
  }

  std::string text(const char* key) const {
    std::size_t count = 0;
    nc_inq_attlen(group, id, key, &count);
    std::string own(count, 0);
    char* held = nullptr;
    if (nc_get_att_text(group, id, key, own.data()) != NC_NOERR && count == 1 &&
        nc_get_att_string(group, id, key, &held) == NC_NOERR) {
      own = held != nullptr ? held : "";
      nc_free_string(1, &held);
    }
    return own.substr(0, own.find('\0'));
  }

  std::vector<double> unpacked(std::size_t count, const std::string& source) const {
    static const std::map<nc_type, double> unwritten{
        {NC_SHORT, NC_FILL_SHORT},   {NC_INT, NC_FILL_INT},       {NC_FLOAT, NC_FILL_FLOAT},
        {NC_DOUBLE, NC_FILL_DOUBLE}, {NC_USHORT, NC_FILL_USHORT}, {NC_UINT, NC_FILL_UINT}};
    std::vector<double> values(count);
    require(nc_get_var_double(group, id, values.data()), source);
    std::vector<double> marks = numbers("missing_value");
    marks.push_back(number("_FillValue", unwritten.contains(type) ? unwritten.at(type) : NAN));
    std::vector<double> range = numbers("valid_range");
    if (range.size() != 2) range = {number("valid_min", -INFINITY), number("valid_max", INFINITY)};
    const double turn = text("_Unsigned") == "true" ? std::pow(256.0, nctypelen(type)) : 0;
    const double scale = number("scale_factor", 1);
    const double offset = number("add_offset", 0);
    for (double& value : values) {
      const auto is_mark = [&](double mark) {
        return value == (type == NC_FLOAT ? static_cast<float>(mark) : mark);
      };
      const bool is_gap = std::ranges::any_of(marks, is_mark) ||
                          (turn == 0 && (value < range[0] || value > range[1]));
      value = is_gap ? NAN : (value + (value < 0 ? turn : 0)) * scale + offset;
    }
    return values;
  }

  /// Such as "hours since 1990-01-01". A model's calendar has no dates in ours, but has seconds.
  void read_times(Table& table) const {
    const std::string units = text("units");
    const std::size_t since = units.find(" since ");
    const std::optional<double> unit =
        since == std::string::npos ? std::nullopt : seconds_in(units.substr(0, since));
    if (!unit || table.width() != 1) return;
    const std::optional<Timestamp> origin =
        parse_timestamp(trimmed(std::string_view(units).substr(since + 7)));
    for (double& time : table.rows.values) time *= *unit;
    table.columns[0].kind = Table::Kind::kTimestamp;
    if (origin && origin->day_first &&
        (text("calendar").empty() ||
         is_one_of(text("calendar"), "standard gregorian proleptic_gregorian")))
      table.columns[0].calendar = start_calendar(
          table.rows.values, kDay * *origin->day_first + origin->seconds.value_or(0) +
                                 (*unit >= kMeanMonth ? 3 * kDay : 0));
  }

  int group, id;
  nc_type type = NC_NAT;
};

void add_variables(int group, const std::string& prefix, const std::string& source,
                   const TableFormat& format, std::vector<NamedArray>& arrays) {
  int count = 0;
  require(nc_inq_nvars(group, &count), source);
  std::array<char, NC_MAX_NAME + 1> name{};
  for (int id = 0; id < count; ++id) {
    NetcdfVariable variable{group, id};
    std::array<int, NC_MAX_VAR_DIMS> axes{};
    int rank = 0;
    require(nc_inq_var(group, id, name.data(), &variable.type, &rank, axes.data(), nullptr),
            source);
    const std::string own = name.data();
    std::vector<std::size_t> shape;
    for (const int axis : std::span(axes).first(rank)) {
      require(nc_inq_dim(group, axis, name.data(), &shape.emplace_back()), source);
      // A level or a station that stands alone is no axis.
      if (shape.back() == 1) shape.pop_back();
    }
    const bool is_time = variable.text("units").find(" since ") != std::string::npos ||
                         surely_names_time(own) || may_name_time(own);
    // Places along an axis, and the limits of cells, are no measurements.
    if (variable.type == NC_CHAR || variable.type >= NC_STRING ||
        (rank == 1 && own == name.data() && !is_time) || own.ends_with("_bnds") ||
        own.ends_with("_bounds"))
      continue;
    if (shape.empty()) shape = {1};
    arrays.push_back({prefix + own, shape,
                      [=, &format](const std::string& place) {
                        Table table = table_of_array(
                            shape, variable.unpacked(count_of(shape), place), place, format);
                        variable.read_times(table);
                        return table;
                      },
                      is_time && shape.size() == 1});
  }
  require(nc_inq_grps(group, &count, nullptr), source);
  std::vector<int> groups(count);
  nc_inq_grps(group, nullptr, groups.data());
  for (const int inner : groups) {
    require(nc_inq_grpname(inner, name.data()), source);
    add_variables(inner, prefix + name.data() + "/", source, format, arrays);
  }
}

}  // namespace

Table read_netcdf(const Path& path, const TableFormat& format, const std::string& source) {
  const auto lock = h5::lock();
  // In memory it notices a classic file that ends early. The name keeps it from seeing an address.
  std::string bytes = is_hdf5(path) ? "" : read_within_limit(path);
  int file = 0;
  require(bytes.empty() ? nc_open(std::filesystem::canonical(path).c_str(), NC_NOWRITE, &file)
                        : nc_open_mem("memory", NC_NOWRITE, bytes.size(), bytes.data(), &file),
          source);
  const std::unique_ptr<int, void (*)(const int*)> closer(&file,
                                                          [](const int* own) { nc_close(*own); });
  std::vector<NamedArray> arrays;
  add_variables(file, "", source, format, arrays);
  return table_of_arrays(std::move(arrays), format, source);
}

}  // namespace nearflow
#else
nearflow::Table nearflow::read_netcdf(const Path& /*path*/, const TableFormat& /*format*/,
                                      const std::string& source) {
  refuse_without("netCDF (libnetcdf-dev)", source);
}
#endif
