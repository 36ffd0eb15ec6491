// Point-to-plane normal equations of a moving scan, over its pose and its velocity.
#include "odometry/local_map.hpp"
#include "odometry/trajectory.hpp"

namespace cga {
namespace {

bool find(const LocalMap& map, const Place& place, Neighbour& out) { return map.find(place, out); }

bool find(const Surface& surface, const Place& place, Neighbour& out) {
  const Point p = {static_cast<float>(place[0]), static_cast<float>(place[1]),
                   static_cast<float>(place[2])};
  const int index = surface.grid().nearest(p, Surface::kReach * surface.voxel());
  if (index < 0) return false;
  const Surfel met = surface.surfel(index);
  for (int k = 0; k < 3; ++k) out.gap[k] = (p[k] - met.point[k]) / surface.voxel();
  out.normal = met.normal, out.thickness = met.thickness;
  return true;
}

// Of the pose and the velocity (shift, turn, linear, angular), and then the residual.
constexpr int kColumns = 13;

template <class Target>
py::tuple match(const Target& target, const Dense<float>& sample, const Dense<double>& poses,
                double first, double last, const Dense<double>& centre, float scale) {
  const std::size_t count = require_shape(sample, {kAny, 4}, "sample");
  require_shape(centre, {3}, "centre");
  const double c[3] = {centre.at(0), centre.at(1), centre.at(2)};
  const Trajectory trajectory(poses, first, last, c);
  Dense<double> equations({kColumns, kColumns});
  Dense<float> contacts({std::size_t{8}, count});
  const float* points = sample.data();
  double* sums = equations.mutable_data();
  float* out = contacts.mutable_data();
  const float voxel = static_cast<float>(target.voxel()), middle = static_cast<float>(first + last) / 2;
  {
    const py::gil_scoped_release released;
    vectorised([&] {
      f32x8 rows[kColumns][2] = {};
      for (std::size_t i = 0; i < count; ++i) {
        const float* p = points + 4 * i;
        const f32x4 a = trajectory.moved(p[0], p[1], p[2], p[3]);
        Neighbour met = {};
        const bool found = find(target, {a[0] + c[0], a[1] + c[1], a[2] + c[2]}, met);
        const Point& n = met.normal;
        const bool planar = found && n != Point{};
        const float residual = planar ? dot(met.gap, n) : found ? std::sqrt(dot(met.gap, met.gap)) : INFINITY;
        const float values[8] = {a[0], a[1], a[2], n[0], n[1], n[2], residual, met.thickness};
        for (int k = 0; k < 8; ++k) out[k * count + i] = values[k];
        if (!planar) continue;
        // Geman-McClure weights, on a variance that grows with roughness and with distance.
        const float variance =
            (scale * scale + met.thickness * met.thickness) * (1 + dot(met.gap, met.gap));
        const float widened = variance + 0.25f * residual * residual;
        const float weight = variance / (widened * widened * voxel * voxel), t = p[3] - middle;
        const Point m = {a[1] * n[2] - a[2] * n[1], a[2] * n[0] - a[0] * n[2], a[0] * n[1] - a[1] * n[0]};
        const f32x8 low = {n[0], n[1], n[2], m[0], m[1], m[2], t * n[0], t * n[1]};
        const f32x8 high = {t * n[2], t * m[0], t * m[1], t * m[2], residual * voxel, 0, 0, 0};
#pragma GCC unroll 13
        for (int j = 0; j < kColumns; ++j) {
          const float factor = weight * (j < kLanes ? low : high)[j % kLanes];
          if (j < kLanes) rows[j][0] += factor * low;
          rows[j][1] += factor * high;
        }
      }
      for (int j = 0; j < kColumns; ++j) {
        for (int k = j; k < kColumns; ++k) {
          sums[j * kColumns + k] = sums[k * kColumns + j] = rows[j][k / kLanes][k % kLanes];
        }
      }
    });
  }
  return py::make_tuple(equations, contacts);
}

template <class Target>
void bind_match(py::module_& module) {
  module.def("match", &match<Target>, py::arg("target"), py::arg("sample"), py::arg("poses"),
             py::arg("first"), py::arg("last"), py::arg("centre"), py::arg("scale"),
             "Returns the 13x13 sum of w j j', where j is a point's Jacobian and its residual, and "
             "(8, N) rows: each point relative to `centre`, then the normal, the residual and the "
             "thickness of the surfel that it meets. The last two are in voxels, and the residual "
             "is infinite if there is none. The Jacobian is over a shift, a turn about `centre`, "
             "and the rates of both about the middle of `first` and `last`.");
}

}  // namespace

void bind_matching(py::module_& module) {
  bind_match<LocalMap>(module);
  bind_match<Surface>(module);
}

}  // namespace cga
