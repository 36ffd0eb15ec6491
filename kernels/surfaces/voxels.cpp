// The passes over raw points that registration makes: a sample, and voxel centroids.
#include <pybind11/stl.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <optional>

#include "surfaces/cell_table.hpp"
#include "common/cloud.hpp"

namespace cga {
namespace {

using Vector = std::array<double, 3>;

// Whether a raw point is a measurement: finite, and not the (0, 0, 0) of a missing return.
bool is_measured(double x, double y, double z) {
  const double squared = x * x + y * y + z * z;
  return (squared > 0) & (squared < 1e300);
}

// One measured point from each of up to `count` equal runs of rows. Its place in the run is
// scrambled, so that the sample does not beat against a scanner's rows and columns.
Dense<double> sample_points(const py::array& points, std::size_t count) {
  std::vector<double> found;
  with_cloud(points, [&](const auto& cloud) {
    const std::size_t runs = std::min(count, cloud.size);
    found.reserve(3 * runs);
    const double length = static_cast<double>(cloud.size) / std::max<std::size_t>(runs, 1);
    for (std::size_t run = 0; run < runs; ++run) {
      const auto begin = static_cast<std::size_t>(run * length);
      const auto end = run + 1 == runs ? cloud.size : static_cast<std::size_t>((run + 1) * length);
      const std::uint64_t scrambled = (run * run * 0x9E3779B97F4A7C15ull) >> 32;
      std::size_t row = begin + (scrambled * (end - begin) >> 32);
      for (std::size_t tried = begin; tried < end; ++tried, row = row + 1 < end ? row + 1 : begin) {
        const double x = cloud.at(row, 0), y = cloud.at(row, 1), z = cloud.at(row, 2);
        if (!is_measured(x, y, z)) continue;
        found.insert(found.end(), {x, y, z});
        break;
      }
    }
  });
  return Dense<double>({found.size() / 3, std::size_t{3}}, found.data());
}

// Sums of points per voxel. They are kept as offsets within the voxel, so floats suffice.
class VoxelSums {
 public:
  std::size_t admitted = 0, unreachable = 0;

  VoxelSums(const Vector& origin, double edge, std::size_t expected)
      : origin_(origin), edge_(edge), table_(expected) {
    sums_.reserve(expected);
  }

  template <class Scalar>
  void add(const Cloud<Scalar>& cloud, const float* weights) {
    constexpr std::size_t block = 256;  // keys first, then the table: its cache misses overlap
    CellKey keys[block];
    f32x4 offsets[block];
    std::uint32_t numbers[block];
    const f64x4 origin = {origin_[0], origin_[1], origin_[2], 0};
    const double scale = 1 / edge_;
    for (std::size_t begin = 0; begin < cloud.size; begin += block) {
      std::size_t count = 0, passed = 0;
      for (std::size_t row = begin; row < std::min(cloud.size, begin + block); ++row) {
        const f64x4 p = {cloud.at(row, 0), cloud.at(row, 1), cloud.at(row, 2), 0};
        if (!weights && !is_measured(p[0], p[1], p[2])) continue;
        ++passed;
        const f64x4 scaled = (p - origin) * scale;
        const f64x4 squared = scaled * scaled;
        if (!(squared[0] + squared[1] + squared[2] < double{kCellReach} * kCellReach)) continue;
        const f64x4 shifted = scaled + kCellReach;  // positive, so that truncation rounds down
        const i32x4 cell = __builtin_convertvector(shifted, i32x4);
        f32x4 offset =
            __builtin_convertvector(shifted - __builtin_convertvector(cell, f64x4), f32x4);
        offset += f32x4{0, 0, 0, 1};
        offsets[count] = weights ? offset * weights[row] : offset;
        keys[count] = cell_key(cell[0] - kCellReach, cell[1] - kCellReach, cell[2] - kCellReach);
        table_.prefetch(keys[count++]);
      }
      for (std::size_t i = 0; i < count; ++i) numbers[i] = table_.insert(keys[i]);
      sums_.resize(table_.keys().size());
      for (std::size_t i = 0; i < count; ++i) sums_[numbers[i]] += offsets[i];
      admitted += passed;
      unreachable += passed - count;
    }
  }

  std::size_t size() const { return sums_.size(); }
  void close() { table_.close(); }

  void write(float* centroids, float* weights) const {
    for (std::size_t i = 0; i < size(); ++i) {
      const CellKey key = table_.keys()[i];
      const i32x4 cell = i32x4{static_cast<int>(key >> 42), static_cast<int>(key >> 21 & 0x1FFFFF),
                               static_cast<int>(key & 0x1FFFFF), 0} - (1 << 20);
      const f32x4 centroid = (__builtin_convertvector(cell, f32x4) + sums_[i] / sums_[i][3]) *
                             static_cast<float>(edge_);
      std::memcpy(centroids + 3 * i, &centroid, 3 * sizeof(float));
      weights[i] = sums_[i][3];
    }
  }

 private:
  Vector origin_;
  double edge_;
  CellTable table_;
  std::vector<f32x4> sums_;
};

py::tuple centroids_of(const VoxelSums& sums) {
  Dense<float> centroids({sums.size(), std::size_t{3}}), totals(sums.size());
  float *centroid_data = centroids.mutable_data(), *total_data = totals.mutable_data();
  {
    const py::gil_scoped_release released;
    vectorised([&] { sums.write(centroid_data, total_data); });
  }
  return py::make_tuple(centroids, totals, sums.admitted, sums.unreachable);
}

py::tuple voxelise(const py::array& points, const Vector& origin, double edge,
                   const std::optional<Dense<float>>& weights, std::size_t expected) {
  if (!(edge > 0)) throw std::invalid_argument("the voxel edge must be positive");
  if (weights && (points.ndim() != 2 || weights->size() != points.shape(0))) {
    throw std::invalid_argument("there must be one weight for each point");
  }
  const float* weight_data = weights ? weights->data() : nullptr;
  std::optional<VoxelSums> sums;
  with_cloud(points, [&](const auto& cloud) {
    sums.emplace(origin, edge, std::min(cloud.size, expected));
    vectorised([&] { sums->add(cloud, weight_data); });
    sums->close();
  });
  return centroids_of(*sums);
}

py::tuple voxelise_blocks(const py::iterable& blocks, const Vector& origin, double edge,
                          std::size_t expected) {
  if (!(edge > 0)) throw std::invalid_argument("the voxel edge must be positive");
  VoxelSums sums(origin, edge, expected);
  for (const py::handle block : blocks) {
    with_cloud(block.cast<py::array>(),
               [&](const auto& cloud) { vectorised([&] { sums.add(cloud, nullptr); }); });
  }
  sums.close();
  return centroids_of(sums);
}

}  // namespace

void bind_voxels(py::module_& module) {
  module.def("sample_points", &sample_points, py::arg("points"), py::arg("count"));
  module.def("voxelise", &voxelise, py::arg("points"), py::arg("origin"), py::arg("edge"),
             py::arg("weights") = py::none(), py::arg("expected") = 10000,
             "Returns centroids relative to the origin, their weights, the number of points "
             "admitted, and how many of those lay too far out to have a voxel. Points without "
             "weights are raw: only the measured ones are admitted.");
  module.def("voxelise_blocks", &voxelise_blocks, "The same for raw points that come in parts.");
}

}  // namespace cga
