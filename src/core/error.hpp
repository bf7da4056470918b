// The kinds of error, which decide the exit code.
#pragma once

#include <stdexcept>

namespace nearflow {

/// The user's input is wrong, and nothing was started.
struct InputError : std::runtime_error {
  using std::runtime_error::runtime_error;
};

/// A kind of model cannot be fitted to a recording. Another may.
struct TooLittleData : InputError {
  using InputError::InputError;
};

/// A file could not be read or written. No cell is to blame, so none is marked failed.
struct StorageError : std::runtime_error {
  using std::runtime_error::runtime_error;
};

/// An accelerator failed. Only a new process can use it again.
struct DeviceError : std::runtime_error {
  using std::runtime_error::runtime_error;
};

/// A library that is loaded on first use is not on this machine.
struct MissingLibrary : DeviceError {
  using DeviceError::DeviceError;
};

/// Unwinds a computation that was asked to stop.
struct Interrupted : std::runtime_error {
  Interrupted() : std::runtime_error("interrupted") {}
};

}  // namespace nearflow
