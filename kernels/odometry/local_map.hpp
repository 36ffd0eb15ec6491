// A rolling map of surfels, one to a voxel, that takes insertions.
#pragma once

#include <cmath>
#include <vector>

#include "surfaces/surface.hpp"

namespace cga {

using Place = std::array<double, 3>;

// A surfel, seen from a point near it. Lengths are in voxels.
struct Neighbour {
  Point gap;  // from the surfel to the point
  Point normal;
  float thickness;
};

// Surfels are kept in bricks of 4x4x4 voxels, relative to each brick's corner. So floats suffice however far
// the robot drives, and a brick can be dropped whole.
class LocalMap {
 public:
  static constexpr int kEdge = 4;       // voxels
  static constexpr int kCapacity = 40;  // two crossing walls fill 28 of a brick's 64 voxels

  struct Brick {
    float x[kCapacity], y[kCapacity], z[kCapacity];
    Point normal[kCapacity];
    float thickness[kCapacity];
    std::uint8_t votes[kCapacity];
    std::uint8_t slot[kEdge * kEdge * kEdge];  // of each voxel, plus one
    int count;
    std::array<std::int64_t, 3> cell;
    double seen;  // the clock of the last insertion
  };

  explicit LocalMap(double voxel) : voxel_(voxel), per_brick_(1 / (kEdge * voxel)) {}

  double voxel() const { return voxel_; }
  const std::vector<Brick>& bricks() const { return bricks_; }

  // `T` is a row-major 4x4. `clock` is any quantity that only grows, such as the travel.
  void insert(const Surfel* surfels, std::size_t count, const double* T, double clock);

  // Drops the bricks last seen before `clock`, and the oldest beyond `most`.
  void forget(double clock, std::size_t most);

  // The nearest surfel within two voxels, if there is one.
  bool find(const Place& place, Neighbour& out) const {
    std::int64_t home[3];
    int side[3];
    float p[3], to_face[3];
    if (!locate(place, home, p)) return false;
    for (int k = 0; k < 3; ++k) {
      side[k] = p[k] < kEdge / 2.0f ? -1 : 1;
      const float distance = std::min(p[k], kEdge - p[k]);
      to_face[k] = distance * distance;
    }
    float least = Surface::kReach * Surface::kReach;
    const Brick* best = nullptr;
    int row = 0;
    for (const int corner : {0, 1, 2, 4, 3, 5, 6, 7}) {
      const int a = corner & 1, b = corner >> 1 & 1, c = corner >> 2;
      if (a * to_face[0] + b * to_face[1] + c * to_face[2] >= least) continue;
      const int step[3] = {a * side[0], b * side[1], c * side[2]};
      const std::uint32_t number =
          table_.find(key_of(home[0] + step[0], home[1] + step[1], home[2] + step[2]));
      if (number == CellTable::kAbsent) continue;
      const Brick& brick = bricks_[number];
      const Point q = {p[0] - kEdge * step[0], p[1] - kEdge * step[1], p[2] - kEdge * step[2]};
      f32x8 nearest = spread(least);
      i32x8 where = {};
      for (int i = 0; i < brick.count; i += kLanes) {
        const f32x8 d[3] = {load<f32x8>(brick.x + i) - q[0], load<f32x8>(brick.y + i) - q[1],
                            load<f32x8>(brick.z + i) - q[2]};
        const i32x8 index = kLaneNumbers + i;
        const i32x8 closer = (dot(d, d) < nearest) & (index < brick.count);
        nearest = closer ? dot(d, d) : nearest, where = closer ? index : where;
      }
      if (const float found = lowest(nearest); found < least) {
        least = found, best = &brick, row = where[__builtin_ctz(bits_of(nearest == found))];
        out.gap = {q[0] - brick.x[row], q[1] - brick.y[row], q[2] - brick.z[row]};
      }
    }
    if (best) out.normal = best->normal[row], out.thickness = best->thickness[row];
    return best;
  }

 private:
  // Keys wrap around, at a distance that no rolling map spans.
  static CellKey key_of(std::int64_t x, std::int64_t y, std::int64_t z) {
    constexpr CellKey mask = (1 << 21) - 1;
    return (x & mask) << 42 | (y & mask) << 21 | (z & mask);
  }

  // The brick of a place, and the place within it in voxels. False if it is not finite.
  bool locate(const Place& place, std::int64_t (&cell)[3], float (&inside)[3]) const {
    for (int k = 0; k < 3; ++k) {
      const double scaled = place[k] * per_brick_, corner = std::floor(scaled);
      if (!(std::abs(corner) < 1e15)) return false;
      cell[k] = static_cast<std::int64_t>(corner);
      inside[k] = static_cast<float>((scaled - corner) * kEdge);
    }
    return true;
  }

  double voxel_, per_brick_;
  CellTable table_;
  std::vector<Brick> bricks_;
};

}  // namespace cga
