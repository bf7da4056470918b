// Loads a model from a file, a fit's folder or a system's equations.
#pragma once

#include "config/layers.hpp"
#include "io/stored_fit.hpp"

namespace nearflow {

/// What a command's MODEL may name: a model's file, a fit's folder, or a system.
/// The states of a system are on its attractor, and its time scale may be unknown, which is zero.
struct AnyModel : BestModel {
  bool is_learnt = true;
};

/// `overrides` are for a system, whose inputs are constants if they are `held`. Throws InputError.
AnyModel load_any_model(const std::string& reference, const Executor& executor,
                        const std::vector<std::string>& overrides = {},
                        const Parameters& held = {});

}  // namespace nearflow
