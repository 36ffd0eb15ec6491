// Points sorted into cubic cells, for neighbours within one cell's edge.
#pragma once

#include <algorithm>
#include <array>
#include <numeric>
#include <vector>

#include "cell_table.hpp"
#include "lanes.hpp"

namespace cga {

using Point = std::array<float, 3>;

class Grid {
 public:
  std::vector<float> x, y, z;         // in cell order, padded so that eight can always be loaded
  std::vector<std::uint32_t> origin;  // each point's row in the input
  std::vector<std::uint32_t> starts;  // cell c holds points starts[c] to starts[c + 1]

  // `points` holds `count` rows of x, y, z.
  Grid(const float* points, std::size_t count, float edge)
      : edge_(edge), per_edge_(1 / edge), table_(count / 4) {
    std::vector<std::uint32_t> cells(count);
    for (std::size_t i = 0; i < count; ++i) {
      const float* p = points + 3 * i;
      cells[i] = table_.insert(cell_key(coordinate(p[0]), coordinate(p[1]), coordinate(p[2])));
    }
    starts.assign(table_.keys().size() + 2, 0);
    for (const std::uint32_t cell : cells) ++starts[cell + 2];
    std::partial_sum(starts.begin(), starts.end(), starts.begin());
    origin.resize(count);
    for (auto* axis : {&x, &y, &z}) axis->resize(count + kLanes);
    for (std::uint32_t i = 0; i < count; ++i) {
      const std::uint32_t place = starts[cells[i] + 1]++;
      const float* p = points + 3 * std::size_t{i};
      origin[place] = i;
      x[place] = p[0], y[place] = p[1], z[place] = p[2];
    }
    starts.pop_back();
  }

  std::size_t size() const { return x.size() - kLanes; }
  std::size_t cell_count() const { return starts.size() - 1; }
  Point point(std::size_t i) const { return {x[i], y[i], z[i]}; }

  // Calls visit(begin, end) for the points of each cell that meets the box.
  template <class Visit>
  void visit_box(const Point& low, const Point& high, const Visit& visit) const {
    const int x1 = coordinate(high[0]), y0 = coordinate(low[1]), y1 = coordinate(high[1]);
    const int z0 = coordinate(low[2]), z1 = coordinate(high[2]);
    for (int i = coordinate(low[0]); i <= x1; ++i) {
      for (int j = y0; j <= y1; ++j) {
        for (int k = z0; k <= z1; ++k) {
          const std::uint32_t cell = table_.find(cell_key(i, j, k));
          if (cell != CellTable::kAbsent) visit(starts[cell], starts[cell + 1]);
        }
      }
    }
  }

  // The nearest point within `reach`, which is at most half an edge, or -1.
  int nearest(const Point& p, float reach) const {
    int home[3], other[3];
    float gap[3];
    for (int axis = 0; axis < 3; ++axis) {
      home[axis] = coordinate(p[axis]);
      const float inside = p[axis] * per_edge_ - home[axis];
      other[axis] = home[axis] + (inside < 0.5f ? -1 : 1);
      const float to_face = std::min(inside, 1 - inside) * edge_;
      gap[axis] = to_face * to_face;
    }
    float best = reach * reach;
    int found = -1;
#pragma GCC unroll 8
    for (int corner = 0; corner < 8; ++corner) {
      const bool i = corner & 1, j = corner & 2, k = corner & 4;
      if ((i ? gap[0] : 0) + (j ? gap[1] : 0) + (k ? gap[2] : 0) >= best) continue;
      const std::uint32_t cell = table_.find(
          cell_key(i ? other[0] : home[0], j ? other[1] : home[1], k ? other[2] : home[2]));
      if (cell != CellTable::kAbsent) search_cell(cell, p, best, found);
    }
    return found;
  }

 private:
  int coordinate(float value) const {
    constexpr float limit = kCellReach;
    const float scaled = value * per_edge_;  // the comparisons below also catch NaN
    return static_cast<int>(std::floor(scaled > -limit ? std::min(scaled, limit) : -limit));
  }

  // The last load runs on into the next cell, whose points are as good as any other.
  void search_cell(std::uint32_t cell, const Point& p, float& best, int& found) const {
    f32x8 least = spread(best);
    i32x8 where = {};
    const int count = static_cast<int>(size());
    for (int i = starts[cell], end = starts[cell + 1]; i < end; i += kLanes) {
      const f32x8 dx = load<f32x8>(&x[i]) - p[0], dy = load<f32x8>(&y[i]) - p[1];
      const f32x8 dz = load<f32x8>(&z[i]) - p[2], squared = dx * dx + dy * dy + dz * dz;
      const i32x8 index = kLaneNumbers + i, closer = (squared < least) & (index < count);
      least = closer ? squared : least;
      where = closer ? index : where;
    }
    if (bits_of(least < best) == 0) return;
    best = lowest(least);
    found = where[__builtin_ctz(bits_of(least == best))];
  }

  float edge_, per_edge_;
  CellTable table_;
};

}  // namespace cga
