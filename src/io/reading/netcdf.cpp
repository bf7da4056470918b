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
#include "signal/column_values.hpp"

namespace nearflow {
namespace {

void require(int status, const std::string& source) {
  if (status == EPERM) throw InputError(source + ": this netCDF file is cut short");
  if (status != NC_NOERR)
    throw InputError(
        fmt::format("{}: this netCDF file cannot be read: {}", source, nc_strerror(status)));
}

/// Puts times on an even grid of about this step, if none has to move by more than `rounding`.
bool make_even(std::vector<double>& times, double step, double rounding, bool has_no_gaps = false) {
  std::vector<double> even(times.size());
  for (std::size_t i = 1; i < times.size(); ++i)
    even[i] = even[i - 1] + (has_no_gaps ? 1 : std::round((times[i] - times[i - 1]) / step));
  step = (times.back() - times[0]) / even.back();
  for (std::size_t i = 0; i < times.size(); ++i) {
    even[i] = times[0] + even[i] * step;
    if (!(std::abs(even[i] - times[i]) <= rounding) || (i > 0 && even[i] == even[i - 1]))
      return false;
  }
  times = even;
  return true;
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

  /// As it is stored. HDF5 keeps some kilobytes for each chunk that one call touches.
  std::vector<double> stored(const std::string& source) const {
    constexpr std::size_t kRowsAtOnce = 1024;
    std::vector<double> values(count_of(sizes));
    std::vector<std::size_t> start(sizes.size());
    for (std::vector<std::size_t> count = sizes; start[0] < sizes[0]; start[0] += count[0]) {
      count[0] = std::min(kRowsAtOnce, sizes[0] - start[0]);
      require(nc_get_vara_double(group, id, start.data(), count.data(),
                                 &values[start[0] * (values.size() / sizes[0])]),
              source);
    }
    return values;
  }

  std::vector<double> unpacked(const std::string& source) const {
    static const std::map<nc_type, double> unwritten{
        {NC_SHORT, NC_FILL_SHORT},   {NC_INT, NC_FILL_INT},       {NC_FLOAT, NC_FILL_FLOAT},
        {NC_DOUBLE, NC_FILL_DOUBLE}, {NC_USHORT, NC_FILL_USHORT}, {NC_UINT, NC_FILL_UINT}};
    std::vector<double> marks = numbers("missing_value");
    marks.push_back(number("_FillValue", unwritten.contains(type) ? unwritten.at(type) : NAN));
    std::vector<double> range = numbers("valid_range");
    if (range.size() != 2) range = {number("valid_min", -INFINITY), number("valid_max", INFINITY)};
    // A range of fractions beside packed integers is in the unpacked units.
    const bool is_range_unpacked =
        type != NC_FLOAT && type != NC_DOUBLE &&
        std::ranges::any_of(std::array{"valid_range", "valid_min", "valid_max"},
                            [&](const char* key) {
                              nc_type own = NC_NAT;
                              return nc_inq_atttype(group, id, key, &own) == NC_NOERR &&
                                     (own == NC_FLOAT || own == NC_DOUBLE);
                            });
    const double turn = is_named(text("_Unsigned"), "true") ? std::pow(256.0, nctypelen(type)) : 0;
    const auto as_unsigned = [&](double value) { return value + (value < 0 ? turn : 0); };
    if (!is_range_unpacked) std::ranges::transform(range, range.begin(), as_unsigned);
    const double scale = number("scale_factor", 1);
    const double offset = number("add_offset", 0);
    std::vector<double> values = stored(source);
    for (double& value : values) {
      const bool is_mark = std::ranges::any_of(marks, [&](double mark) {
        return as_unsigned(value) ==
               as_unsigned(type == NC_FLOAT ? static_cast<float>(mark) : mark);
      });
      const double real = as_unsigned(value) * scale + offset;
      const double judged = is_range_unpacked ? real : as_unsigned(value);
      value = is_mark || judged < range[0] || judged > range[1] ? NAN : real;
    }
    return values;
  }

  /// With `axis` for its rows, and all else side by side.
  Table read(int axis, const std::string& source, TableFormat format) const {
    const auto place = static_cast<std::size_t>(std::ranges::find(axes, axis) - axes.begin());
    const std::vector<std::size_t> shape = shape_along(axis);
    check_table_size(static_cast<double>(shape[0]),
                     static_cast<double>(count_of(shape)) / static_cast<double>(shape[0]), source,
                     format);
    const std::vector<double> own = unpacked(source);
    std::vector<double> values(own.size());
    const std::size_t inner =
        count_of({sizes.begin() + static_cast<std::ptrdiff_t>(place) + 1, sizes.end()});
    for (std::size_t i = 0; i < own.size(); ++i)
      values[i / inner % shape[0] * (own.size() / shape[0]) + i / inner / shape[0] * inner +
             i % inner] = own[i];
    const bool is_on_grid = std::exchange(format.has_snapshots, true);
    Table table = table_of_array(shape, std::move(values), source, format);
    if (!is_on_grid) table.snapshot.clear();
    if (axes.size() == 1) read_times(table);
    return table;
  }

  /// A level or a station that stands alone is no axis.
  std::vector<std::size_t> shape_along(int axis) const {
    std::vector<std::size_t> shape;
    for (std::size_t i = 0; i < axes.size(); ++i) {
      if (axes[i] == axis || sizes[i] != 1)
        shape.insert(axes[i] == axis ? shape.begin() : shape.end(), sizes[i]);
    }
    return shape;
  }

  bool is_time() const {
    return axes.size() == 1 &&
           (text("units").find(" since ") != std::string::npos || text("axis") == "T" ||
            text("standard_name") == "time" || (is_coordinate && surely_names_time(name)));
  }

  /// Such as "hours since 1990-01-01". A model's calendar has our months, but not our days.
  void read_times(Table& table) const {
    std::vector<double>& times = table.rows.values;
    const std::string units = text("units");
    const std::size_t since = std::min(units.find(" since "), units.size());
    const std::optional<double> unit =
        is_time() ? seconds_in(units.substr(0, since)) : std::nullopt;
    if (!unit || times.size() < 2) return;
    const double mean_step = (times.back() - times[0]) / static_cast<double>(times.size() - 1);
    const double rounding =
        type == NC_FLOAT ? 1.2e-7 * std::max(std::abs(times[0]), std::abs(times.back())) : 0;
    if (!make_even(times, mean_step, rounding, true))
      make_even(times, median(steps_of(times)), rounding);
    for (double& time : times) time *= *unit;
    Table::Column& column = table.columns[0];
    column.kind = Table::Kind::kTimestamp;
    column.calendar.unit = *unit;
    const Timestamp origin =
        parse_timestamp(trimmed(std::string_view(units).substr(std::min(since + 7, units.size()))))
            .value_or(Timestamp());
    const double midnight = kDay * origin.day_first.value_or(0) + origin.seconds.value_or(0);
    const std::string calendar = words_of_name(text("calendar"))[0];
    if (origin.day_first &&
        (calendar.empty() || is_one_of(calendar, "standard gregorian proleptic"))) {
      column.calendar = start_calendar(times, midnight + (*unit >= kMeanMonth ? 3 * kDay : 0));
      return;
    }
    const double month = kDay / 12 *
                         (calendar == "360"                   ? 360
                          : is_one_of(calendar, "noleap 365") ? 365
                          : is_one_of(calendar, "all 366")    ? 366
                                                              : 365.25);
    if (!make_even(times, month, 3 * kDay) || !origin.day_first) return;
    const double first = std::floor(times[0] / month + 0.1);
    for (const double start = times[0]; double& time : times)
      time = kMeanMonth * (first + std::round((time - start) / month));
    column.calendar = start_calendar(times, midnight + 14 * kDay);
  }

  int group, id;
  std::string name = {};  ///< With its groups.
  nc_type type = NC_NAT;
  std::vector<int> axes = {};
  std::vector<std::size_t> sizes = {};
  bool is_coordinate = false;
};

/// Also gives the dimensions that are unlimited, or that are named as the time.
void list_variables(int group, const std::string& prefix, const std::string& source,
                    std::vector<NetcdfVariable>& all, std::vector<int>& likely_axes) {
  int count = 0;
  require(nc_inq_nvars(group, &count), source);
  std::array<char, NC_MAX_NAME + 1> name{};
  std::array<int, NC_MAX_VAR_DIMS> axes{};
  for (int id = 0; id < count; ++id) {
    NetcdfVariable& own = all.emplace_back(NetcdfVariable{group, id});
    int rank = 0;
    require(nc_inq_var(group, id, name.data(), &own.type, &rank, axes.data(), nullptr), source);
    own.name = prefix + name.data();
    own.axes.assign(axes.begin(), axes.begin() + rank);
    for (const int axis : own.axes) {
      require(nc_inq_dim(group, axis, name.data(), &own.sizes.emplace_back()), source);
      if (surely_names_time(name.data())) likely_axes.insert(likely_axes.begin(), axis);
    }
    own.is_coordinate = rank == 1 && own.name == prefix + name.data();
    if (own.type == NC_CHAR || own.type >= NC_STRING || count_of(own.sizes) == 0) all.pop_back();
  }
  if (nc_inq_unlimdim(group, axes.data()) == NC_NOERR) likely_axes.push_back(axes[0]);
  require(nc_inq_grps(group, &count, nullptr), source);
  std::vector<int> groups(count);
  nc_inq_grps(group, nullptr, groups.data());
  for (const int inner : groups) {
    require(nc_inq_grpname(inner, name.data()), source);
    list_variables(inner, prefix + name.data() + "/", source, all, likely_axes);
  }
}

/// Places along an axis, the limits of cells and flags are no measurements, and nor is what does
/// not change in time.
std::vector<NamedArray> arrays_of(const std::vector<NetcdfVariable>& all,
                                  const std::vector<int>& likely_axes, const TableFormat& format) {
  std::map<int, const NetcdfVariable*> clocks;
  std::string helpers;
  for (const NetcdfVariable& own : all) {
    if (own.is_time() && own.sizes[0] > 1 && (own.is_coordinate || !clocks.contains(own.axes[0])))
      clocks[own.axes[0]] = &own;
    for (const char* key : {"bounds", "climatology", "ancillary_variables"})
      helpers += " " + own.text(key);
  }
  std::vector<NamedArray> arrays;
  for (const NetcdfVariable& own : all) {
    if (count_of(own.sizes) == 1) {
      arrays.push_back({own.name, {1}, [&own](const std::string& source) {
                          double value = NAN;
                          nc_get_var_double(own.group, own.id, &value);
                          return table_of_array({1}, {value}, source);
                        }});
      continue;
    }
    auto axis = std::ranges::find_if(own.axes, [&](int each) { return clocks.contains(each); });
    if (clocks.empty()) {
      const auto likely = std::ranges::find_first_of(likely_axes, own.axes);
      axis = likely == likely_axes.end() ? own.axes.begin() : std::ranges::find(own.axes, *likely);
    }
    if (axis == own.axes.end()) continue;
    const bool is_clock = clocks.contains(*axis) && clocks.at(*axis) == &own;
    const bool is_helper = (own.is_coordinate && !may_name_time(own.name)) || own.is_time() ||
                           own.name.ends_with("_bnds") || own.name.ends_with("_bounds") ||
                           is_one_of(own.name.substr(own.name.rfind('/') + 1), helpers) ||
                           !own.numbers("flag_values").empty() ||
                           !own.numbers("flag_masks").empty();
    if (is_helper && !is_clock && own.name != format.dataset) continue;
    arrays.push_back({own.name, own.shape_along(*axis),
                      [&own, &format, along = *axis](const std::string& source) {
                        return own.read(along, source, format);
                      },
                      is_clock, *axis});
  }
  return arrays;
}

}  // namespace

Table read_netcdf(const Path& path, const TableFormat& format, const std::string& source) {
  const auto lock = h5::lock();
  // In memory it notices a classic file that ends early. It reads the header in pieces that may
  // pass the end, so the file gets a margin. The name keeps it from seeing an address.
  constexpr std::size_t kMargin = 1 << 16;
  const bool is_classic = !is_hdf5(path);
  std::string bytes = is_classic ? read_within_limit(path).append(kMargin, 0) : "";
  int file = 0;
  require(is_classic ? nc_open_mem("memory", NC_NOWRITE, bytes.size(), bytes.data(), &file)
                     : nc_open(std::filesystem::canonical(path).c_str(), NC_NOWRITE, &file),
          source);
  const std::unique_ptr<int, void (*)(const int*)> closer(&file,
                                                          [](const int* own) { nc_close(*own); });
  std::vector<NetcdfVariable> all;
  std::vector<int> likely_axes;
  list_variables(file, "", source, all, likely_axes);
  // No variable's last value may lie in that margin.
  for (const NetcdfVariable& own : is_classic ? all : std::vector<NetcdfVariable>()) {
    std::vector<std::size_t> last = own.sizes;
    for (std::size_t& index : last) --index;
    std::array<std::array<char, 8>, 2> seen{};
    for (const char filling : {'\0', '\1'}) {
      std::fill_n(bytes.rbegin(), kMargin, filling);
      require(nc_get_var1(own.group, own.id, last.data(), seen.at(filling).data()), source);
    }
    require(seen[0] == seen[1] ? NC_NOERR : EPERM, source);
  }
  return table_of_arrays(arrays_of(all, likely_axes, format), format, source);
}

}  // namespace nearflow
#else
nearflow::Table nearflow::read_netcdf(const Path& /*path*/, const TableFormat& /*format*/,
                                      const std::string& source) {
  refuse_without("netCDF (libnetcdf-dev)", source);
}
#endif
