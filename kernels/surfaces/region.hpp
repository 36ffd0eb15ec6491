// Conformal moments of the regions around eight centres at once.
#pragma once

#include <utility>

#include "surfaces/grid.hpp"
#include "common/parallel.hpp"

namespace cga {

// Weighted means over a ball, in units of its radius. A point at distance d weighs 1 - d².
struct RegionMoments {
  f32x8 weight;            // the sum of the weights
  f32x8 mean[3];           // from the ball's centre
  f32x8 covariance[3][3];  // of y = x - mean
  f32x8 skew[3];           // mean of y |y|² / 2
  f32x8 quartic;           // mean of |y|⁴ / 4
};

// Up to eight centres that lie close together, and the points around them.
class RegionBatch {
 public:
  f32x8 centre[3];
  std::uint32_t first = 0;  // the centres are `count` consecutive points of their grid
  int count = 0;

  void take_centres(const Grid& centres, std::uint32_t begin, std::uint32_t end) {
    first = begin;
    count = std::min<int>(kLanes, end - begin);
    const float* axes[3] = {&centres.x[begin], &centres.y[begin], &centres.z[begin]};
    for (int axis = 0; axis < 3; ++axis) {
      centre[axis] = kLaneNumbers < count ? load<f32x8>(axes[axis]) : spread(*axes[axis]);
      low_[axis] = lowest(centre[axis]), high_[axis] = -lowest(-centre[axis]);
    }
  }

  // Collects the points that may lie within `radius` of a centre.
  void gather(const Grid& points, float radius) {
    Point low, high;
    for (int axis = 0; axis < 3; ++axis) {
      low[axis] = low_[axis] - radius, high[axis] = high_[axis] + radius;
    }
    near_count_ = 0;
    points.visit_box(low, high, [&](std::uint32_t begin, std::uint32_t end) {
      const std::size_t room = near_count_ + end - begin + 2 * kLanes;
      if (x_.size() < room) x_.resize(2 * room), y_.resize(2 * room), z_.resize(2 * room);
      keep_near(&points.x[begin], &points.y[begin], &points.z[begin], end - begin, radius);
    });
  }

  // Forgets the gathered points that cannot lie within a smaller radius.
  void narrow(float radius) {
    keep_near(x_.data(), y_.data(), z_.data(), std::exchange(near_count_, 0), radius);
  }

  // Moments of the gathered points. Without `Conformal`, skew and quartic are left at zero.
  template <bool Conformal>
  RegionMoments moments(float radius) const {
    f32x8 w = {}, s[3] = {}, ss[6] = {}, sq[3] = {}, qq = {};
    const float scale = 1 / radius;
    for (std::size_t i = 0; i < near_count_; ++i) {
      const f32x8 x = (x_[i] - centre[0]) * scale, y = (y_[i] - centre[1]) * scale;
      const f32x8 z = (z_[i] - centre[2]) * scale, q = x * x + y * y + z * z;
      const f32x8 weight = max(1.0f - q, f32x8{});
      const f32x8 wx = weight * x, wy = weight * y, wz = weight * z;
      w += weight, s[0] += wx, s[1] += wy, s[2] += wz;
      ss[0] += wx * x, ss[1] += wx * y, ss[2] += wx * z;
      ss[3] += wy * y, ss[4] += wy * z, ss[5] += wz * z;
      if (Conformal) sq[0] += wx * q, sq[1] += wy * q, sq[2] += wz * q, qq += weight * q * q;
    }
    RegionMoments out = {};
    out.weight = w;
    const f32x8 share = 1.0f / max(w, spread(1e-6f));
    constexpr int packed[3][3] = {{0, 1, 2}, {1, 3, 4}, {2, 4, 5}};
    for (int i = 0; i < 3; ++i) out.mean[i] = s[i] * share;
    for (int i = 0; i < 3; ++i) {
      for (int j = 0; j < 3; ++j) {
        out.covariance[i][j] = ss[packed[i][j]] * share - out.mean[i] * out.mean[j];
      }
    }
    if (Conformal) centre_high_moments(out, sq, qq, share);
    return out;
  }

 private:
  // Appends those of `size` points that lie within `radius` of the box around the centres.
  void keep_near(const float* x, const float* y, const float* z, int size, float radius) {
    std::size_t kept = near_count_;
    float *const xs = x_.data(), *const ys = y_.data(), *const zs = z_.data();
    const Point low = low_, high = high_;  // local, since the stores below could alias members
    for (int i = 0; i < size; i += kLanes) {
      const f32x8 p[3] = {load<f32x8>(x + i), load<f32x8>(y + i), load<f32x8>(z + i)};
      f32x8 gap[3];
      for (int k = 0; k < 3; ++k) gap[k] = max(max(low[k] - p[k], p[k] - high[k]), f32x8{});
      const unsigned near = bits_of((dot(gap, gap) < radius * radius) & (kLaneNumbers < size - i));
      store(xs + kept, pack(p[0], near));
      store(ys + kept, pack(p[1], near));
      store(zs + kept, pack(p[2], near));
      kept += __builtin_popcount(near);
    }
    near_count_ = kept;
  }

  // Moves the sums of x |x|² and |x|⁴ from the ball's centre to the mean.
  static void centre_high_moments(RegionMoments& out, const f32x8 (&sq)[3], const f32x8& qq,
                                  const f32x8& share) {
    const auto& m = out.mean;
    const auto& c = out.covariance;
    const f32x8 mm = m[0] * m[0] + m[1] * m[1] + m[2] * m[2], trace = c[0][0] + c[1][1] + c[2][2];
    f32x8 mcm = {}, m_skew = {};
    for (int i = 0; i < 3; ++i) {
      const f32x8 cm = c[i][0] * m[0] + c[i][1] * m[1] + c[i][2] * m[2];
      out.skew[i] = (sq[i] * share - 2.0f * cm - m[i] * (trace + mm)) * 0.5f;
      mcm += m[i] * cm;
      m_skew += m[i] * out.skew[i];
    }
    out.quartic = (qq * share - 8.0f * m_skew - 4.0f * mcm - mm * (2.0f * trace + mm)) * 0.25f;
  }

  Point low_, high_;  // the box around the centres
  std::vector<float> x_, y_, z_;  // the gathered points
  std::size_t near_count_ = 0;
};

// Calls body(batch) for batches that together hold every centre once.
template <class Body>
void for_batches(const Grid& centres, int threads, const Body& body) {
  const std::size_t stacks = centres.stack_count();
  const std::size_t chunk = std::clamp<std::size_t>(stacks / 32, 1, 512);
  for_chunks(stacks, chunk, threads, [&](std::size_t, std::size_t begin, std::size_t end) {
    RegionBatch batch;
    for (std::size_t stack = begin; stack < end; ++stack) {
      const std::uint32_t* starts = &centres.starts[stack * Grid::kStack];
      int cell = 0;
      for (std::uint32_t i = starts[0]; i < starts[Grid::kStack]; i += batch.count) {
        while (starts[cell + 1] <= i) ++cell;
        batch.take_centres(centres, i, starts[std::min(cell + 2, Grid::kStack)]);  // two cells
        body(batch);
      }
    }
  });
}

}  // namespace cga
