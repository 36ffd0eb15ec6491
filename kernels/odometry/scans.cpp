// The passes over a moving scan's raw points: a sample that keeps their times, and deskewing.
#include <pybind11/stl.h>

#include <cmath>
#include <optional>

#include "odometry/trajectory.hpp"
#include "surfaces/cell_table.hpp"

namespace cga {
namespace {

constexpr std::size_t kTriedPerKept = 4;

Dense<float> timed_sample(const py::array& points, const std::optional<Dense<float>>& times,
                          double edge, std::size_t most) {
  if (!(edge > 0)) throw std::invalid_argument("the voxel edge must be positive");
  if (times) require_shape(*times, {points.ndim() ? points.shape(0) : 0}, "times");
  const float* seconds = times ? times->data() : nullptr;
  std::vector<f32x4> found;
  with_cloud(points, [&](const auto& cloud) {
    const std::size_t runs = std::min(kTriedPerKept * most, cloud.size);
    CellTable table(runs);
    const double length = static_cast<double>(cloud.size) / std::max<std::size_t>(runs, 1);
    for (std::size_t run = 0; run < runs; ++run) {
      // Scrambled, so that the sample does not beat against a scanner's rows and columns.
      const double within = static_cast<double>((run * run * 0x9E3779B97F4A7C15ull) >> 40) / (1 << 24);
      const auto row = std::min(static_cast<std::size_t>((run + within) * length), cloud.size - 1);
      const double x = cloud.at(row, 0), y = cloud.at(row, 1), z = cloud.at(row, 2);
      const double range = std::max({std::abs(x), std::abs(y), std::abs(z)}) / edge;
      const float time = seconds ? seconds[row] : 0;
      if (!(range > 0 && range < kCellReach && std::isfinite(x + y + z + time))) continue;
      const auto cell = [&](double value) { return static_cast<int>(value / edge + kCellReach) - kCellReach; };
      if (table.insert(cell_key(cell(x), cell(y), cell(z))) < found.size()) continue;
      found.push_back(f32x4{static_cast<float>(x), static_cast<float>(y), static_cast<float>(z), time});
    }
  });
  const std::size_t count = std::min(most, found.size());
  Dense<float> out({count, std::size_t{4}});
  for (std::size_t i = 0; i < count; ++i) store(out.mutable_data(i), found[i * found.size() / count]);
  return out;
}

Dense<float> deskew(const py::array& points, const Dense<float>& times, const Dense<double>& poses,
                    double first, double last) {
  const std::size_t count = require_shape(points, {kAny, 3}, "points");
  require_shape(times, {points.shape(0)}, "times");
  const Trajectory trajectory(poses, first, last, {0, 0, 0});
  Dense<float> out({count, std::size_t{3}});
  float* rows = out.mutable_data();
  const float* seconds = times.data();
  with_cloud(points, [&](const auto& cloud) {
    vectorised([&] {
      for (std::size_t i = 0; i < count; ++i) {
        const float x = cloud.at(i, 0), y = cloud.at(i, 1), z = cloud.at(i, 2), t = seconds[i];
        const bool measured = ((x != 0) | (y != 0) | (z != 0)) & (t == t);
        const f32x4 moved = measured ? trajectory.moved(x, y, z, t) : f32x4{};
        std::memcpy(rows + 3 * i, &moved, 3 * sizeof(float));
      }
    });
  });
  return out;
}

}  // namespace

void bind_scans(py::module_& module) {
  module.def("timed_sample", &timed_sample, py::arg("points"), py::arg("times"), py::arg("edge"),
             py::arg("most"), "Up to `most` rows of x, y, z and time, at most one from each voxel.");
  module.def("deskew", &deskew, py::arg("points"), py::arg("times"), py::arg("poses"),
             py::arg("first"), py::arg("last"),
             "Moves each point by the pose at its time. `poses` are evenly spaced from `first` to "
             "`last`. A missing return, or a point whose time is NaN, becomes (0, 0, 0).");
}

}  // namespace cga
