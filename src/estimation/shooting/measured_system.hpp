// Equations with their instruments, compiled. A slow sensor is one more variable, and so is a
// total, which starts again at each row.
#pragma once

#include "dynamics/protocol.hpp"
#include "dynamics/tape.hpp"
#include "estimation/shooting/column_noise.hpp"

namespace nearflow {

/// The arguments of every tape are the state, the inputs with any columns of known noise, the time,
/// and the free parameters.
struct MeasuredSystem {
  struct Column {
    Tape reading;  ///< Its value, its noise's spread and its delay.
    ColumnNoise noise;
    int variable = -1;  ///< The one that it shows or is named after.
    int sum = -1;       ///< Where it adds up, if it does.
    bool is_mean = false, is_delayed = false, is_angle = false;
  };

  /// Each of `names` is a variable or a measured column. Throws SettingError.
  MeasuredSystem(const Equations& system, std::vector<std::string> free,
                 const std::vector<std::string>& names);

  int time() const { return size + inputs; }
  bool reads_inputs() const;

  Protocol protocol;
  std::vector<std::string> parameters;
  int variables = 0;           ///< The equations' own, without a clock.
  int size = 0;                ///< With those of the instruments.
  int drives = 0, inputs = 0;  ///< Without and with the columns of known noise.
  std::vector<bool> is_held;   ///< For each input.
  Tape rates, starts;
  std::vector<int> free_starts;  ///< The variables whose starts are estimated.
  std::vector<Column> columns;
};

}  // namespace nearflow
