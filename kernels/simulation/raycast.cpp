// The LiDAR simulator's geometry. A solid is the affine image of a unit box, cylinder or ball.
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <vector>

#include "common/cloud.hpp"
#include "common/simd.hpp"
#include "simulation/vectors.hpp"

namespace cga {
namespace {

using namespace simulation;

enum Shape { kBox, kCylinder, kBall };

struct Solid {
  std::int64_t shape;
  Vector centre;
  std::array<Vector, 3> axes, duals;

  // How far the bounding box reaches from the centre along a unit direction.
  double reach(const Vector& along) const {
    return std::abs(dot(axes[0], along)) + std::abs(dot(axes[1], along)) +
           std::abs(dot(axes[2], along));
  }

  Vector local(const Vector& v) const {
    return {dot(duals[0], v), dot(duals[1], v), dot(duals[2], v)};
  }

  bool holds(const Vector& point) const {
    const auto [x, y, z] = local(minus(point, centre));
    if (shape == kBall) return x * x + y * y + z * z < 1;
    if (shape == kCylinder) return x * x + y * y < 1 && std::abs(z) < 1;
    return std::abs(x) < 1 && std::abs(y) < 1 && std::abs(z) < 1;
  }
};

// `frames` is (M, 4, 3): each solid's centre, then its three half axes.
std::vector<Solid> read_solids(const Dense<std::int64_t>& shapes, const Dense<double>& frames) {
  if (frames.size() != shapes.size() * 12) throw std::invalid_argument("frames must be (M, 4, 3)");
  std::vector<Solid> solids(static_cast<std::size_t>(shapes.size()));
  for (std::size_t m = 0; m < solids.size(); ++m) {
    Solid& solid = solids[m];
    solid.shape = shapes.data()[m];
    solid.centre = load<Vector>(frames.data() + 12 * m);
    solid.axes = load<std::array<Vector, 3>>(frames.data() + 12 * m + 3);
    for (int k = 0; k < 3; ++k) {
      solid.duals[k] = cross(solid.axes[(k + 1) % 3], solid.axes[(k + 2) % 3]);
      const double volume = dot(solid.duals[k], solid.axes[k]);
      for (double& value : solid.duals[k]) value /= volume;
    }
  }
  return solids;
}

// The part of a ray that lies inside a solid; empty when enter > leave.
struct Span {
  double enter = -HUGE_VAL, leave = HUGE_VAL;

  void clip(double from, double to) {
    enter = std::max(enter, from);
    leave = std::min(leave, to);
  }

  // Keeps |origin + t direction| <= 1.
  void slab(double origin, double direction) {
    const double step = 1 / direction, a = (-1 - origin) * step, b = (1 - origin) * step;
    clip(std::min(a, b), std::max(a, b));
  }

  // Keeps a t^2 + 2 b t + c <= 0. A negative root turns the span inside out, so that it is empty.
  void quadric(double a, double b, double c) {
    const double square = b * b - a * c, root = std::copysign(std::sqrt(std::abs(square)), square);
    clip((-b - root) / a, (root - b) / a);
  }
};

// Shortens the rays cos * f + sin * u from o, all in the solid's own frame, that meet it.
template <Shape shape>
void meet(const Vector o, const Vector f, const Vector u, const std::vector<double>& cosines,
          const std::vector<double>& sines, std::int64_t id, double* ranges, std::int64_t* hits) {
  for (std::size_t beam = 0, beams = sines.size(); beam < beams; ++beam) {
    const double c = cosines[beam], s = sines[beam];
    const Vector d{c * f[0] + s * u[0], c * f[1] + s * u[1], c * f[2] + s * u[2]};
    Span span;
    if constexpr (shape == kBox) {
      span.slab(o[0], d[0]);
      span.slab(o[1], d[1]);
    }
    if constexpr (shape == kCylinder) {
      span.quadric(d[0] * d[0] + d[1] * d[1], o[0] * d[0] + o[1] * d[1],
                   o[0] * o[0] + o[1] * o[1] - 1);
    }
    if constexpr (shape == kBall) {
      span.quadric(dot(d, d), dot(o, d), dot(o, o) - 1);
    } else {
      span.slab(o[2], d[2]);
    }
    const bool nearer = (span.enter <= span.leave) & (span.enter > 0) & (span.enter < ranges[beam]);
    ranges[beam] = nearer ? span.enter : ranges[beam];
    hits[beam] = nearer ? id : hits[beam];
  }
}

// `fans` is (C, 3, 3): the origin, forward and up vectors of each column of beams.
// Returns each ray's range and the solid that it met, or `limit` and -1, as (C, B) arrays.
py::tuple cast_rays(const Dense<std::int64_t>& shapes, const Dense<double>& frames,
                    const Dense<double>& fans, const Dense<double>& elevations, double limit) {
  const std::vector<Solid> solids = read_solids(shapes, frames);
  const py::ssize_t columns = fans.size() / 9, beams = elevations.size();
  Dense<double> ranges({columns, beams});
  Dense<std::int64_t> hits({columns, beams});
  double* const all_ranges = ranges.mutable_data();
  std::int64_t* const all_hits = hits.mutable_data();
  {
    const py::gil_scoped_release released;
    std::fill_n(all_ranges, columns * beams, limit);
    std::fill_n(all_hits, columns * beams, -1);
    std::vector<double> cosines, sines;
    for (py::ssize_t beam = 0; beam < beams; ++beam) {
      cosines.push_back(std::cos(elevations.data()[beam]));
      sines.push_back(std::sin(elevations.data()[beam]));
    }
    std::vector<std::array<double, 4>> balls;  // bounding balls: a compact first test
    for (const Solid& solid : solids) {
      const Vector half{solid.reach({1, 0, 0}), solid.reach({0, 1, 0}), solid.reach({0, 0, 1})};
      const auto [x, y, z] = solid.centre;
      balls.push_back({x, y, z, std::sqrt(dot(half, half))});
    }
    vectorised([&] {
      for (py::ssize_t column = 0; column < columns; ++column) {
        const auto [origin, forward, up] = load<std::array<Vector, 3>>(fans.data() + 9 * column);
        const Vector side = cross(up, forward);
        for (std::size_t m = 0; m < solids.size(); ++m) {
          const Vector offset = minus({balls[m][0], balls[m][1], balls[m][2]}, origin);
          const double aside = std::abs(dot(offset, side));
          if (aside > balls[m][3]) continue;
          const Solid& solid = solids[m];
          if (aside > solid.reach(side) || dot(offset, forward) < -solid.reach(forward)) continue;
          const auto call = [&, f = forward, u = up, o = origin](auto shape) {
            meet<decltype(shape)::value>(solid.local(minus(o, solid.centre)), solid.local(f),
                                         solid.local(u), cosines, sines,
                                         static_cast<std::int64_t>(m), all_ranges + column * beams,
                                         all_hits + column * beams);
          };
          if (solid.shape == kBox) call(std::integral_constant<Shape, kBox>{});
          if (solid.shape == kCylinder) call(std::integral_constant<Shape, kCylinder>{});
          if (solid.shape == kBall) call(std::integral_constant<Shape, kBall>{});
        }
      }
    });
  }
  return py::make_tuple(ranges, hits);
}

// Whether each of the (N, 3) points lies strictly inside a solid.
Dense<bool> inside_solids(const Dense<std::int64_t>& shapes, const Dense<double>& frames,
                          const Dense<double>& points) {
  const std::vector<Solid> solids = read_solids(shapes, frames);
  const py::ssize_t count = points.size() / 3;
  Dense<bool> inside(count);
  bool* const out = inside.mutable_data();
  {
    const py::gil_scoped_release released;
    // A ground plan of square cells, each listing the solids over it. It wraps round at its edges.
    constexpr double kCell = 4.0;
    constexpr std::int64_t kCells = 256;
    const auto cell = [](double value) { return std::llrint(value / kCell); };
    const auto slot = [](std::int64_t i, std::int64_t j) {
      return static_cast<std::size_t>((i & (kCells - 1)) * kCells + (j & (kCells - 1)));
    };
    std::vector<std::vector<const Solid*>> plan(kCells * kCells);
    for (const Solid& solid : solids) {
      const double x = solid.centre[0], y = solid.centre[1];
      const double dx = solid.reach({1, 0, 0}), dy = solid.reach({0, 1, 0});
      const std::int64_t west = cell(x - dx), south = cell(y - dy);
      for (std::int64_t i = west; i <= cell(x + dx) && i < west + kCells; ++i) {
        for (std::int64_t j = south; j <= cell(y + dy) && j < south + kCells; ++j) {
          plan[slot(i, j)].push_back(&solid);
        }
      }
    }
    for (py::ssize_t n = 0; n < count; ++n) {
      const auto point = load<Vector>(points.data() + 3 * n);
      const auto& near = plan[slot(cell(point[0]), cell(point[1]))];
      out[n] = std::any_of(near.begin(), near.end(), [&](auto* s) { return s->holds(point); });
    }
  }
  return inside;
}

}  // namespace

void bind_raycast(py::module_& module) {
  module.def("cast_rays", &cast_rays);
  module.def("inside_solids", &inside_solids);
}

}  // namespace cga
