// Fits the tangent planes of a Surface, and binds it.
#include "surface.hpp"

#include <memory>

#include "region.hpp"
#include "shapes.hpp"

namespace cga {
namespace {

// A plane is fitted within this many voxels, or within twice as many where that fails.
constexpr float kPlaneRadius = 2;
// One ring of a scanner that bends round a corner lies in a plane, but not in a surface's. So
// the neighbours must fill an area: weigh more than a curve can, or grow faster with the radius.
constexpr float kCurveWeight = 4.2f;
constexpr float kCurveGrowth = 2.6f;
// A neighbourhood is a line below this ratio of its variances.
constexpr float kLineRatio = 0.1f;
// The thickness given to a point with no plane: that of points spread evenly through a voxel.
constexpr float kUnknownThickness = 0.29f;

std::unique_ptr<Surface> make_surface(const Dense<float>& points, float voxel, int threads) {
  const std::size_t count = require_shape(points, {kAny, 3}, "points");
  if (!(voxel > 0)) throw std::invalid_argument("the voxel edge must be positive");
  const float* data = points.data();
  const py::gil_scoped_release released;
  return std::make_unique<Surface>(data, count, voxel, threads);
}

Dense<float> patches(const Surface& surface, std::size_t most) {
  const std::size_t count = std::min(most, surface.size());
  Dense<float> out({count, sizeof(Patch) / sizeof(float)});
  auto* rows = reinterpret_cast<Patch*>(out.mutable_data());
  const py::gil_scoped_release released;
  for (std::size_t i = 0; i < count; ++i) rows[i] = surface.patch(i * surface.size() / count);
  return out;
}

}  // namespace

Surface::Surface(const float* points, std::size_t count, float voxel, int threads)
    : voxel_(voxel),
      per_voxel_(1 / voxel),
      grid_(points, count, 2 * kReach * voxel),
      planes_(count, Plane{{}, kUnknownThickness}) {
  for_batches(grid_, threads, [&](RegionBatch& batch) {
    unsigned open = (1u << batch.count) - 1;
    f32x8 least_weight = spread(kCurveWeight);
    for (float radius = kPlaneRadius; open && radius <= 2 * kPlaneRadius; radius *= 2) {
      batch.gather(grid_, radius * voxel);
      const RegionMoments moments = batch.moments<false>(radius * voxel);
      const PrincipalAxes axes(moments.covariance);
      const f32x8 thickness = sqrt(axes.variance[0]) * radius;
      const unsigned fitted = open & bits_of((moments.weight > least_weight) &
                                             (axes.variance[1] > kLineRatio * axes.variance[2]));
      for (unsigned left = fitted; left; left &= left - 1) {
        const int lane = __builtin_ctz(left);
        const auto& normal = axes.axis[0];
        planes_[batch.first + lane] = {{normal[0][lane], normal[1][lane], normal[2][lane]},
                                       thickness[lane]};
      }
      open &= ~fitted;
      least_weight = kCurveGrowth * moments.weight;
    }
  });
  grid_.origin = {};  // of no use from here on
  grid_.origin.shrink_to_fit();
}

void bind_surface(py::module_& module) {
  py::class_<Surface>(module, "Surface")
      .def(py::init(&make_surface), py::arg("points"), py::arg("voxel"), py::arg("threads"))
      .def("__len__", &Surface::size)
      .def_property_readonly("voxel", &Surface::voxel)
      .def("patches", &patches, py::arg("most"),
           "Up to `most` evenly spread rows of point, normal and thickness.");
}

}  // namespace cga
