// A model of a system with angles or a drive.
#include "models/periodic.hpp"

#include <numbers>

#include "core/error.hpp"
#include "dynamics/rescaled.hpp"

namespace nearflow {
namespace {

/// In the states' own units. A phase moves as fast as the inner flow turns around its circle.
class Unrolled : public Dynamics {
 public:
  Unrolled(StoredModel inner, const Cycles& own) : inner_(std::move(inner)) { cycles = own; }

  int dimension() const override { return static_cast<int>(cycles.periods.size()); }

  void evaluate(const double* in, double* out, int tangents, int lanes) const override {
    const int d = dimension();
    const int n = inner_.model->dimension();
    const Scaling& scaling = inner_.scaling;
    std::vector<double> phases(std::size_t(1 + tangents) * n * kBlock);
    std::vector<double> rates(phases.size());
    const auto at = [](auto* block, int size, int tangent, int c, int lane) -> auto& {
      return block[(tangent * size + c) * kBlock + lane];
    };
    const auto frequency = [&](int c) { return 2 * std::numbers::pi / cycles.periods[c]; };
    const auto each = [&](const auto& plain, const auto& periodic) {
      for (int c = 0, k = 0; c < d; k += cycles.has(c) ? 2 : 1, ++c) {
        for (int lane = 0; lane < lanes; ++lane) {
          const double phase = cycles.has(c) ? frequency(c) * at(in, d, 0, c, lane) : 0;
          const double cosine = cycles.has(c) ? std::cos(phase) : 0;
          const double sine = cycles.has(c) ? std::sin(phase) : 0;
          for (int t = 0; t <= tangents; ++t)
            cycles.has(c) ? periodic(t, c, k, lane, cosine, sine) : plain(t, c, k, lane);
        }
      }
    };
    const auto put = [&](int t, int k, int lane, double value) {
      at(phases.data(), n, t, k, lane) = (value - (t == 0 ? scaling.mean[k] : 0)) / scaling.std[k];
    };
    each([&](int t, int c, int k, int lane) { put(t, k, lane, at(in, d, t, c, lane)); },
         [&](int t, int c, int k, int lane, double cosine, double sine) {
           const double turn = frequency(c) * at(in, d, t, c, lane);
           put(t, k, lane, t == 0 ? cosine : -sine * turn);
           put(t, k + 1, lane, t == 0 ? sine : cosine * turn);
         });
    inner_.model->evaluate(phases.data(), rates.data(), tangents, lanes);
    const auto rate = [&](int t, int k, int lane) {
      return at(rates.data(), n, t, k, lane) * scaling.std[k];
    };
    each([&](int t, int c, int k, int lane) { at(out, d, t, c, lane) = rate(t, k, lane); },
         [&](int t, int c, int k, int lane, double cosine, double sine) {
           double& result = at(out, d, t, c, lane);
           result = (cosine * rate(t, k + 1, lane) - sine * rate(t, k, lane)) / frequency(c);
           if (t > 0)
             result -=
                 at(in, d, t, c, lane) * (sine * rate(0, k + 1, lane) + cosine * rate(0, k, lane));
           if (c == cycles.own(d)) result = t == 0 ? 1 : 0;
         });
  }

 private:
  StoredModel inner_;
};

class PeriodicModel : public LearntModel {
 public:
  PeriodicModel(const StoredModel& inner, const Cycles& own, const Scaling& scaling)
      : inner_(inner),
        own_(own),
        field_(rescaled(std::make_shared<Unrolled>(inner, own), scaling)) {
    cycles = field_->cycles;
  }

  int dimension() const override { return field_->dimension(); }
  void evaluate(const double* in, double* out, int tangents, int lanes) const override {
    field_->evaluate(in, out, tangents, lanes);
  }

  Record to_record() const override {
    Record record = inner_.to_record();
    record.texts["inner_kind"] = std::exchange(record.texts["kind"], "periodic");
    record.texts["inner_variables"] = record.texts["variables"];
    record.put("inner_mean", inner_.scaling.mean);
    record.put("inner_std", inner_.scaling.std);
    record.put("periods", own_.periods);
    record.put("ends_in_time", own_.ends_in_time ? 1 : 0);
    return record;
  }

  std::shared_ptr<const LearntModel> sped_up(double /*factor*/) const override {
    throw InputError("a recording has neither angles nor a drive, and this model has");
  }

 private:
  StoredModel inner_;
  Cycles own_;
  std::shared_ptr<const Dynamics> field_;
};

}  // namespace

StoredModel periodic_model(const StoredModel& inner, const Cycles& cycles, const Scaling& scaling,
                           const std::vector<std::string>& variables) {
  return {std::make_shared<PeriodicModel>(inner, cycles, scaling), scaling, inner.dt, variables};
}

std::shared_ptr<const LearntModel> read_periodic_model(const Record& record) {
  const std::size_t d = record.values("mean").size();
  const Cycles cycles{record.finite("periods", {d}), record.finite("ends_in_time", {})[0] != 0};
  Record part = record;
  for (const std::string name : {"kind", "variables"})
    part.texts[name] = record.text("inner_" + name);
  for (const std::string name : {"mean", "std"}) part.arrays[name] = record.array("inner_" + name);
  if (d == 0 || part.texts["kind"] == "periodic" ||
      (cycles.ends_in_time && cycles.periods[d - 1] <= 0))
    throw StorageError("its 'inner_kind' or its 'periods' cannot be right");
  const StoredModel inner = StoredModel::from_record(part);
  if (inner.model->is_map() || inner.model->inputs().count > 0 ||
      inner.model->dimension() != cycles.as_phases({static_cast<int>(d), {}}).dimension)
    throw StorageError("its inner model must be a flow with two variables for each periodic one");
  return std::make_shared<PeriodicModel>(
      inner, cycles, Scaling{record.finite("mean", {d}), record.finite("std", {d})});
}

}  // namespace nearflow
