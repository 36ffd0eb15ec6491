// Robust plane-to-plane iterative closest points.
#include "common/parallel.hpp"
#include "common/shapes.hpp"
#include "surfaces/surface.hpp"

namespace cga {
namespace {

// Lengths are in voxels.
constexpr float kLeastScale = 0.01f;  // no sensor is trusted beyond this
constexpr float kNoiseBand = 0.4f;    // residuals within this measure the noise
constexpr double kDamping = 1e-4;     // of the mean curvature: keeps degenerate directions still
constexpr float kStaleTravel = 0.15f;  // partners are kept until the points have moved this far
constexpr double kLeastVariance = 1e-4;  // of a weighted residual, for clouds with no noise
constexpr std::size_t kChunk = 256;

// Gauss-Newton sums over a shift and a turn about the source's origin. Row 6 is the gradient.
struct Sums {
  f32x8 rows[7] = {};
  float noise = 0, noise_count = 0, arms = 0, weight = 0;

  void add(const Contact& c, float per_voxel, float scale) {
    if (c.cosine < Surface::kCrossedCosine || c.normal == Point{}) return;
    const Point a = {c.arm[0] * per_voxel, c.arm[1] * per_voxel, c.arm[2] * per_voxel};
    const Point& n = c.normal;
    const f32x8 row = {n[0], n[1], n[2], a[1] * n[2] - a[2] * n[1], a[2] * n[0] - a[0] * n[2],
                       a[0] * n[1] - a[1] * n[0], c.residual, 0};
    // Geman-McClure weights, on a variance that grows with roughness and with distance.
    const float variance = (scale * scale + c.variance) * (1 + c.distance * c.distance);
    const float spread = variance + 0.25f * c.residual * c.residual;
    const float w = variance / (spread * spread);
    for (int i = 0; i < 7; ++i) rows[i] += row * (w * row[i]);
    arms += w * dot(a, a), weight += w;
    if (std::abs(c.residual) < kNoiseBand) noise += std::abs(c.residual), ++noise_count;
  }

  void add(const Sums& other) {
    for (int i = 0; i < 7; ++i) rows[i] += other.rows[i];
    noise += other.noise, noise_count += other.noise_count;
    arms += other.arms, weight += other.weight;
  }
};

Sums total_of(const std::vector<Sums>& parts) {
  Sums sums;
  for (const Sums& part : parts) sums.add(part);
  return sums;
}

// Solves the damped normal equations by elimination; they are positive definite.
std::array<double, 6> step_of(const Sums& sums) {
  double a[6][7];
  for (int i = 0; i < 6; ++i) {
    for (int j = 0; j < 7; ++j) a[i][j] = sums.rows[i][j];
    a[i][i] += kDamping * (i < 3 ? sums.weight : sums.arms + sums.weight) / 3;
  }
  for (int pivot = 0; pivot < 6; ++pivot) {
    for (int i = 0; i < 6; ++i) {
      const double factor = i == pivot ? 0 : a[i][pivot] / a[pivot][pivot];
      for (int j = pivot; j < 7; ++j) a[i][j] -= factor * a[pivot][j];
    }
  }
  std::array<double, 6> step;
  for (int i = 0; i < 6; ++i) step[i] = -a[i][6] / a[i][i];
  return step;
}

// Shifts the row-major 4x4 `T`, and turns it by the Cayley rotation of the step.
void apply(const std::array<double, 6>& step, double voxel, double* T) {
  const double h[3] = {step[3] / 2, step[4] / 2, step[5] / 2};
  const double gain = 2 / (1 + h[0] * h[0] + h[1] * h[1] + h[2] * h[2]);
  const auto across = [&](const std::array<double, 3>& v) {
    return std::array<double, 3>{h[1] * v[2] - h[2] * v[1], h[2] * v[0] - h[0] * v[2],
                                 h[0] * v[1] - h[1] * v[0]};
  };
  for (int j = 0; j < 3; ++j) {
    const auto once = across({T[j], T[4 + j], T[8 + j]}), twice = across(once);
    for (int i = 0; i < 3; ++i) T[4 * i + j] += gain * (once[i] + twice[i]);
    T[4 * j + 3] += step[j] * voxel;
  }
}

struct Schedule {
  int iterations;
  float scale;      // of the robust weights at first; it shrinks to the noise as the pose converges
  float tolerance;  // a step that moves the points less than this is the last
};

// Returns the last step's sums over each run of `chunk` surfels.
std::vector<Sums> descend(const Surface& surface, const Surfel* source, std::size_t count,
                          std::size_t chunk, Schedule schedule, int threads, double* T) {
  std::vector<Sums> parts(chunk_count(count, chunk));
  std::vector<int> partners(count);
  float travel = INFINITY;  // since the partners were found
  for (int iteration = 0; iteration < schedule.iterations; ++iteration) {
    const Motion motion(T);
    for_chunks(count, chunk, threads, [&](std::size_t part, std::size_t begin, std::size_t end) {
      Sums local;
      if (travel > kStaleTravel) {
        for (std::size_t i = begin; i < end; ++i) partners[i] = surface.nearest(source[i], motion);
      }
      for (std::size_t i = begin; i < end; ++i) {
        if (partners[i] < 0) continue;
        local.add(surface.touch(source[i], motion, partners[i]), 1 / surface.voxel(), schedule.scale);
      }
      parts[part] = local;
    });
    const Sums sums = total_of(parts);
    if (!(sums.weight > 0)) break;
    const auto step = step_of(sums);
    const double shift = step[0] * step[0] + step[1] * step[1] + step[2] * step[2];
    const double turn = step[3] * step[3] + step[4] * step[4] + step[5] * step[5];
    const float moved = std::sqrt(shift + turn * sums.arms / sums.weight);
    if (!std::isfinite(moved)) break;
    apply(step, surface.voxel(), T);
    travel = (travel > kStaleTravel ? 0 : travel) + moved;
    const float noise = std::max(kLeastScale, sums.noise / std::max(sums.noise_count, 1.0f));
    if (moved < schedule.tolerance && schedule.scale < 1.5f * noise + schedule.tolerance) break;
    schedule.scale = std::max({noise, 0.3f * schedule.scale, std::min(moved, schedule.scale)});
  }
  return parts;
}

// Writes each part's 6x7 information and gradient.
void write_equations(const std::vector<Sums>& parts, double* out) {
  // The weights only rank the surfels. Their scale comes from the residuals that remain.
  const Sums sums = total_of(parts);
  const double variance = sums.rows[6][6] / std::max(sums.noise_count, 1.0f) + kLeastVariance;
  for (const Sums& part : parts) {
    for (int i = 0; i < 42; ++i) *out++ = part.rows[i / 7][i % 7] / variance;
  }
}

py::tuple refine(const Surface& surface, const Dense<float>& source, const Dense<double>& poses,
                 int iterations, float scale, float tolerance, int threads, std::size_t parts) {
  const std::size_t count = require_shape(source, {kAny, 7}, "source");
  const std::size_t pose_count = require_shape(poses, {kAny, 4, 4}, "poses");
  Dense<double> refined({pose_count, std::size_t{4}, std::size_t{4}}, poses.data());
  const std::size_t chunk = parts ? std::max<std::size_t>(chunk_count(count, parts), 1) : kChunk;
  const std::size_t chunks = chunk_count(count, chunk);
  Dense<double> equations({pose_count, chunks, std::size_t{6}, std::size_t{7}});
  const auto* rows = reinterpret_cast<const Surfel*>(source.data());
  double *T = refined.mutable_data(), *out = equations.mutable_data();
  {
    const py::gil_scoped_release released;
    run_tasks(pose_count, threads, [&](std::size_t k) {
      write_equations(descend(surface, rows, count, chunk, {iterations, scale, tolerance},
                              pose_count == 1 ? threads : 1, T + 16 * k),
                      out + 42 * chunks * k);
    });
  }
  return py::make_tuple(refined, equations);
}

}  // namespace

void bind_icp(py::module_& module) {
  module.def("refine", &refine, py::arg("surface"), py::arg("source"), py::arg("poses"),
             py::arg("iterations"), py::arg("scale"), py::arg("tolerance"), py::arg("threads"),
             py::arg("parts") = 0,
             "Returns the refined poses, and (K, P, 6, 7) normal equations: the information and "
             "the gradient of each run of surfels, over a shift in voxels and a turn about the "
             "source's origin. There are at most `parts` runs, if that is given.");
}

}  // namespace cga
