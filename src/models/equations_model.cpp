// Equations in the data's own units, as a model.
#include "models/equations_model.hpp"

#include <fmt/format.h>

#include <ranges>

#include "core/error.hpp"
#include "core/grid.hpp"
#include "core/settings.hpp"
#include "core/text.hpp"
#include "dynamics/rescaled.hpp"

namespace nearflow {
namespace {

std::string as_lines(std::vector<std::string> lines) {
  for (std::string& line : lines)
    std::ranges::replace_if(
        line, [](char c) { return c == '\n' || c == '\r'; }, ' ');
  return fmt::format("{}", fmt::join(lines, "\n"));
}

/// A key may have any letters, so its value goes by its number.
void put_protocol(const Settings& protocol, Record& record) {
  std::vector<std::string> keys;
  for (const auto& [key, value] : protocol.values()) {
    const std::string name = fmt::format("protocol_{}", keys.size());
    keys.push_back(key);
    if (const auto* number = std::get_if<double>(&value)) record.put(name, *number);
    if (const auto* numbers = std::get_if<std::vector<double>>(&value)) record.put(name, *numbers);
    if (const auto* text = std::get_if<std::string>(&value)) record.texts[name] = *text;
    if (const auto* texts = std::get_if<std::vector<std::string>>(&value))
      record.texts[name] = as_lines(*texts);
  }
  if (!keys.empty()) record.texts["protocol"] = as_lines(keys);
}

Settings protocol_in(const Record& record) {
  Settings protocol;
  for (int k = 0; const std::string& key : split_lines(record.text_or("protocol", ""))) {
    const std::string name = fmt::format("protocol_{}", k++);
    protocol.set(key, key == "per_run" || key == "holds" ? Value(split_lines(record.text(name)))
                      : key.starts_with("bounds.")       ? Value(record.values(name))
                      : key == "start_time" || record.arrays.contains(name)
                          ? Value(record.number(name))
                          : Value(record.text(name)));
  }
  return protocol;
}

class EquationsModel : public LearntModel {
 public:
  EquationsModel(Equations own, Scaling scaling)
      : text(std::move(own)),
        scaling_(std::move(scaling)),
        field_(rescaled(text.field(), scaling_)) {
    cycles = field_->cycles;
    diffusion = field_->diffusion;
    noise_root = field_->noise_root;
  }

  int dimension() const override { return field_->dimension(); }
  double map_interval() const override { return text.step; }
  const GridDynamics* on_grid() const override { return field_->on_grid(); }
  void evaluate(const double* in, double* out, int tangents, int lanes) const override {
    field_->evaluate(in, out, tangents, lanes);
  }
  Range inputs() const override {
    return {static_cast<int>(text.variables.size()), static_cast<int>(text.inputs.size())};
  }
  double time_of_inputs() const override { return is_map() ? 0 : 0.5; }

  Record to_record() const override {
    Record record{{}, {{"kind", "equations"}}};
    record.texts["equations"] = as_lines(text.equations);
    if (diffusion) record.texts["diffusion"] = as_lines(text.diffusion);
    if (!text.diffusion_correlation.empty())
      record.put("diffusion_correlation", text.diffusion_correlation);
    if (!text.functions.empty()) record.texts["functions"] = as_lines(text.functions);
    for (const auto& [name, value] : text.parameters) {
      if (is_identifier(name)) record.put("parameters/" + name, value);
    }
    if (!text.grid.empty()) {
      record.texts["components"] = as_lines(text.variables);
      record.put("grid", text.grid);
    }
    if (!text.length.empty()) record.put("length", text.length);
    if (!text.ends.empty()) record.texts["ends"] = as_lines(text.ends);
    if (text.radius > 0) record.put("radius", text.radius);
    if (is_map()) record.put("step", text.step);
    if (text.drive_period > 0) record.put("drive_period", text.drive_period);
    put_protocol(text.protocol, record);
    if (!text.angles.empty())
      record.texts["angles"] = fmt::format("{}", fmt::join(text.angles, "\n"));
    return record;
  }

  std::shared_ptr<const LearntModel> sped_up(double factor) const override {
    Equations faster = text;
    faster.step /= factor;
    for (std::string& side : faster.equations) {
      if (!is_map()) side = fmt::format("{}*({})", factor, side);
    }
    for (std::string& size : faster.diffusion) {
      if (!is_map()) size = fmt::format("{}*({})", std::sqrt(factor), size);
    }
    return std::make_shared<EquationsModel>(faster, scaling_);
  }

  const Equations text;

 private:
  Scaling scaling_;
  std::shared_ptr<const Dynamics> field_;
};

}  // namespace

StoredModel model_of(const Equations& equations, const Scaling& scaling, double dt) {
  return {std::make_shared<EquationsModel>(equations, scaling), scaling, dt,
          equations.coordinates()};
}

const Equations* equations_of(const StoredModel& stored) {
  const auto* own = dynamic_cast<const EquationsModel*>(stored.model.get());
  return own != nullptr ? &own->text : nullptr;
}

std::shared_ptr<const LearntModel> read_equations_model(const Record& record) {
  Equations text{split_lines(record.text("variables")), split_lines(record.text("equations"))};
  const std::size_t size = text.variables.size();
  if (record.arrays.contains("grid")) {
    text.variables = split_lines(record.text("components"));
    text.grid = record.finite("grid", {record.values("grid").size()});
    if (record.arrays.contains("length")) text.length = record.finite("length", {text.grid.size()});
    if (record.arrays.contains("radius"))
      text.radius =
          static_cast<int>(std::clamp<double>(record.finite("radius", {})[0], 1, kMostRadius));
  }
  text.ends = split_lines(record.text_or("ends", ""));
  text.angles = split_lines(record.text_or("angles", ""));
  text.diffusion = split_lines(record.text_or("diffusion", ""));
  if (record.arrays.contains("diffusion_correlation"))
    text.diffusion_correlation = record.values("diffusion_correlation");
  text.functions = split_lines(record.text_or("functions", ""));
  text.protocol = protocol_in(record);
  if (record.arrays.contains("drive_period")) {
    text.drive_period = record.number("drive_period");
    if (!(text.drive_period > 0) || size == 0 || text.variables.back() != "t")
      throw StorageError("a 'drive_period' is positive, and its last variable is 't'");
    text.variables.pop_back();
  }
  if (text.variables.size() > text.equations.size()) {
    text.inputs.assign(text.variables.begin() + std::ssize(text.equations), text.variables.end());
    text.variables.resize(text.equations.size());
  }
  const Record parameters = record.part("parameters/");
  for (const std::string& name : std::views::keys(parameters.arrays))
    text.parameters[name] = parameters.finite(name, {})[0];
  if (record.arrays.contains("step")) text.step = std::max(0.0, record.finite("step", {})[0]);
  try {
    text.check();
    if (text.coordinates().size() != size) throw StorageError("'variables' does not fit 'grid'");
  } catch (const SettingError& error) {
    throw StorageError(error.cause);
  }
  return std::make_shared<EquationsModel>(
      text, Scaling{record.finite("mean", {size}), record.finite("std", {size})});
}

}  // namespace nearflow
