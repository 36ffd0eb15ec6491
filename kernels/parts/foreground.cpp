// Cuts a view down to what could be a part: drops wide planes, and merges surfels into keypoints.
#include "common/parallel.hpp"
#include "common/shapes.hpp"
#include "surfaces/surface.hpp"

namespace cga {
namespace {

// A surfel joins a plane if it faces the same way to 20°, and lies within this many voxels of it.
constexpr float kPlaneCosine = 0.94f, kPlaneDepth = 0.5f;
constexpr float kLink = 1.8f;       // voxels between neighbouring surfels
constexpr float kOnPlane = 0.35f;   // voxels from a plane's surfel, within which a point is dropped
constexpr float kSameSide = 0.77f;  // surfels of one cell merge if their normals agree to 40°

Point between(const Point& from, const Point& to) {
  return {to[0] - from[0], to[1] - from[1], to[2] - from[2]};
}

// Grows planes from the thinnest surfels, and marks those that are wider than `extent`.
std::vector<char> wide_planes(const Surface& surface, float extent) {
  const std::size_t count = surface.size();
  const Grid& grid = surface.grid();
  const float link = kLink * surface.voxel(), depth = kPlaneDepth * surface.voxel();
  std::vector<std::pair<float, int>> seeds;
  for (std::size_t i = 0; i < count; ++i) {
    if (surface.surfel(i).has_normal()) seeds.emplace_back(surface.surfel(i).thickness, i);
  }
  std::sort(seeds.begin(), seeds.end());
  std::vector<char> taken(count), wide(count);
  std::vector<int> members;
  for (const auto& seed : seeds) {
    if (taken[seed.second]) continue;
    members.assign(1, seed.second);
    taken[seed.second] = true;
    Point centre = {}, sum = {};
    for (std::size_t next = 0; next < members.size(); ++next) {
      const Surfel own = surface.surfel(members[next]);
      const float sign = dot(own.normal, sum) < 0 ? -1 : 1;
      for (int k = 0; k < 3; ++k) {
        centre[k] += (own.point[k] - centre[k]) / (next + 1), sum[k] += sign * own.normal[k];
      }
      const float length = std::sqrt(dot(sum, sum));
      const Point &p = own.point, low = {p[0] - link, p[1] - link, p[2] - link};
      grid.visit_box(low, {p[0] + link, p[1] + link, p[2] + link}, [&](int begin, int end) {
        for (int i = begin; i < end; ++i) {
          if (taken[i]) continue;
          const Surfel other = surface.surfel(i);
          const Point step = between(p, other.point);
          if (dot(step, step) < link * link &&
              std::abs(dot(other.normal, sum)) > kPlaneCosine * length &&
              std::abs(dot(between(centre, other.point), sum)) < depth * length) {
            taken[i] = true, members.push_back(i);
          }
        }
      });
    }
    Point end = centre;  // the farthest from the farthest is about a diameter away
    float farthest = 0;
    for (int pass = 0; pass < 2; ++pass) {
      const Point from = end;
      for (const int i : members) {
        const Point step = between(from, grid.point(i));
        if (dot(step, step) > farthest) farthest = dot(step, step), end = grid.point(i);
      }
    }
    for (const int i : members) wide[i] = farthest > extent * extent;
  }
  return wide;
}

Dense<bool> on_wide_planes(const Surface& surface, const Dense<float>& points, float extent,
                           int threads) {
  const std::size_t count = require_shape(points, {kAny, 3}, "points");
  Dense<bool> out(count);
  const float* data = points.data();
  bool* marks = out.mutable_data();
  const py::gil_scoped_release released;
  const std::vector<char> wide = wide_planes(surface, extent);
  for_chunks(count, 2048, threads, [&](std::size_t, std::size_t begin, std::size_t end) {
    for (std::size_t i = begin; i < end; ++i) {
      const Point p = load<Point>(data + 3 * i);
      const int row = surface.grid().nearest(p, Surface::kReach * surface.voxel());
      marks[i] = row >= 0 && wide[row] &&
                 std::abs(dot(between(surface.surfel(row).point, p), surface.surfel(row).normal)) <
                     kOnPlane * surface.voxel() * (1 + 4 * surface.surfel(row).thickness);
    }
  });
  return out;
}

Dense<float> merge_surfels(const Dense<float>& surfels, float edge) {
  const std::size_t count = require_shape(surfels, {kAny, 7}, "surfels");
  if (!(edge > 0)) throw std::invalid_argument("the cell edge must be positive");
  const auto* rows = reinterpret_cast<const Surfel*>(surfels.data());
  std::vector<Surfel> sums;  // with the count in place of the thickness
  {
    const py::gil_scoped_release released;
    CellTable cells;
    std::vector<std::vector<std::size_t>> sides;
    for (std::size_t i = 0; i < count; ++i) {
      const Surfel& own = rows[i];
      if (!own.has_normal() || !(std::sqrt(dot(own.point, own.point)) < edge * kCellReach)) continue;
      const auto cell = [&](int k) { return static_cast<int>(std::floor(own.point[k] / edge)); };
      const std::uint32_t number = cells.insert(cell_key(cell(0), cell(1), cell(2)));
      sides.resize(cells.keys().size());
      auto& known = sides[number];
      const auto same = std::find_if(known.begin(), known.end(), [&](std::size_t k) {
        const Point& n = sums[k].normal;
        return dot(n, own.normal) > kSameSide * std::sqrt(dot(n, n));
      });
      const std::size_t row = same == known.end() ? sums.size() : *same;
      if (row == sums.size()) known.push_back(row), sums.push_back({});
      Surfel& sum = sums[row];
      ++sum.thickness;
      for (int k = 0; k < 3; ++k) {
        sum.point[k] += (own.point[k] - sum.point[k]) / sum.thickness;
        sum.normal[k] += own.normal[k];
      }
    }
    for (Surfel& sum : sums) {
      const float length = std::sqrt(dot(sum.normal, sum.normal));
      for (float& part : sum.normal) part /= length;
    }
  }
  return Dense<float>({sums.size(), std::size_t{7}}, reinterpret_cast<const float*>(sums.data()));
}

}  // namespace

void bind_foreground(py::module_& module) {
  module.def("on_wide_planes", &on_wide_planes, py::arg("surface"), py::arg("points"),
             py::arg("extent"), py::arg("threads"),
             "Marks the points that lie on a connected plane of the surface, wider than `extent`.");
  module.def("merge_surfels", &merge_surfels, py::arg("surfels"), py::arg("edge"),
             "The mean of the surfels in each cell that face one way. The last column counts them.");
}

}  // namespace cga
