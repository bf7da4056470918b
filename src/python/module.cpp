// nearflow._native. The package in python/nearflow gives it its public form.
#include <fmt/format.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/filesystem.h>
#include <nanobind/stl/map.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include <mutex>

#include "cli/fit_arguments.hpp"
#include "config/analysis.hpp"
#include "config/any_model.hpp"
#include "core/memory.hpp"
#include "core/version.hpp"
#include "experiment/result_rows.hpp"
#include "experiment/yardstick.hpp"
#include "io/fit_folder.hpp"
#include "io/model_file.hpp"
#include "io/reading/calendar.hpp"
#include "io/stored_fit.hpp"
#include "python/long_call.hpp"

namespace nearflow::python {
namespace {

using Input = nb::ndarray<const double, nb::c_contig, nb::device::cpu>;
using Words = std::vector<std::string>;
/// A name, the bytes of its table if it is in memory, and any names for its columns.
using TableSource = std::tuple<std::string, std::optional<nb::bytes>, Words>;

nb::object array_of(std::vector<double> values, const std::vector<std::size_t>& shape) {
  values.reserve(1);
  auto* held = new std::vector<double>(std::move(values));
  const nb::capsule owner(
      held, [](void* own) noexcept { delete static_cast<std::vector<double>*>(own); });
  return nb::ndarray<nb::numpy, double>(held->data(), shape.size(), shape.data(), owner).cast();
}

nb::object array_of(const Points& points) {
  return array_of(points.values, extents(points.size(), points.dimension));
}

std::vector<double> values_of(const Input& array) {
  return {array.data(), array.data() + array.size()};
}
std::string string_of(const nb::bytes& bytes) { return {bytes.c_str(), bytes.size()}; }
nb::bytes bytes_of(const std::string& text) { return nb::bytes(text.data(), text.size()); }

nb::dict dict_of(const Record& record) {
  nb::dict entries;
  for (const auto& [name, array] : record.arrays)
    entries[name.c_str()] = array_of(array.values, array.shape);
  for (const auto& [name, text] : record.texts)
    entries[name.c_str()] = bytes_of(text).attr("decode")("utf-8", "replace");
  return entries;
}

class Tables {
 public:
  explicit Tables(const std::vector<TableSource>& sources) {
    for (const auto& [name, bytes, columns] : sources)
      sources_.emplace_back(name, bytes ? std::optional(string_of(*bytes)) : std::nullopt, columns);
  }
  std::vector<Table> read(const TableFormat& format) const {
    std::vector<Table> tables;
    double rows = 0;
    for (const auto& [name, bytes, columns] : sources_) {
      tables.push_back(bytes ? table_of_bytes(*bytes, name, format, columns)
                             : read_tables({name}, format)[0]);
      check_table_size(rows += static_cast<double>(tables.back().rows.size()),
                       tables.back().width(), "all files together", format);
    }
    return tables;
  }

 private:
  std::vector<std::tuple<std::string, std::optional<std::string>, Words>> sources_;
};

Record sizes_of(const std::vector<Table>& tables) {
  std::vector<double> sizes;
  sizes.reserve(tables.size());
  for (const Table& table : tables) sizes.push_back(static_cast<double>(table.rows.size()));
  Record record;
  record.put("sizes", sizes);
  return record;
}

/// The files of a fit's folder, with "rows": how many each table has, and those of the cleaned
/// ones.
nb::dict fit(Words flags, const std::vector<TableSource>& sources, const nb::callable& show) {
  flags.emplace_back("--");
  for (const TableSource& source : sources) flags.push_back(std::get<0>(source));
  const cli::FitArguments arguments = cli::parse_fit_flags(flags);
  const RecordingOptions& options = arguments.recording;
  const FitChoices& choices = arguments.choices;
  resolve_fit(choices, nullptr);
  if (!arguments.out.empty()) check_fit_folder(arguments.out, arguments.sources(), false);
  const Tables tables(sources);
  keep_freed_memory();

  std::mutex mutex;
  std::pair<std::string, double> stage{"reading", 0};
  LongCall call(arguments.threads, [&] {
    const auto now = (std::lock_guard(mutex), std::pair(stage));
    show(now.first, now.second);
  });
  Record places;
  const FileSet files = call.aside([&] {
    const std::vector<Table> read = tables.read(options);
    places = sizes_of(read);
    const Recording rows = choices.describe(gather_channels(read, options), options);
    Fit fitted = fit_recording(rows, options, choices, call.executor,
                               {[&](const std::string& name, double done) {
                                 const std::lock_guard lock(mutex);
                                 stage = {name, done};
                               }});
    places.put("resampled", fitted.grid.is_resampled ? 1 : 0);
    places.put("file", fitted.grid.files);
    places.put("row", fitted.grid.samples.rows);
    const Json summary = summarise_fit(rows, fitted, choices, choices.method, options.files);
    return files_of_fit(std::move(fitted), summary, arguments.sources(rows));
  });
  nb::dict result;
  for (const auto& [name, bytes] : files)
    result[name.c_str()] = bytes ? nb::object(bytes_of(*bytes)) : nb::none();
  result["rows"] = dict_of(places);
  return result;
}

void save_fit(const Path& folder, const std::map<std::string, std::optional<nb::bytes>>& contents) {
  FileSet files;
  for (const auto& [name, bytes] : contents)
    files[name] = bytes ? std::optional(string_of(*bytes)) : std::nullopt;
  require_writable(folder);
  write_fit(folder, files, false);
}

/// With its notes. It goes on from the end of `after`, unless that is empty.
nb::tuple forecast(const Path& folder, int steps, std::vector<double> leads,
                   const std::vector<TableSource>& inputs, const std::vector<TableSource>& after,
                   const Words& flags) {
  const RecordingOptions options = cli::parse_new_data_flags(flags);
  const Tables future(inputs);
  const Tables past(after);
  LongCall call;
  Words notes;
  Words columns;
  Words times;
  bool is_dated = false;
  const Band band = call.here([&] {
    auto end = [&] {
      if (after.empty()) return read_fitted_end(folder);
      const NewRecording own(folder, std::bind_front(&Tables::read, &past), options, call.executor);
      notes = own.notes;
      return own.end();
    }();
    notes.insert(notes.end(), end.warnings.begin(), end.warnings.end());
    columns = end.columns;
    const std::vector<Table> driving = future.read(options.of_inputs());
    Band own = leads.empty() ? end.forecast(steps, driving, options.time, call.executor)
                             : end.forecast_at(leads, driving, options.time, call.executor);
    is_dated = end.calendar.origin.has_value();
    end.calendar.form = Calendar::Form::kNumber;
    for (int step = 1; step <= steps; ++step) leads.push_back(step * end.dt);
    for (const double lead : leads) times.push_back(time_text(end.time + lead, end.calendar));
    return own;
  });
  return nb::make_tuple(array_of(band.centre), array_of(band.low), array_of(band.high), times,
                        is_dated, columns, notes);
}

/// The cleaned rows or any hidden variables with them, their places in the tables, and the notes.
nb::tuple clean(const Path& folder, const std::vector<TableSource>& sources, const Words& flags) {
  const Tables tables(sources);
  LongCall call;
  Record places;
  const NewRecording own = call.here([&] {
    const auto read = [&](const TableFormat& format) {
      std::vector<Table> all = tables.read(format);
      places = sizes_of(all);
      return all;
    };
    return NewRecording(folder, read, cli::parse_new_data_flags(flags), call.executor);
  });
  places.put("resampled", own.grid.is_resampled ? 1 : 0);
  places.put("file", own.grid.files);
  places.put("row", own.grid.samples.rows);
  return nb::make_tuple(array_of(own.states.size() > 0 ? own.states : own.cleaned), dict_of(places),
                        own.notes);
}

Points states_for(const StoredModel& stored, const Input& states) {
  if (states.ndim() != 2 || states.shape(1) != stored.variables.size() ||
      states.size() > INT32_MAX / kMaxDimension)
    throw InputError(fmt::format("a state of this model is {} numbers: {}", stored.variables.size(),
                                 fmt::join(stored.variables, ", ")));
  return {stored.model->dimension(), values_of(states)};
}

StoredModel model_of_parts(const std::map<std::string, Input>& arrays,
                           const std::map<std::string, std::string>& texts) {
  Record record{{}, texts};
  for (const auto& [name, array] : arrays)
    record.put(name, {array.shape_ptr(), array.shape_ptr() + array.ndim()}, values_of(array));
  try {
    return StoredModel::from_record(record);
  } catch (const StorageError& error) {
    throw InputError(fmt::format("this is no model: {}", error.what()));
  }
}

void bind_model(nb::module_& module) {
  nb::class_<StoredModel>(module, "Model")
      .def_static("of_parts", model_of_parts)
      .def_static(
          "load",
          [](const std::string& reference) {
            LongCall call;
            return call.here([&] { return load_any_model(reference, call.executor).stored; });
          })
      .def("parts", [](const StoredModel& own) { return dict_of(own.to_record()); })
      .def("save",
           [](const StoredModel& own, const Path& path) {
             replace_file(path, encode_record(own.to_record(), kModelFormat));
           })
      .def_prop_ro("is_map", [](const StoredModel& own) { return own.model->is_map(); })
      .def_prop_ro("is_driven",
                   [](const StoredModel& own) { return own.model->cycles.ends_in_time; })
      .def("field",
           [](const StoredModel& own, const Input& states) {
             const Points points = states_for(own, states);
             Points rates =
                 LongCall().here([&] { return velocities(*own.model, own.to_model(points)); });
             if (own.model->is_map()) return array_of(own.to_data(std::move(rates)));
             for (std::size_t i = 0; i < rates.values.size(); ++i)
               rates.values[i] *= own.scaling.std[i % rates.dimension];
             return array_of(rates);
           })
      .def("jacobian",
           [](const StoredModel& own, const Input& states) {
             const Points points = states_for(own, states);
             if (static_cast<double>(points.values.size()) * points.dimension > 20 * kMostValues)
               throw InputError("these Jacobians are too large to be written out");
             LongCall call;
             return array_of(
                 call.here([&] { return own.linearised(points, call.executor).jacobians; }),
                 extents(points.size(), points.dimension, points.dimension));
           })
      .def(
          "forecast",
          [](const StoredModel& own, const std::vector<double>& from, int steps, double dt,
             std::optional<unsigned> seed) {
            if (!(dt > 0 && std::isfinite(dt)))
              throw InputError("give a positive dt, the time between the states");
            LongCall call;
            return array_of(
                call.here([&] { return own.forecast(from, steps, dt, call.executor, seed); }));
          },
          nb::arg(), nb::arg(), nb::arg(), nb::arg().none());
}

BatchFunction batch_function(const nb::handle& function, bool is_jacobian) {
  if (function.is_none()) return {};
  return [function, is_jacobian](const Points& states) {
    const nb::gil_scoped_acquire held;
    std::vector<double> values = values_of(nb::cast<Input>(function(array_of(states))));
    if (values.size() != states.values.size() * (is_jacobian ? states.dimension : 1))
      throw InputError("the function's result has the wrong size");
    return values;
  };
}

std::string score(const nb::object& model, const nb::object& jacobian, const std::string& system,
                  double noise, const Words& overrides, bool quick, const nb::callable& tick) {
  const StoredModel* stored =
      nb::isinstance<StoredModel>(model) ? nb::cast<const StoredModel*>(model) : nullptr;
  const BatchFunction field = batch_function(model, false);
  const BatchFunction derivatives = batch_function(jacobian, true);
  LongCall call(0, [&] { tick(); });
  return call.here([&] {
    Yardstick yardstick(system, noise, overrides, call.executor);
    return dump(stored != nullptr ? yardstick.score(*stored, quick)
                                  : yardstick.score(field, derivatives, quick));
  });
}

/// `forecast` takes histories as (n, rows, d) and a list of rows ahead, and gives (n, those, d).
std::string score_forecaster(const nb::callable& forecast, int history_rows, bool is_noisy,
                             const std::string& system, double noise, const Words& overrides,
                             bool quick, const nb::callable& tick) {
  const auto ask = [&](const Points& histories, const std::vector<int>& rows) {
    const nb::gil_scoped_acquire held;
    const std::size_t runs = histories.size() / history_rows;
    Points states(
        histories.dimension,
        values_of(nb::cast<Input>(forecast(
            array_of(histories.values, extents(runs, history_rows, histories.dimension)), rows))));
    if (states.values.size() != runs * rows.size() * states.dimension)
      throw InputError("the function's result has the wrong size");
    return states;
  };
  LongCall call(0, [&] { tick(); });
  return call.here([&] {
    return dump(Yardstick(system, noise, overrides, call.executor)
                    .score(Remembering{history_rows, is_noisy, ask}, quick));
  });
}

void translate(const std::exception_ptr& failure, void* /*payload*/) {
  const auto raise = [](PyObject* kind, const std::exception& error) {
    PyErr_SetObject(kind, bytes_of(error.what()).attr("decode")("utf-8", "replace").ptr());
  };
  try {
    std::rethrow_exception(failure);
  } catch (const InputError& error) {
    raise(PyExc_ValueError, error);
  } catch (const SettingError& error) {
    raise(PyExc_ValueError, error);
  } catch (const StorageError& error) {
    raise(PyExc_OSError, error);
  }
}

void bind(nb::module_& module) {
  nb::register_exception_translator(translate);
  module.attr("version") = version();
  bind_model(module);
  module.def("fit", fit);
  module.def("save_fit", save_fit);
  module.def("forecast", forecast);
  module.def("clean", clean);
  module.def("score", score, nb::arg(), nb::arg().none(), nb::arg(), nb::arg(), nb::arg(),
             nb::arg(), nb::arg());
  module.def("score_forecaster", score_forecaster);
  module.def("states_of_best_model",
             [](const Path& folder) { return array_of(read_best_model(folder).states); });
  module.def("draws_of_best_model",
             [](const Path& folder) { return read_best_model(folder).draws; });
  module.def("analyze", [](const std::string& source, const std::string& vary,
                           const std::string& section, int orbits, bool covariant) {
    LongCall call;
    Record vectors;
    const std::string text = call.here([&] {
      return dump(
          analysis_of({source, {}, vary, section, orbits, covariant}, vectors, call.executor));
    });
    return nb::make_tuple(text, dict_of(vectors));
  });
  module.def("dataset", [](const std::string& system, double noise, const Words& overrides) {
    LongCall call;
    return dict_of(
        call.here([&] { return Yardstick(system, noise, overrides, call.executor).dataset(); }));
  });
  module.def("simulate", [](const std::string& system, const Words& overrides, double noise,
                            double dt, int rows, unsigned seed) {
    LongCall call;
    const Simulation run = call.here([&] {
      return simulate_system({system, overrides, noise, dt, rows, seed}, call.executor);
    });
    return nb::make_tuple(array_of(run.states), run.variables, run.dt);
  });
  module.def("results", [](const Words& paths, bool cells) {
    return LongCall().here([&] {
      std::vector<Json> rows = cells ? read_cells(paths) : averages(read_cells(paths));
      const Words added = spread_into_columns(rows);
      return dump(Json::array({rows, added}));
    });
  });
}

}  // namespace
}  // namespace nearflow::python

NB_MODULE(_native, module) { nearflow::python::bind(module); }  // NOLINT
