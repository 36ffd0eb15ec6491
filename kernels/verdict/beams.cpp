// Whether the beams to a view's surfels would have had to pass through a surface.
#include "common/parallel.hpp"
#include "common/shapes.hpp"
#include "surfaces/surface.hpp"

namespace cga {
namespace {

Dense<bool> blocked(const Surface& surface, const Dense<float>& source, const Dense<float>& eye,
                    const Dense<double>& poses, int threads) {
  const std::size_t count = require_shape(source, {kAny, 7}, "source");
  const std::size_t pose_count = require_shape(poses, {kAny, 4, 4}, "poses");
  require_shape(eye, {3}, "eye");
  Dense<bool> out({pose_count, count});
  const auto* rows = reinterpret_cast<const Surfel*>(source.data());
  const Point from = load<Point>(eye.data());
  const double* T = poses.data();
  bool* values = out.mutable_data();
  const py::gil_scoped_release released;
  for_chunks(pose_count * count, 128, threads, [&](std::size_t, std::size_t begin, std::size_t end) {
    for (std::size_t i = begin; i < end; ++i) {
      const Motion motion(T + 16 * (i / count));
      values[i] = surface.blocks(motion.shifted(motion.turn(from)),
                                 motion.shifted(motion.turn(rows[i % count].point)));
    }
  });
  return out;
}

}  // namespace

void bind_beams(py::module_& module) {
  module.def("blocked", &blocked, py::arg("surface"), py::arg("source"), py::arg("eye"),
             py::arg("poses"), py::arg("threads"),
             "(poses, surfels): whether the surface lies between the moved eye and a moved surfel.");
}

}  // namespace cga
