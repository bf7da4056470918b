// Limits on a sweep's size that no single key can express. Both checks throw SettingError.
#pragma once

#include "experiment/plan.hpp"

namespace nearflow {

void check_system_size(const Settings& settings);

/// Checks `study`, before it is added to `plan` at each level of `noise`.
void check_study_size(const Plan& plan, const Study& study, const std::vector<double>& noise);

}  // namespace nearflow
