// A binary tree of boxes round triangles, split by the surface area heuristic.
#pragma once

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>
#include <vector>

#include "simulation/vectors.hpp"

namespace cga::simulation {

using Triangle = std::array<Vector, 3>;

struct Box {
  Vector low{HUGE_VAL, HUGE_VAL, HUGE_VAL}, high{-HUGE_VAL, -HUGE_VAL, -HUGE_VAL};

  void add(const Box& other) {
    for (int k = 0; k < 3; ++k) {
      low[k] = std::min(low[k], other.low[k]);
      high[k] = std::max(high[k], other.high[k]);
    }
  }

  double area() const {
    const auto [x, y, z] = minus(high, low);
    return x * y + y * z + z * x;
  }

  // The range at which a ray enters, or infinity. `steps` holds the inverses of its direction.
  double entry(const Vector& origin, const Vector& steps) const {
    double enter = 0, leave = HUGE_VAL;
    for (int k = 0; k < 3; ++k) {
      const double a = (low[k] - origin[k]) * steps[k], b = (high[k] - origin[k]) * steps[k];
      enter = std::max(enter, std::min(a, b));
      leave = std::min(leave, std::max(a, b));
    }
    return enter <= leave ? enter : HUGE_VAL;
  }
};

class Hierarchy {
 public:
  explicit Hierarchy(std::vector<Triangle> triangles)
      : triangles_(std::move(triangles)), order_(triangles_.size()), nodes_(1) {
    std::iota(order_.begin(), order_.end(), std::size_t{0});
    std::vector<Box> boxes(triangles_.size());
    for (std::size_t t = 0; t < boxes.size(); ++t) {
      for (const auto& [x, y, z] : triangles_[t]) {
        boxes[t].add({{x - kPad, y - kPad, z - kPad}, {x + kPad, y + kPad, z + kPad}});
      }
    }
    grow(0, 0, boxes.size(), 0, boxes);
  }

  // Calls visit(index, triangle) for those that the ray may meet before `limit`, near ones first.
  // A visit may lower `limit`.
  template <class Visit>
  void along(const Vector& origin, const Vector& direction, const double& limit,
             const Visit& visit) const {
    if (triangles_.empty()) return;
    const Vector steps{1 / direction[0], 1 / direction[1], 1 / direction[2]};
    struct Waiting {
      std::size_t node;
      double entry;
    } stack[kDeepest + 2];
    stack[0] = {0, 0.0};
    for (int size = 1; size > 0;) {
      const Waiting next = stack[--size];
      if (!(next.entry < limit)) continue;
      const Node& node = nodes_[next.node];
      for (std::size_t k = node.first; k < node.first + node.count; ++k) {
        visit(order_[k], triangles_[order_[k]]);
      }
      if (node.count) continue;
      Waiting near{node.first, nodes_[node.first].box.entry(origin, steps)};
      Waiting far{node.first + 1, nodes_[node.first + 1].box.entry(origin, steps)};
      if (far.entry < near.entry) std::swap(near, far);
      if (far.entry < limit) stack[size++] = far;
      if (near.entry < limit) stack[size++] = near;
    }
  }

 private:
  static constexpr int kDeepest = 62, kBins = 12;
  static constexpr std::size_t kLeaf = 4;
  static constexpr double kPad = 1e-7;  // metres, so that a flat box survives rounding

  // A leaf holds `count` entries of `order_` from `first`. Otherwise `first` is the first child.
  struct Node {
    Box box;
    std::size_t first = 0, count = 0;
  };

  void grow(std::size_t node, std::size_t begin, std::size_t end, int depth,
            const std::vector<Box>& boxes) {
    Box all;
    for (std::size_t k = begin; k < end; ++k) all.add(boxes[order_[k]]);
    nodes_[node] = {all, begin, end - begin};
    if (end - begin <= kLeaf || depth == kDeepest) return;
    const std::size_t middle = split(begin, end, all, boxes), children = nodes_.size();
    nodes_[node] = {all, children, 0};
    nodes_.resize(children + 2);
    grow(children, begin, middle, depth + 1, boxes);
    grow(children + 1, middle, end, depth + 1, boxes);
  }

  // Reorders a range into the two parts that are cheapest to search. Returns the second's start.
  std::size_t split(std::size_t begin, std::size_t end, const Box& all,
                    const std::vector<Box>& boxes) {
    const auto bin = [&](std::size_t t, int axis) {
      const double centre = (boxes[t].low[axis] + boxes[t].high[axis]) / 2;
      const double place = kBins * (centre - all.low[axis]) / (all.high[axis] - all.low[axis]);
      return place > 0 ? static_cast<int>(std::min(place, kBins - 1.0)) : 0;
    };
    double least = HUGE_VAL;
    int best_axis = -1, best_cut = 0;
    for (int axis = 0; axis < 3; ++axis) {
      Node bins[kBins];
      for (std::size_t k = begin; k < end; ++k) {
        Node& slot = bins[bin(order_[k], axis)];
        slot.box.add(boxes[order_[k]]);
        ++slot.count;
      }
      for (int cut = 1; cut < kBins; ++cut) {
        if (!bins[cut].count) continue;
        Node sides[2];
        for (int b = 0; b < kBins; ++b) {
          sides[b >= cut].box.add(bins[b].box);
          sides[b >= cut].count += bins[b].count;
        }
        if (!sides[0].count) continue;
        double cost = 0;
        for (const Node& side : sides) cost += side.box.area() * static_cast<double>(side.count);
        if (cost < least) least = cost, best_axis = axis, best_cut = cut;
      }
    }
    if (best_axis < 0) return (begin + end) / 2;
    const auto before = [&](std::size_t t) { return bin(t, best_axis) < best_cut; };
    std::size_t* const order = order_.data();
    return static_cast<std::size_t>(std::partition(order + begin, order + end, before) - order);
  }

  std::vector<Triangle> triangles_;
  std::vector<std::size_t> order_;
  std::vector<Node> nodes_;
};

}  // namespace cga::simulation
