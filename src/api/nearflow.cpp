// The public C++ interface, over the internal library.
#include "nearflow/nearflow.hpp"

#include "config/fit_settings.hpp"
#include "core/error.hpp"
#include "io/model_file.hpp"

namespace nearflow {

struct ModelAccess {
  static Model of(StoredModel stored) {
    return Model(std::make_shared<StoredModel>(std::move(stored)));
  }
};

namespace {

std::vector<State> rows_of(const Points& points) {
  std::vector<State> rows(points.size());
  for (std::size_t i = 0; i < rows.size(); ++i) rows[i].assign(points[i].begin(), points[i].end());
  return rows;
}

void require_interval(double dt) {
  if (!(dt > 0 && std::isfinite(dt))) throw InputError("dt must be a positive number");
}

}  // namespace

Model Model::load(const std::string& path) { return ModelAccess::of(read_model(path)); }

void Model::save(const std::string& path) const {
  replace_file(std::filesystem::absolute(path), encode_record(stored_->to_record(), kModelFormat));
}

int Model::dimension() const { return stored_->model->dimension(); }

State Model::field(const State& state) const {
  return stored_->linearised(stored_->one_point(state), Executor()).velocities.values;
}

std::vector<State> Model::jacobian(const State& state) const {
  return rows_of(
      {dimension(), stored_->linearised(stored_->one_point(state), Executor()).jacobians});
}

std::vector<State> Model::forecast(const State& from, int steps, double dt) const {
  require_interval(dt);
  return rows_of(stored_->forecast(from, steps, dt));
}

FitResult fit(const std::vector<State>& rows, double dt, const FitOptions& options) {
  require_interval(dt);
  std::vector<double> values;
  for (const State& row : rows) {
    if (row.size() != rows[0].size()) throw InputError("the rows are not all of one length");
    values.insert(values.end(), row.begin(), row.end());
  }
  const Table table = table_of_array({1, rows.size(), rows.empty() ? 0 : rows[0].size()},
                                     std::move(values), "the rows");
  FitChoices choices{
      {.seed = options.seed, .models = options.models}, options.method, options.settings};
  if (choices.models.empty() && options.method != FitOptions().method) choices.models = {"network"};
  const Executor executor(options.threads > 0 ? options.threads : usual_threads());
  const Fit fitted = fit_recording(choices.describe(gather_channels({table}, {{}, "none", dt}), {}),
                                   {}, choices, executor, {});
  FitResult result{fitted.verdict.word(), fitted.verdict.reason, {}, {}, fitted.notes, {}};
  if (const Candidate* own = fitted.model())
    result.model = ModelAccess::of(own->forecaster->stored);
  if (fitted.best() == nullptr) return result;
  const Candidate& best = *fitted.best();
  result.lyapunov = best.exponents;
  result.lyapunov_error = best.errors;
  result.source = best.kind;
  result.determined = best.determined;
  return result;
}

}  // namespace nearflow
