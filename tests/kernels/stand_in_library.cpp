// A shared library that passes for cuBLAS of version MAJOR, and for NCCL. It lacks cublasDestroy.
#include <initializer_list>

// NOLINTBEGIN(readability-identifier-naming)
extern "C" {

int cublasGetProperty(int /*kind*/, int* value) {
  *value = MAJOR;
  return 0;
}

/// Each argument has a digit of its own in the result.
int cublasSgemm_v2(void* /*handle*/, int on_a, int on_b, int m, int n, int k, const float* alpha,
                   const float* /*a*/, int lda, const float* /*b*/, int ldb, const float* /*beta*/,
                   float* c, int ldc) {
  int digits = on_a;
  for (const int digit : {on_b, m, n, k, lda, ldb, ldc}) digits = 10 * digits + digit;
  *c = *alpha * static_cast<float>(digits);
  return 0;
}

int ncclGetVersion(int* version) {
  *version = 29907;
  return 0;
}
}
// NOLINTEND(readability-identifier-naming)
