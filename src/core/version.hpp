// The release and the commit of this build.
#pragma once

namespace nearflow {

const char* version();
/// The git commit that was built, with "-dirty" if it had changes, or "unknown".
const char* commit();

}  // namespace nearflow
