// Fits the tangent planes of a Surface, and binds it.
#include "surfaces/surface.hpp"

#include <memory>

#include "surfaces/region.hpp"
#include "common/shapes.hpp"
#include "common/storing.hpp"

namespace cga {
namespace {

// A plane is fitted within this many voxels. Where that fails the radius doubles, up to the widest.
constexpr float kPlaneRadius = 2, kWidestRadius = 8;
// One ring of a scanner that bends round a corner lies in a plane, but not in a surface's. So
// the neighbours must fill an area: weigh more than a curve can, or grow faster with the radius.
constexpr float kCurveWeight = 4.2f;
constexpr float kCurveGrowth = 2.6f;
// A neighbourhood is a line if its second variance is below about this share of the total.
constexpr float kLineRatio = 0.085f;
// The thickness of points spread evenly through a voxel. It is given to a point with no plane, and
// is the least for a widened one, which may have joined separate things.
constexpr float kUnknownThickness = 0.29f;
constexpr float kWidestAround = 2000;  // voxels: bounds the empty cells that are looked up

using Covariance = f32x8[3][3];

f32x8 trace_of(const Covariance& c) { return c[0][0] + c[1][1] + c[2][2]; }

// The sum of the products of pairs of eigenvalues.
f32x8 minors_of(const Covariance& c) {
  return c[0][0] * (c[1][1] + c[2][2]) + c[1][1] * c[2][2] -
         (c[0][1] * c[0][1] + c[0][2] * c[0][2] + c[1][2] * c[1][2]);
}

i32x8 is_wide(const Covariance& c) {
  return minors_of(c) > kLineRatio * trace_of(c) * trace_of(c) + 1e-6f;
}

void cross(const f32x8 (&a)[3], const f32x8 (&b)[3], f32x8 (&out)[3]) {
  for (int i = 0; i < 3; ++i) {
    out[i] = a[(i + 1) % 3] * b[(i + 2) % 3] - a[(i + 2) % 3] * b[(i + 1) % 3];
  }
}

// Returns the least eigenvalue, by Newton's method from zero, and writes its unit eigenvector.
f32x8 least_axis(Covariance& c, f32x8 (&axis)[3]) {
  cross(c[0], c[1], axis);
  const f32x8 trace = trace_of(c), minors = minors_of(c), determinant = dot(axis, c[2]);
  f32x8 value = {};
  for (int step = 0; step < 3; ++step) {
    const f32x8 slope = (3.0f * value - 2.0f * trace) * value + minors;
    value += (determinant - ((value - trace) * value + minors) * value) / max(slope, spread(1e-9f));
  }
  for (int i = 0; i < 3; ++i) c[i][i] -= value;
  cross(c[0], c[1], axis);
  for (int i = 0; i < 2; ++i) {  // any two rows give the axis; the longest product is the surest
    f32x8 other[3];
    cross(c[i], c[2], other);
    const i32x8 longer = dot(other, other) > dot(axis, axis);
    for (int k = 0; k < 3; ++k) axis[k] = longer ? other[k] : axis[k];
  }
  const f32x8 squared = dot(axis, axis);
  const f32x8 scale = squared > 1e-20f ? 1.0f / sqrt(squared) : f32x8{};
  for (f32x8& part : axis) part *= scale;
  return max(value, f32x8{});
}

std::unique_ptr<Surface> make_surface(const Dense<float>& points, float voxel, int threads) {
  const std::size_t count = require_shape(points, {kAny, 3}, "points");
  if (!(voxel > 0)) throw std::invalid_argument("the voxel edge must be positive");
  const float* data = points.data();
  const py::gil_scoped_release released;
  return std::make_unique<Surface>(data, count, voxel, threads);
}

Dense<float> surfels(const Surface& surface, std::size_t most, std::size_t begin, std::size_t end) {
  end = std::min(end, surface.size());
  const std::size_t span = end - std::min(begin, end), count = std::min(most, span);
  Dense<float> out({count, sizeof(Surfel) / sizeof(float)});
  auto* rows = reinterpret_cast<Surfel*>(out.mutable_data());
  const py::gil_scoped_release released;
  for (std::size_t i = 0; i < count; ++i) rows[i] = surface.surfel(begin + i * span / count);
  return out;
}

Dense<float> around(const Surface& surface, const Dense<float>& centre, float radius) {
  require_shape(centre, {3}, "centre");
  if (!(radius < kWidestAround * surface.voxel())) throw std::invalid_argument("too wide a radius");
  const Point middle = load<Point>(centre.data());
  std::vector<Surfel> found;
  {
    const py::gil_scoped_release released;
    found = surface.around(middle, radius);
  }
  return Dense<float>({found.size(), sizeof(Surfel) / sizeof(float)},
                      reinterpret_cast<const float*>(found.data()));
}

}  // namespace

Surface::Surface(const float* points, std::size_t count, float voxel, int threads)
    : voxel_(voxel),
      per_voxel_(1 / voxel),
      grid_(points, count, 2 * kReach * voxel) {
  std::vector<Plane> planes(count, Plane{{}, kUnknownThickness});
  for_batches(grid_, threads, [&](RegionBatch& batch) {
    f32x8 covariance[3][3] = {}, normal[3];  // in squared voxels
    f32x8 least_weight = spread(kCurveWeight);
    i32x8 open = kLaneNumbers < batch.count, fitted = {}, wide = {};
    for (float radius = kPlaneRadius; radius <= kWidestRadius && bits_of(open); radius *= 2) {
      batch.gather(grid_, radius * voxel);
      const RegionMoments moments = batch.moments<false>(radius * voxel);
      const i32x8 fits = open & (moments.weight > least_weight) & is_wide(moments.covariance);
      for (int i = 0; i < 3; ++i) {
        for (int j = 0; j < 3; ++j) {
          covariance[i][j] = fits ? moments.covariance[i][j] * (radius * radius) : covariance[i][j];
        }
      }
      fitted |= fits, open &= ~fits;
      least_weight = kCurveGrowth * moments.weight;
      if (radius == kPlaneRadius) continue;
      wide |= fits;
      open &= moments.weight > kCurveWeight;  // only curves gain from a third try, not strays
    }
    const f32x8 measured = sqrt(least_axis(covariance, normal));
    const f32x8 thickness = wide ? max(measured, spread(kUnknownThickness)) : measured;
    for (unsigned left = bits_of(fitted); left; left &= left - 1) {
      const int lane = __builtin_ctz(left);
      planes[batch.first + lane] = {{normal[0][lane], normal[1][lane], normal[2][lane]},
                                    thickness[lane]};
    }
  });
  planes_ = std::move(planes);
}

Surface::Surface(Stored& stored)
    : voxel_(stored_length(stored)),
      per_voxel_(1 / voxel_),
      grid_(stored, 2 * kReach * voxel_),
      planes_(stored) {
  require_sound(planes_.size() == size());
}

void Surface::list(Layout& layout) const {
  layout.push_back({&voxel_, sizeof voxel_});
  grid_.list(layout);
  layout.push_back(planes_.bytes());
}

std::vector<Surfel> Surface::around(const Point& centre, float radius) const {
  std::vector<Surfel> found;
  const Point low = {centre[0] - radius, centre[1] - radius, centre[2] - radius};
  const Point high = {centre[0] + radius, centre[1] + radius, centre[2] + radius};
  grid_.visit_box(low, high, [&](std::uint32_t begin, std::uint32_t end) {
    for (std::uint32_t i = begin; i < end; ++i) {
      const Point gap = {grid_.x[i] - centre[0], grid_.y[i] - centre[1], grid_.z[i] - centre[2]};
      if (dot(gap, gap) <= radius * radius) found.push_back(surfel(i));
    }
  });
  return found;
}

void bind_surface(py::module_& module) {
  storable<Surface>(module, "Surface")
      .def(py::init(&make_surface), py::arg("points"), py::arg("voxel"), py::arg("threads"))
      .def("__len__", &Surface::size)
      .def_property_readonly("voxel", &Surface::voxel)
      .def("around", &around, py::arg("centre"), py::arg("radius"))
      .def("surfels", &surfels, py::arg("most"), py::arg("begin") = 0, py::arg("end") = SIZE_MAX,
           "Up to `most` evenly spread rows of point, normal and thickness, from a range.");
}

}  // namespace cga
