// Portable vector types, and the run-time choice of the instructions that carry them.
#pragma once

#include <cstdint>
#include <cstdlib>
#include <cstring>

namespace cga {

// The compiler lowers these to AVX2 inside `vectorised`, and to SSE2 or NEON elsewhere.
using f32x4 = float __attribute__((vector_size(16)));
using f32x8 = float __attribute__((vector_size(32)));
using f64x4 = double __attribute__((vector_size(32)));
using i32x4 = std::int32_t __attribute__((vector_size(16)));
using i32x8 = std::int32_t __attribute__((vector_size(32)));

// Reads a value from memory of any alignment.
template <class Value>
inline Value load(const void* address) {
  Value value;
  std::memcpy(&value, address, sizeof value);
  return value;
}

template <class Value>
inline void store(void* address, const Value& value) {
  std::memcpy(address, &value, sizeof value);
}

inline float sum(const f32x8& v) {
  return ((v[0] + v[4]) + (v[1] + v[5])) + ((v[2] + v[6]) + (v[3] + v[7]));
}

inline double sum(const f64x4& v) { return (v[0] + v[2]) + (v[1] + v[3]); }

#if defined(__x86_64__)
// CGA_NO_AVX2 in the environment forces the baseline code, so that tests can reach it.
inline bool has_avx2() {
  static const bool found = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
                            std::getenv("CGA_NO_AVX2") == nullptr;
  return found;
}

template <class Body>
__attribute__((target("avx2,fma"), flatten)) void run_with_avx2(const Body& body) {
  body();
}
#else
inline bool has_avx2() { return false; }
#endif

// Runs `body`, and all that it calls, compiled for the widest instructions of this processor.
template <class Body>
void vectorised(const Body& body) {
#if defined(__x86_64__)
  if (has_avx2()) return run_with_avx2(body);
#endif
  body();
}

}  // namespace cga
