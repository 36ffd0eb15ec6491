// Insertion into the local map, forgetting, and its binding.
#include "odometry/local_map.hpp"

#include "common/shapes.hpp"

namespace cga {
namespace {

// A surfel is the mean of at most this many, so that it can still follow a change.
constexpr int kMostVotes = 16;
constexpr float kSamePlane = 0.5f;  // voxels

// Averages a surfel into a voxel's. One that disagrees takes a vote away, and the last replaces it.
void merge(LocalMap::Brick& brick, int row, const Surfel& ours) {
  Point& normal = brick.normal[row];
  const Point gap = {ours.point[0] - brick.x[row], ours.point[1] - brick.y[row],
                     ours.point[2] - brick.z[row]};
  const float cosine = dot(normal, ours.normal);
  const bool planar = normal != Point{};
  const bool crossed = planar && ours.has_normal() && std::abs(cosine) < Surface::kCrossedCosine;
  const bool differs = crossed || std::abs(dot(gap, normal)) > kSamePlane;
  std::uint8_t& votes = brick.votes[row];
  if (differs && --votes) return;
  const bool fresh = !votes;
  votes += votes < kMostVotes;
  const float share = 1.0f / votes;
  brick.x[row] += share * gap[0], brick.y[row] += share * gap[1], brick.z[row] += share * gap[2];
  if (fresh || !planar) {
    normal = ours.normal, brick.thickness[row] = ours.thickness;
  } else if (ours.has_normal()) {
    const float signed_share = cosine < 0 ? -share : share;
    for (int k = 0; k < 3; ++k) normal[k] = (1 - share) * normal[k] + signed_share * ours.normal[k];
    const float scale = 1 / std::sqrt(dot(normal, normal));
    for (float& part : normal) part *= scale;
    brick.thickness[row] += share * (ours.thickness - brick.thickness[row]);
  }
}

void insert(LocalMap& map, const Dense<float>& surfels, const Dense<double>& pose, double clock) {
  const std::size_t count = require_shape(surfels, {kAny, 7}, "surfels");
  require_shape(pose, {4, 4}, "pose");
  const auto* rows = reinterpret_cast<const Surfel*>(surfels.data());
  const double* T = pose.data();
  const py::gil_scoped_release released;
  vectorised([&] { map.insert(rows, count, T, clock); });
}

Dense<double> points_of(const LocalMap& map, double clock) {
  std::vector<double> found;
  {
    const py::gil_scoped_release released;
    for (const LocalMap::Brick& brick : map.bricks()) {
      for (int i = 0; brick.seen >= clock && i < brick.count; ++i) {
        const float inside[3] = {brick.x[i], brick.y[i], brick.z[i]};
        for (int k = 0; k < 3; ++k) {
          found.push_back((double{inside[k]} + brick.cell[k] * LocalMap::kEdge) * map.voxel());
        }
      }
    }
  }
  return Dense<double>({found.size() / 3, std::size_t{3}}, found.data());
}

}  // namespace

void LocalMap::insert(const Surfel* surfels, std::size_t count, const double* T, double clock) {
  const Motion motion(T);
  for (std::size_t i = 0; i < count; ++i) {
    const Point arm = motion.turn(surfels[i].point);
    std::int64_t cell[3];
    float p[3];
    if (!locate({arm[0] + T[3], arm[1] + T[7], arm[2] + T[11]}, cell, p)) continue;
    const std::uint32_t number = table_.insert(key_of(cell[0], cell[1], cell[2]));
    if (number == bricks_.size()) bricks_.emplace_back().cell = {cell[0], cell[1], cell[2]};
    Brick& brick = bricks_[number];
    brick.seen = clock;
    const auto within = [&](int k) { return std::min(static_cast<int>(p[k]), kEdge - 1); };
    std::uint8_t& slot = brick.slot[(within(0) * kEdge + within(1)) * kEdge + within(2)];
    if (!slot && brick.count == kCapacity) continue;
    if (!slot) slot = ++brick.count;
    merge(brick, slot - 1, {{p[0], p[1], p[2]}, motion.turn(surfels[i].normal), surfels[i].thickness});
  }
}

void LocalMap::forget(double clock, std::size_t most) {
  if (bricks_.size() > most) {
    std::vector<double> ages;
    for (const Brick& brick : bricks_) ages.push_back(brick.seen);
    std::nth_element(ages.begin(), ages.end() - most - 1, ages.end());
    clock = std::max(clock, ages.end()[-static_cast<std::ptrdiff_t>(most) - 1]);
  }
  const std::size_t before = bricks_.size();
  for (std::size_t i = 0; i < bricks_.size();) {
    if (bricks_[i].seen >= clock) {
      ++i;
    } else {
      bricks_[i] = bricks_.back();
      bricks_.pop_back();
    }
  }
  if (bricks_.size() > most) bricks_.resize(most);  // all of one age
  if (bricks_.size() == before) return;
  table_ = CellTable(bricks_.size());
  for (const Brick& brick : bricks_) table_.insert(key_of(brick.cell[0], brick.cell[1], brick.cell[2]));
}

void bind_local_map(py::module_& module) {
  py::class_<LocalMap>(module, "LocalMap")
      .def(py::init([](double voxel) {
             if (!(voxel > 0)) throw std::invalid_argument("the voxel edge must be positive");
             return LocalMap(voxel);
           }),
           py::arg("voxel"))
      .def_property_readonly("voxel", &LocalMap::voxel)
      .def_property_readonly("bricks", [](const LocalMap& map) { return map.bricks().size(); })
      .def("insert", &insert, py::arg("surfels"), py::arg("pose"), py::arg("clock"))
      .def("forget", &LocalMap::forget, py::arg("clock"), py::arg("most"),
           py::call_guard<py::gil_scoped_release>())
      .def("points", &points_of, py::arg("clock"), "The surfels of the bricks seen since then.");
}

}  // namespace cga
