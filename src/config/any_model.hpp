#pragma once

#include "config/layers.hpp"
#include "models/model.hpp"

namespace nearflow {

/// What a command's MODEL may name: a model's file, a fit's folder, or a system.
struct AnyModel {
  StoredModel stored;
  /// In its own units: a fit's cleaned data, or states on a system's attractor. Empty if unknown.
  Points states;
  double timescale = 0;  ///< Zero if unknown.
  bool is_learnt = true;
};

/// `overrides` are for a system. Throws InputError.
AnyModel load_any_model(const std::string& reference, const Executor& executor,
                        const std::vector<std::string>& overrides = {});

}  // namespace nearflow
