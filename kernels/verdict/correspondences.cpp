// The measurements on which a pose is judged.
#include "common/parallel.hpp"
#include "common/shapes.hpp"
#include "surfaces/surface.hpp"

namespace cga {
namespace {

Dense<float> correspondences(const Surface& surface, const Dense<float>& source,
                             const Dense<double>& poses, int threads) {
  const std::size_t count = require_shape(source, {kAny, 7}, "source");
  const std::size_t pose_count = require_shape(poses, {kAny, 4, 4}, "poses");
  Dense<float> out({std::size_t{7}, pose_count, count});
  const auto* rows = reinterpret_cast<const Surfel*>(source.data());
  const double* T = poses.data();
  float* values = out.mutable_data();
  const std::size_t total = pose_count * count;
  const py::gil_scoped_release released;
  for_chunks(total, 512, threads, [&](std::size_t, std::size_t begin, std::size_t end) {
    while (begin < end) {
      const std::size_t pose = begin / count, last = std::min(end, (pose + 1) * count);
      const Motion motion(T + 16 * pose);
      for (; begin < last; ++begin) {
        const Surfel& surfel = rows[begin - pose * count];
        const int index = surface.nearest(surfel, motion);
        const bool found = index >= 0;
        const Contact contact = found ? surface.touch(surfel, motion, index) : Contact{};
        values[begin] = found ? contact.distance : INFINITY;
        values[total + begin] = contact.residual;
        values[2 * total + begin] = contact.cosine;
        const Surfel met = found ? surface.surfel(index) : Surfel{};
        values[3 * total + begin] = met.has_normal() ? met.thickness : INFINITY;
        for (int k = 0; k < 3; ++k) values[(4 + k) * total + begin] = met.normal[k];
      }
    }
  });
  return out;
}

constexpr std::size_t kProbes = 256;
// A surfel lies in a probe's plane if their normals agree and it is within half a voxel of it,
// plus what a degree of error in the normal adds at that distance.
constexpr float kPlaneCosine = 0.9f, kPlaneDepth = 0.5f, kPlaneSlope = 0.025f;

Dense<float> plane_shares(const Dense<float>& source, float voxel, int threads) {
  const std::size_t count = require_shape(source, {kAny, 7}, "source");
  Dense<float> out(count);
  const auto* rows = reinterpret_cast<const Surfel*>(source.data());
  float* shares = out.mutable_data();
  const py::gil_scoped_release released;
  const std::size_t probes = std::min(count, kProbes);
  float columns[6][kProbes] = {};
  for (std::size_t j = 0; j < probes; ++j) {
    const Surfel& probe = rows[j * count / probes];
    for (int k = 0; k < 3; ++k) columns[k][j] = probe.point[k], columns[3 + k][j] = probe.normal[k];
  }
  const float depth = kPlaneDepth * voxel;
  for_chunks(count, 512, threads, [&](std::size_t, std::size_t begin, std::size_t end) {
    for (std::size_t i = begin; i < end; ++i) {
      const f32x8 own[3] = {spread(rows[i].normal[0]), spread(rows[i].normal[1]),
                            spread(rows[i].normal[2])};
      f32x8 hits = {};
      for (std::size_t j = 0; j < probes; j += kLanes) {
        f32x8 step[3], normal[3];
        for (int k = 0; k < 3; ++k) {
          step[k] = load<f32x8>(&columns[k][j]) - rows[i].point[k];
          normal[k] = load<f32x8>(&columns[3 + k][j]);
        }
        const f32x8 height = dot(step, normal);
        const f32x8 allowed = depth * depth + kPlaneSlope * kPlaneSlope * dot(step, step);
        const i32x8 coplanar = (height * height < allowed) & (abs(dot(own, normal)) > kPlaneCosine);
        hits += coplanar ? spread(1) : f32x8{};
      }
      shares[i] = sum(hits) / probes;
    }
  });
  return out;
}

}  // namespace

void bind_correspondences(py::module_& module) {
  module.def("correspondences", &correspondences, py::arg("surface"), py::arg("source"),
             py::arg("poses"), py::arg("threads"),
             "(7, poses, surfels): distance, residual, cosine, then the thickness and the normal "
             "of the surface's plane. The distance or the thickness is infinite if there is none.");
  module.def("plane_shares", &plane_shares, py::arg("source"), py::arg("voxel"), py::arg("threads"),
             "For each surfel, the share of all surfels that lie in one plane with it.");
}

}  // namespace cga
