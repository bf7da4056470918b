// The instruction sets that the CPU kernels may use.
#include "kernels/cpu/instruction_sets.hpp"

#include <fmt/format.h>
#include <hwy/targets.h>

#include "core/error.hpp"

namespace nearflow::cpu {
namespace {

std::string name_of(std::int64_t target) {
  if (target == HWY_AVX3) return "avx512";
  if (target == HWY_EMU128) return "scalar";
  std::string name = hwy::TargetName(target);
  for (char& letter : name) letter = static_cast<char>(std::tolower(letter));
  return name;
}

}  // namespace

std::vector<std::string> instruction_sets() {
  std::vector<std::string> names;
  for (const std::int64_t target : hwy::SupportedAndGeneratedTargets()) {
    names.push_back(name_of(target));
  }
  return names;
}

void use_instruction_set(const std::string& name) {
  hwy::SetSupportedTargetsForTest(0);
  if (name.empty()) return;
  for (const std::int64_t target : hwy::SupportedAndGeneratedTargets()) {
    if (name_of(target) == name) return hwy::SetSupportedTargetsForTest(target);
  }
  throw InputError(fmt::format("the instruction set '{}' is not available here; there is {}", name,
                               fmt::join(instruction_sets(), ", ")));
}

}  // namespace nearflow::cpu
