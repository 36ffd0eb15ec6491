// Rays against triangles, through a bounding volume hierarchy (BVH).
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <vector>

#include "common/parallel.hpp"
#include "common/shapes.hpp"
#include "simulation/hierarchy.hpp"

namespace cga {
namespace {

using namespace simulation;

constexpr std::size_t kChunk = 4096;
// Share of a triangle by which it overlaps its neighbours, so that no ray slips between two.
constexpr double kSeam = 1e-9;
// Nearly up, and along no face or edge that anyone would build.
constexpr Vector kSkyward{0.0123456789, 0.0078539816, 1.0};

struct Crossing {
  double range;  // not positive when the ray misses
  bool leaving;  // whether it meets the back of the triangle
};

// Moeller and Trumbore's test.
Crossing crossing(const Triangle& triangle, const Vector& origin, const Vector& direction,
                  double seam) {
  const auto& [a, b, c] = triangle;
  const Vector first = minus(b, a), second = minus(c, a), offset = minus(origin, a);
  const Vector p = cross(direction, second), q = cross(offset, first);
  const double volume = dot(first, p);
  if (volume == 0) return {0, false};
  const double scale = 1 / volume, u = dot(offset, p) * scale, v = dot(direction, q) * scale;
  const bool within = u >= -seam && v >= -seam && u + v <= 1 + seam;
  return {within ? dot(second, q) * scale : 0, volume < 0};
}

// `corners` is (T, 3, 3), and finite.
Hierarchy build(const Dense<double>& corners) {
  std::vector<Triangle> triangles(require_shape(corners, {kAny, 3, 3}, "triangles"));
  const double* const data = corners.data();
  const py::gil_scoped_release released;
  for (std::size_t t = 0; t < triangles.size(); ++t) triangles[t] = load<Triangle>(data + 9 * t);
  return Hierarchy(std::move(triangles));
}

// Each ray's range and the triangle that it met, or `limit` and -1. Rays pass through the backs of
// the first `culled` triangles, and meet the others from either side.
py::tuple cast(const Hierarchy& tree, const Dense<double>& origins,
               const Dense<double>& directions, double limit, std::size_t culled) {
  const std::size_t count = require_shape(origins, {kAny, 3}, "origins");
  require_shape(directions, {origins.shape(0), 3}, "directions");
  Dense<double> ranges(origins.shape(0));
  Dense<std::int64_t> hits(origins.shape(0));
  double* const all_ranges = ranges.mutable_data();
  std::int64_t* const all_hits = hits.mutable_data();
  {
    const py::gil_scoped_release released;
    for_chunks(count, kChunk, 0, [&](std::size_t, std::size_t begin, std::size_t end) {
      for (std::size_t n = begin; n < end; ++n) {
        const auto origin = load<Vector>(origins.data() + 3 * n);
        const auto direction = load<Vector>(directions.data() + 3 * n);
        double nearest = limit;
        all_hits[n] = -1;
        tree.along(origin, direction, nearest, [&](std::size_t index, const Triangle& triangle) {
          const auto [range, leaving] = crossing(triangle, origin, direction, kSeam);
          if (range <= 0 || !(range < nearest) || (leaving && index < culled)) return;
          nearest = range;
          all_hits[n] = static_cast<std::int64_t>(index);
        });
        all_ranges[n] = nearest;
      }
    });
  }
  return py::make_tuple(ranges, hits);
}

// Whether a ray from each point to the sky leaves more solids than it enters.
Dense<bool> buried(const Hierarchy& tree, const Dense<double>& points) {
  const std::size_t count = require_shape(points, {kAny, 3}, "points");
  Dense<bool> inside(points.shape(0));
  bool* const out = inside.mutable_data();
  {
    const py::gil_scoped_release released;
    for_chunks(count, kChunk, 0, [&](std::size_t, std::size_t begin, std::size_t end) {
      for (std::size_t n = begin; n < end; ++n) {
        const auto point = load<Vector>(points.data() + 3 * n);
        int depth = 0;
        tree.along(point, kSkyward, HUGE_VAL, [&](std::size_t, const Triangle& triangle) {
          const Crossing met = crossing(triangle, point, kSkyward, 0);
          if (met.range > 0) depth += met.leaving ? 1 : -1;
        });
        out[n] = depth > 0;
      }
    });
  }
  return inside;
}

}  // namespace

void bind_triangles(py::module_& module) {
  py::class_<Hierarchy>(module, "Triangles")
      .def(py::init(&build))
      .def("cast", &cast, py::arg("origins"), py::arg("directions"), py::arg("limit"),
           py::arg("culled") = 0)
      .def("buried", &buried);
}

}  // namespace cga
