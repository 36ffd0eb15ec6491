// What a camera sees: the depth image of a cloud, and the surfels that a part shows to an eye.
#include "common/parallel.hpp"
#include "common/shapes.hpp"
#include "surfaces/surface.hpp"

namespace cga {
namespace {

Dense<float> depth_image(const py::array& points, const Dense<double>& camera, std::size_t height,
                         std::size_t width) {
  require_shape(camera, {3, 3}, "camera");
  Dense<float> image({height, width});
  float* depths = image.mutable_data();
  const double* K = camera.data();
  with_cloud(points, [&](const auto& cloud) {
    std::fill_n(depths, height * width, INFINITY);
    for (std::size_t i = 0; i < cloud.size; ++i) {
      const double x = cloud.at(i, 0), y = cloud.at(i, 1), z = cloud.at(i, 2);
      const double depth = K[6] * x + K[7] * y + K[8] * z, scale = 1 / depth;
      const double row = (K[0] * x + K[1] * y + K[2] * z) * scale;
      const double column = (K[3] * x + K[4] * y + K[5] * z) * scale;
      if (!(depth > 0 && row >= 0 && row < height && column >= 0 && column < width)) continue;
      float& least = depths[static_cast<std::size_t>(row) * width + static_cast<std::size_t>(column)];
      least = std::min(least, static_cast<float>(depth));
    }
  });
  return image;
}

constexpr int kSide = 192;      // pixels of a voxel each, about the part's origin
constexpr float kSteepest = 3;  // voxels that a slanted surfel may lie behind its neighbours

// Each surfel covers the four pixels around it, so that a surface has no holes.
void mark_shown(const Surfel* surfels, std::size_t count, const Point& eye, float voxel, float behind,
                bool* shown) {
  const float range = std::sqrt(dot(eye, eye));
  const Point back = {eye[0] / range, eye[1] / range, eye[2] / range};
  const float sign = back[2] < 0 ? -1 : 1, a = -1 / (sign + back[2]), b = back[0] * back[1] * a;
  const Point right = {1 + sign * back[0] * back[0] * a, sign * b, -sign * back[0]};
  const Point down = {b, sign + back[1] * back[1] * a, -back[1]};
  std::vector<float> nearest(kSide * kSide, INFINITY);
  std::vector<int> pixels(count, -1);
  for (std::size_t i = 0; i < count; ++i) {
    const Point& p = surfels[i].point;
    const float height = dot(p, back), scale = range / (range - height) / voxel;
    const float u = dot(p, right) * scale + kSide / 2, v = dot(p, down) * scale + kSide / 2;
    if (!(height < range && u > 1 && u < kSide - 1 && v > 1 && v < kSide - 1)) continue;
    pixels[i] = static_cast<int>(v) * kSide + static_cast<int>(u);
    const int corner = static_cast<int>(v - 0.5f) * kSide + static_cast<int>(u - 0.5f);
    for (const int step : {0, 1, kSide, kSide + 1}) {
      nearest[corner + step] = std::min(nearest[corner + step], -height);
    }
  }
  for (std::size_t i = 0; i < count; ++i) {
    const Point& p = surfels[i].point;
    const Point way = {eye[0] - p[0], eye[1] - p[1], eye[2] - p[2]};
    const float facing = dot(surfels[i].normal, way) / std::sqrt(dot(way, way));
    const float slope = std::min(std::sqrt(std::max(1 - facing * facing, 0.0f)) / facing, kSteepest);
    shown[i] = pixels[i] >= 0 && facing > 0 &&
               -dot(p, back) - nearest[pixels[i]] < (behind + slope) * voxel;
  }
}

Dense<bool> shown(const Dense<float>& surfels, const Dense<float>& eyes, float voxel, float behind,
                  int threads) {
  const std::size_t count = require_shape(surfels, {kAny, 7}, "surfels");
  const std::size_t views = require_shape(eyes, {kAny, 3}, "eyes");
  Dense<bool> out({views, count});
  const auto* rows = reinterpret_cast<const Surfel*>(surfels.data());
  const float* from = eyes.data();
  bool* marks = out.mutable_data();
  const py::gil_scoped_release released;
  for_chunks(views, 1, threads, [&](std::size_t k, std::size_t, std::size_t) {
    mark_shown(rows, count, load<Point>(from + 3 * k), voxel, behind, marks + k * count);
  });
  return out;
}

}  // namespace

void bind_sight(py::module_& module) {
  module.def("depth_image", &depth_image, py::arg("points"), py::arg("camera"), py::arg("height"),
             py::arg("width"),
             "The least depth in each pixel, or infinity. `camera` @ point is (row, column, 1) "
             "times the depth.");
  module.def("shown", &shown, py::arg("surfels"), py::arg("eyes"), py::arg("voxel"),
             py::arg("behind"), py::arg("threads"),
             "(eyes, surfels): whether a surfel faces the eye and lies less than `behind` voxels "
             "behind the others. The surfels must lie within 90 voxels of their origin.");
}

}  // namespace cga
