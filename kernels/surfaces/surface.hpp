// Voxel centroids with their tangent planes, searchable by position.
#pragma once

#include "surfaces/grid.hpp"

namespace cga {

// A small piece of surface. Python sees an array of them as (N, 7) floats.
struct Surfel {
  Point point;
  Point normal;     // zero where the neighbours are too few, or lie on a line
  float thickness;  // their standard deviation along the normal, in voxels

  bool has_normal() const { return normal != Point{}; }
};

inline float dot(const Point& a, const Point& b) { return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]; }

// A rigid motion in single precision, from a row-major 4x4.
struct Motion {
  Point rows[3], shift;

  explicit Motion(const double* T) {
    for (int i = 0; i < 3; ++i) {
      for (int j = 0; j < 3; ++j) rows[i][j] = static_cast<float>(T[4 * i + j]);
      shift[i] = static_cast<float>(T[4 * i + 3]);
    }
  }

  Point turn(const Point& p) const { return {dot(rows[0], p), dot(rows[1], p), dot(rows[2], p)}; }
  Point shifted(const Point& p) const { return {p[0] + shift[0], p[1] + shift[1], p[2] + shift[2]}; }
};

// How a moved source surfel meets the nearest surfel of a surface.
struct Contact {
  Point arm;       // the source point, turned but not shifted
  Point normal;    // the mean of both normals; the surface's if they cross; the only one; or zero
  float residual;  // the distance along that normal, in voxels; without one, the whole distance
  float distance;  // to the surface's point, in voxels
  float cosine;    // between the two normals; 1 if either is missing
  float variance;  // the sum of the squared thicknesses
};

class Surface {
 public:
  static constexpr float kReach = 2;  // voxels: the farthest that a contact is looked for
  static constexpr float kCrossedCosine = 0.7f;  // planes that meet more steeply are not the same

  Surface(const float* points, std::size_t count, float voxel, int threads);
  explicit Surface(Stored& stored);
  void list(Layout& layout) const;

  // The surfels within `radius` of a point.
  std::vector<Surfel> around(const Point& centre, float radius) const;

  float voxel() const { return voxel_; }
  std::size_t size() const { return grid_.size(); }
  const Grid& grid() const { return grid_; }
  Surfel surfel(std::size_t i) const {
    return {grid_.point(i), planes_[i].normal, planes_[i].thickness};
  }

  // The number of the surfel nearest to a moved source surfel, or -1 if none is within reach.
  int nearest(const Surfel& source, const Motion& motion) const {
    return grid_.nearest(motion.shifted(motion.turn(source.point)), kReach * voxel_);
  }

  Contact touch(const Surfel& source, const Motion& motion, int index) const {
    Contact out;
    out.arm = motion.turn(source.point);
    const Point p = motion.shifted(out.arm);
    const Surfel target = surfel(index);
    const Point turned = motion.turn(source.normal);
    const float cosine = dot(turned, target.normal), sign = cosine < 0 ? -1 : 1;
    const bool crossed = sign * cosine < kCrossedCosine && target.has_normal();
    const float share = crossed ? 0 : sign;
    Point gap;
    for (int i = 0; i < 3; ++i) {
      gap[i] = (p[i] - target.point[i]) * per_voxel_;
      out.normal[i] = target.normal[i] + share * turned[i];
    }
    const float length = dot(out.normal, out.normal);  // 0, 1, or from 2 to 4 with both normals
    const float scale = length > 0 ? 1 / std::sqrt(length) : 0;
    for (float& value : out.normal) value *= scale;
    out.distance = std::sqrt(dot(gap, gap));
    out.residual = length > 0 ? dot(gap, out.normal) : out.distance;
    out.cosine = source.has_normal() && target.has_normal() ? sign * cosine : 1;
    out.variance = source.thickness * source.thickness + target.thickness * target.thickness;
    return out;
  }

  // Whether a beam crosses a flat surfel, well clear of both its ends.
  bool blocks(const Point& from, const Point& to) const {
    Point way = {to[0] - from[0], to[1] - from[1], to[2] - from[2]};
    const float length = std::sqrt(dot(way, way)), radius = kDiscRadius * voxel_;
    for (float& part : way) part /= length;
    return length > 0 && grid_.any_along(from, way, length, [&](int begin, int end) {
      for (int i = begin; i < end; i += kLanes) {
        const f32x8 d[3] = {load<f32x8>(&grid_.x[i]) - from[0], load<f32x8>(&grid_.y[i]) - from[1],
                            load<f32x8>(&grid_.z[i]) - from[2]};
        const f32x8 along = d[0] * way[0] + d[1] * way[1] + d[2] * way[2];
        const f32x8 off[3] = {d[0] - along * way[0], d[1] - along * way[1], d[2] - along * way[2]};
        const i32x8 near = (dot(off, off) < radius * radius) & (kLaneNumbers < end - i);
        for (unsigned left = bits_of(near); left; left &= left - 1) {
          const int lane = __builtin_ctz(left);
          const Plane& plane = planes_[i + lane];
          const float slope = dot(plane.normal, way);
          if (plane.thickness > kThickestDisc || std::abs(slope) < kGrazing) continue;
          const float aside = dot(plane.normal, {off[0][lane], off[1][lane], off[2][lane]}) / slope;
          const float crossing = along[lane] + aside;
          const float clear = std::min(crossing, length - crossing) * std::abs(slope);
          if (aside * aside + dot(off, off)[lane] < radius * radius && clear > voxel_) return true;
        }
      }
      return false;
    });
  }

 private:
  // To a beam, a surfel is a disc. Edges, foliage and grazing beams never count as blocking.
  static constexpr float kDiscRadius = 0.55f, kThickestDisc = 0.28f;  // voxels
  static constexpr float kGrazing = 0.15f;

  struct Plane {
    Point normal;
    float thickness;
  };

  float voxel_, per_voxel_;
  Grid grid_;
  Block<Plane> planes_;
};

}  // namespace cga
