// nearflow's C++ interface. What is declared here keeps working in later releases.
// Every function throws a std::exception whose message names the cause.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

namespace nearflow {

using State = std::vector<double>;

struct StoredModel;

/// A learnt vector field or map, in the data's own units. Copies share it, and threads may too.
class Model {
 public:
  /// Reads a fit's model.h5 or another candidate's file, or a model.h5 from a sweep's cell.
  static Model load(const std::string& path);
  void save(const std::string& path) const;

  int dimension() const;
  /// For a map, the next state.
  State field(const State& state) const;
  /// Row i holds the derivatives of component i of the field.
  std::vector<State> jacobian(const State& state) const;
  /// The states at times 0, dt, ..., steps * dt. There are fewer if the forecast escapes.
  std::vector<State> forecast(const State& from, int steps, double dt) const;

 private:
  friend struct ModelAccess;
  explicit Model(std::shared_ptr<const StoredModel> stored) : stored_(std::move(stored)) {}
  std::shared_ptr<const StoredModel> stored_;
};

/// Later releases may add members at the end of this and of FitResult.
struct FitOptions {
  std::string method = "shadowing";
  std::vector<std::string> settings = {};  ///< As for --set, such as "train.steps=1000".
  int threads = 0;                         ///< 0 uses OMP_NUM_THREADS, or every core.
  unsigned seed = 0;
  /// As for --models. Empty tries each kind that applies, or the network alone under another
  /// method.
  std::vector<std::string> models = {};
};

struct FitResult {
  std::string verdict;  ///< chaotic, regular or undetermined
  std::string reason;
  std::vector<double> lyapunov;        ///< Per unit of time, largest first.
  std::vector<double> lyapunov_error;  ///< Two standard deviations.
  std::vector<std::string> notes;      ///< Such as that a column was left out, or embedded.
  /// The best candidate, or the next one where a rival of chaos wins. White noise has none.
  std::optional<Model> model;
  /// The kind of candidate that the exponents are from, such as map, terms or cycle.
  std::string source = {};
  int determined = 0;  ///< How many of the leading exponents the data determine.
};

/// What `nearflow fit` does, on rows that are `dt` apart. A NaN marks a gap.
FitResult fit(const std::vector<State>& rows, double dt, const FitOptions& options = {});

}  // namespace nearflow
