// Points sorted into cubic cells, for neighbours within one cell's edge.
#pragma once

#include <algorithm>
#include <array>
#include <numeric>
#include <vector>

#include "surfaces/cell_table.hpp"
#include "common/lanes.hpp"

namespace cga {

using Point = std::array<float, 3>;

// Cells are stored in stacks along z, so that one look-up finds a run of neighbouring cells.
class Grid {
 public:
  static constexpr int kStackBits = 3, kStack = 1 << kStackBits;

  Block<float> x, y, z;         // in cell order, padded so that eight can always be loaded
  Block<std::uint32_t> starts;  // cell c holds points starts[c] to starts[c + 1]

  // `points` holds `count` rows of x, y, z.
  Grid(const float* points, std::size_t count, float edge) : edge_(edge), per_edge_(1 / edge) {
    CellTable table(count / 8 + 1024);
    std::vector<std::uint32_t> cells(count);
    for (std::size_t i = 0; i < count; ++i) {
      const float* p = points + 3 * i;
      const int k = coordinate(p[2]);
      const CellKey key = cell_key(coordinate(p[0]), coordinate(p[1]), k >> kStackBits);
      cells[i] = table.insert(key) * kStack + (k & (kStack - 1));
    }
    std::vector<std::uint32_t> next(table.keys().size() * kStack + 2);
    for (const std::uint32_t cell : cells) ++next[cell + 2];
    std::partial_sum(next.begin(), next.end(), next.begin());
    std::vector<float> xs(count + kLanes), ys(count + kLanes), zs(count + kLanes);
    for (std::size_t i = 0; i < count; ++i) {
      const std::uint32_t place = next[cells[i] + 1]++;
      xs[place] = points[3 * i], ys[place] = points[3 * i + 1], zs[place] = points[3 * i + 2];
    }
    next.pop_back();
    x = std::move(xs), y = std::move(ys), z = std::move(zs);
    starts = std::move(next), table_ = std::move(table);
  }

  Grid(Stored& stored, float edge)
      : x(stored), y(stored), z(stored), starts(stored), edge_(edge), per_edge_(1 / edge),
        table_(stored) {
    require_sound(x.size() >= kLanes && x.size() <= INT32_MAX);
    require_sound(y.size() == x.size() && z.size() == x.size());
    require_sound(starts.size() == stack_count() * kStack + 1);
    require_sound(std::is_sorted(starts.begin(), starts.end()) && starts.end()[-1] == size());
  }

  void list(Layout& layout) const {
    layout.insert(layout.end(), {x.bytes(), y.bytes(), z.bytes(), starts.bytes()});
    table_.list(layout);
  }

  std::size_t size() const { return x.size() - kLanes; }
  std::size_t stack_count() const { return table_.size(); }
  Point point(std::size_t i) const { return {x[i], y[i], z[i]}; }

  // Calls visit(begin, end) for runs of points that together cover the box.
  template <class Visit>
  void visit_box(const Point& low, const Point& high, const Visit& visit) const {
    const int x1 = coordinate(high[0]), y0 = coordinate(low[1]), y1 = coordinate(high[1]);
    const int z0 = coordinate(low[2]), z1 = coordinate(high[2]);
    for (int i = coordinate(low[0]); i <= x1; ++i) {
      for (int j = y0; j <= y1; ++j) visit_column(i, j, z0, z1, visit);
    }
  }

  // The nearest point within `reach`, which is at most half an edge, or -1.
  int nearest(const Point& p, float reach) const {
    int home[3], other[3];
    float gap[3];
    for (int axis = 0; axis < 3; ++axis) {
      home[axis] = coordinate(p[axis]);
      const float inside = p[axis] * per_edge_ - home[axis];
      other[axis] = home[axis] + 2 * (inside >= 0.5f) - 1;
      const float to_face = std::min(inside, 1 - inside) * edge_;
      gap[axis] = to_face * to_face;
    }
    const int z0 = std::min(home[2], other[2]);
    f32x8 least = spread(reach * reach);
    i32x8 where = i32x8{} - 1;
    const int count = static_cast<int>(size());
    // The last load runs on into other cells, whose points are as good as any.
    const auto search = [&](int begin, int end) {
      for (int i = begin; i < end; i += kLanes) {
        const f32x8 dx = load<f32x8>(&x[i]) - p[0], dy = load<f32x8>(&y[i]) - p[1];
        const f32x8 dz = load<f32x8>(&z[i]) - p[2], squared = dx * dx + dy * dy + dz * dz;
        const i32x8 index = kLaneNumbers + i, closer = (squared < least) & (index < count);
        least = closer ? squared : least;
        where = closer ? index : where;
      }
    };
    visit_column(home[0], home[1], z0, z0 + 1, search);
    const float best = lowest(least);
    if (gap[0] < best) visit_column(other[0], home[1], z0, z0 + 1, search);
    if (gap[1] < best) visit_column(home[0], other[1], z0, z0 + 1, search);
    if (gap[0] + gap[1] < best) visit_column(other[0], other[1], z0, z0 + 1, search);
    return where[__builtin_ctz(bits_of(least == lowest(least)))];
  }

  // Calls visit(begin, end) for the cells along `length` of a unit ray, until it returns true.
  template <class Visit>
  bool any_along(const Point& from, const Point& way, float length, const Visit& visit) const {
    int cell[3], step[3];
    float next[3], stride[3];
    for (int k = 0; k < 3; ++k) {
      cell[k] = coordinate(from[k]), step[k] = way[k] < 0 ? -1 : 1;
      stride[k] = edge_ / std::max(std::abs(way[k]), 1e-9f);
      next[k] = std::abs(cell[k] + (step[k] > 0) - from[k] * per_edge_) * stride[k];
    }
    for (int left = kLongestWalk; left; --left) {
      const std::uint32_t stack = table_.find(cell_key(cell[0], cell[1], cell[2] >> kStackBits));
      if (stack != CellTable::kAbsent) {
        const std::uint32_t* run = &starts[std::size_t{stack} * kStack + (cell[2] & (kStack - 1))];
        if (run[0] != run[1] && visit(run[0], run[1])) return true;
      }
      const int k = next[0] < next[1] ? (next[0] < next[2] ? 0 : 2) : (next[1] < next[2] ? 1 : 2);
      if (!(next[k] < length) || std::abs(cell[k] += step[k]) > kCellReach) break;
      next[k] += stride[k];
    }
    return false;
  }

 private:
  static constexpr int kLongestWalk = 512;  // cells: bounds the cost of a beam to a far stray

  int coordinate(float value) const {
    constexpr float limit = kCellReach;
    const float scaled = value * per_edge_;  // the comparisons below also catch NaN
    return static_cast<int>(std::floor(scaled > -limit ? std::min(scaled, limit) : -limit));
  }

  template <class Visit>
  void visit_column(int i, int j, int z0, int z1, const Visit& visit) const {
    for (int k = z0 >> kStackBits; k <= z1 >> kStackBits; ++k) {
      const std::uint32_t stack = table_.find(cell_key(i, j, k));
      if (stack == CellTable::kAbsent) continue;
      const std::uint32_t* first = &starts[std::size_t{stack} * kStack];
      visit(first[std::max(z0 - k * kStack, 0)], first[std::min(z1 - k * kStack + 1, kStack)]);
    }
  }

  float edge_, per_edge_;
  CellIndex table_;
};

}  // namespace cga
