#include "sweep/backends.hpp"

#include "core/error.hpp"

namespace nearflow {

BackendChoice choose_backend(const std::string& name, Seat /*seat*/) {
  if (name == "reference") return {name, "", make_reference_backend};
  if (name == "cuda") throw InputError("--backend cuda: this build has no CUDA back end");
  return {"cpu", "", make_cpu_backend};
}

}  // namespace nearflow
