// Arithmetic on eight floats at once, usually one for each of eight separate problems.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>

#include "common/simd.hpp"

namespace cga {

constexpr int kLanes = 8;
constexpr i32x8 kLaneNumbers = {0, 1, 2, 3, 4, 5, 6, 7};

inline f32x8 spread(float value) { return value - f32x8{}; }
inline f32x8 max(const f32x8& a, const f32x8& b) { return a > b ? a : b; }
inline f32x8 min(const f32x8& a, const f32x8& b) { return a < b ? a : b; }
inline f32x8 abs(const f32x8& a) { return (f32x8)((i32x8)a & INT32_MAX); }

inline float lowest(const f32x8& a) {
  const auto least = [](const f32x4& p, const f32x4& q) { return p < q ? p : q; };
  const f32x4 four = least(f32x4{a[0], a[1], a[2], a[3]}, f32x4{a[4], a[5], a[6], a[7]});
  const f32x4 two = least(four, f32x4{four[2], four[3], four[0], four[1]});
  return least(two, f32x4{two[1], two[0], two[3], two[2]})[0];
}

inline f32x8 dot(const f32x8 (&a)[3], const f32x8 (&b)[3]) {
  return a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
}

inline f32x8 sqrt(const f32x8& a) {
  float values[kLanes];
  store(values, a);
#pragma GCC unroll 1  // kept as a loop, which the compiler turns into one instruction
  for (float& value : values) value = std::sqrt(value);
  return load<f32x8>(values);
}

// Bit i is set where lane i of a comparison is true.
inline unsigned bits_of(const i32x8& mask) {
#if defined(__x86_64__)
  const auto* halves = reinterpret_cast<const char*>(&mask);
  return __builtin_ia32_movmskps(load<f32x4>(halves)) |
         __builtin_ia32_movmskps(load<f32x4>(halves + 16)) << 4;
#else
  unsigned bits = 0;
  for (int lane = 0; lane < kLanes; ++lane) bits |= (mask[lane] & 1u) << lane;
  return bits;
#endif
}

// For each set of lanes, their numbers in rising order.
inline constexpr auto kPackings = [] {
  std::array<std::array<std::int32_t, kLanes>, 1 << kLanes> table = {};
  for (unsigned bits = 0; bits < table.size(); ++bits) {
    for (int lane = 0, kept = 0; lane < kLanes; ++lane) {
      if (bits >> lane & 1) table[bits][kept++] = lane;
    }
  }
  return table;
}();

// Moves the lanes named by `bits` to the front.
inline f32x8 pack(const f32x8& values, unsigned bits) {
#if defined(__clang__)
  f32x8 packed;
  for (int lane = 0; lane < kLanes; ++lane) packed[lane] = values[kPackings[bits][lane]];
  return packed;
#else
  return __builtin_shuffle(values, load<i32x8>(kPackings[bits].data()));
#endif
}

// The principal axes of eight covariances: axis[i] has the variance variance[i], in rising order.
struct PrincipalAxes {
  f32x8 variance[3], axis[3][3];

  explicit PrincipalAxes(const f32x8 (&covariance)[3][3]) {
    f32x8 off[3] = {covariance[1][2], covariance[0][2], covariance[0][1]};  // opposite each index
    for (int i = 0; i < 3; ++i) {
      variance[i] = covariance[i][i];
      for (int j = 0; j < 3; ++j) axis[i][j] = spread(i == j);
    }
    for (int sweep = 0; sweep < 3; ++sweep) {  // Jacobi rotations reach float precision by then
      rotate(0, 1, off[2], off[1], off[0]);
      rotate(0, 2, off[1], off[2], off[0]);
      rotate(1, 2, off[0], off[2], off[1]);
    }
    order(0, 1), order(0, 2), order(1, 2);
    for (f32x8& value : variance) value = max(value, f32x8{});
  }

 private:
  // Zeroes the entry `pq`. `rp` and `rq` are the entries that join the third index to p and q.
  void rotate(int p, int q, f32x8& pq, f32x8& rp, f32x8& rq) {
    // Tiny entries count as zero: denormal numbers would cost a hundred times more.
    const f32x8 off = abs(pq) > 1e-12f ? pq : f32x8{};
    const f32x8 gap = (variance[q] - variance[p]) * 0.5f;
    const f32x8 root = sqrt(gap * gap + off * off + 1e-30f);
    const f32x8 t = off / (gap + (gap < 0 ? -root : root));
    const f32x8 c = 1.0f / sqrt(t * t + 1.0f), s = t * c;
    const auto turn = [&](f32x8& a, f32x8& b) {
      const f32x8 first = c * a - s * b;
      b = s * a + c * b;
      a = first;
    };
    variance[p] -= t * off;
    variance[q] += t * off;
    pq = f32x8{};
    turn(rp, rq);
    for (int j = 0; j < 3; ++j) turn(axis[p][j], axis[q][j]);
  }

  void order(int p, int q) {
    const i32x8 swapped = variance[q] < variance[p];
    const auto exchange = [&](f32x8& low, f32x8& high) {
      const f32x8 first = swapped ? high : low;
      high = swapped ? low : high;
      low = first;
    };
    exchange(variance[p], variance[q]);
    for (int j = 0; j < 3; ++j) exchange(axis[p][j], axis[q][j]);
  }
};

}  // namespace cga
