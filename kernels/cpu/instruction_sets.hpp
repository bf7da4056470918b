// The instruction sets that the CPU kernels may use.
#pragma once

#include <string>
#include <vector>

namespace nearflow::cpu {

/// The instruction sets that this build has and this machine runs, the one in use first.
std::vector<std::string> instruction_sets();

/// Makes the whole process use the named set from now on, or the best again if `name` is empty.
/// Throws InputError if it is not available.
void use_instruction_set(const std::string& name);

}  // namespace nearflow::cpu
