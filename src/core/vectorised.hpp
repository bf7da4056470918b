// Function multiversioning for plain loops.
#pragma once

/// Compiles a function of plain loops for several instruction sets, and picks one at load time.
#if defined(__x86_64__) && !defined(__clang__) && !defined(__SANITIZE_THREAD__)
#define NEARFLOW_VECTORISED __attribute__((target_clones("avx512f", "avx2", "default")))
#else
#define NEARFLOW_VECTORISED
#endif
