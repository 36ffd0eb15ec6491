// Describes the regions around keypoints by their conformal spectra.
#include <pybind11/stl.h>

#include <optional>

#include "surfaces/region.hpp"
#include "common/shapes.hpp"

namespace cga {
namespace {

constexpr int kRadii = 3;
constexpr int kFeatures = 32;
// Added to each variance, in squared radii, so that flat regions have a full spectrum.
constexpr float kLeastVariance = 2e-5f;

// The square roots of the four positive eigenvalues of Mη. In the frame of the principal axes,
// LᵀηL is an arrowhead matrix with the diagonal (-trace, variances, 0). One eigenvalue lies above
// each of its last four entries and below the next, where bisection finds it.
void conformal_spectrum(const RegionMoments& moments, const PrincipalAxes& axes, f32x8* out) {
  const f32x8 trace = axes.variance[0] + axes.variance[1] + axes.variance[2];
  f32x8 pole[5] = {}, arrow[4];  // the arrow's entries, squared
  const f32x8 arrow_sum = max(moments.quartic - 0.25f * trace * trace, f32x8{}) + kLeastVariance;
  arrow[0] = arrow_sum;
  for (int i = 0; i < 3; ++i) {
    pole[i + 1] = axes.variance[i] + kLeastVariance;
    const f32x8 skew = dot(moments.skew, axes.axis[i]);
    arrow[i + 1] = skew * skew / pole[i + 1];
    arrow[0] -= arrow[i + 1];
  }
  pole[4] = pole[3] + sqrt(arrow_sum);
  f32x8 root[4], stride[4];
  for (int k = 0; k < 4; ++k) {
    stride[k] = (pole[k + 1] - pole[k]) * 0.5f;
    root[k] = pole[k] + stride[k];
  }
  for (int halving = 0; halving < 12; ++halving) {
    for (int k = 0; k < 4; ++k) {
      f32x8 secular = -trace - root[k];
      for (int i = 0; i < 4; ++i) secular += arrow[i] / (root[k] - pole[i]);
      stride[k] *= 0.5f;
      root[k] += secular > 0 ? stride[k] : -stride[k];
    }
  }
  for (int k = 0; k < 4; ++k) out[k] = sqrt(root[k]);
}

// Eight numbers for one radius: the spectrum, where the keypoint lies, and the curvature.
void describe_region(const RegionMoments& moments, const PrincipalAxes& axes, f32x8* out) {
  conformal_spectrum(moments, axes, out);
  for (int i = 0; i < 3; ++i) out[4 + i] = abs(dot(moments.mean, axes.axis[i]));
  const f32x8 trace = axes.variance[0] + axes.variance[1] + axes.variance[2];
  out[7] = abs(dot(moments.skew, axes.axis[0])) /
           (max(moments.quartic - 0.25f * trace * trace, f32x8{}) + 1e-3f);
}

// Four numbers for how a region lies in the next larger one. The last changes sign in a mirror.
void describe_nesting(const RegionMoments& inner, const f32x8 (&normal)[3],
                      const RegionMoments& outer, const f32x8 (&outer_normal)[3], f32x8* out) {
  f32x8 drift[3], stretched[3], across[3];
  for (int i = 0; i < 3; ++i) {
    const int j = (i + 1) % 3, k = (i + 2) % 3;
    drift[i] = inner.mean[i] - outer.mean[i];
    stretched[i] = dot(outer.covariance[i], normal);
    across[i] = inner.mean[j] * outer.mean[k] - inner.mean[k] * outer.mean[j];
  }
  out[0] = sqrt(dot(drift, drift));
  out[1] = sqrt(max(dot(stretched, normal), f32x8{}));
  out[2] = abs(dot(normal, outer.mean));
  out[3] = dot(across, outer_normal) * dot(outer.mean, outer_normal) /
           (dot(outer.mean, outer.mean) + 1e-3f);
}

py::tuple describe(const Dense<float>& points, const Dense<float>& keypoints,
                   const std::array<float, kRadii>& radii, float least_weight, int threads) {
  const std::size_t point_count = require_shape(points, {kAny, 3}, "points");
  const std::size_t count = require_shape(keypoints, {kAny, 3}, "keypoints");
  if (!(0 < radii[0] && std::is_sorted(radii.begin(), radii.end()))) {
    throw std::invalid_argument("the radii must be positive and rising");
  }
  Dense<float> frames({count, std::size_t{6}}), features({count, std::size_t{kFeatures}});
  const float *point_data = points.data(), *keypoint_data = keypoints.data();
  float *frame_data = frames.mutable_data(), *feature_data = features.mutable_data();
  std::size_t kept = 0;
  {
    const py::gil_scoped_release released;
    std::vector<char> isolated(count);
    std::optional<Grid> grid, centres;
    run_tasks(2, threads, [&](std::size_t task) {
      if (task == 0) vectorised([&] { grid.emplace(point_data, point_count, radii.back()); });
      if (task == 1) vectorised([&] { centres.emplace(keypoint_data, count, radii[1]); });
    });
    for_batches(*centres, threads, [&](RegionBatch& batch) {
      f32x8 values[kFeatures], normals[kRadii][3];
      RegionMoments moments[kRadii];
      batch.gather(*grid, radii.back());
      for (int r = kRadii - 1; r >= 0; --r) {
        if (r < kRadii - 1) batch.narrow(radii[r]);
        moments[r] = batch.moments<true>(radii[r]);
        const PrincipalAxes axes(moments[r].covariance);
        std::copy_n(axes.axis[0], 3, normals[r]);
        describe_region(moments[r], axes, values + 8 * r);
        if (r == kRadii - 1) continue;
        describe_nesting(moments[r], normals[r], moments[r + 1], normals[r + 1],
                         values + 8 * kRadii + 4 * r);
      }
      for (int lane = 0; lane < batch.count; ++lane) {
        const std::size_t row = batch.first + lane;
        for (int i = 0; i < kFeatures; ++i) feature_data[row * kFeatures + i] = values[i][lane];
        for (int i = 0; i < 3; ++i) {
          frame_data[6 * row + i] = batch.centre[i][lane];
          frame_data[6 * row + 3 + i] = normals[1][i][lane];
        }
        isolated[row] = !(moments[0].weight[lane] > least_weight);
      }
    });
    for (std::size_t row = 0; row < count; ++row) {
      if (isolated[row]) continue;
      std::memmove(frame_data + 6 * kept, frame_data + 6 * row, 6 * sizeof(float));
      std::memmove(feature_data + kFeatures * kept++, feature_data + kFeatures * row,
                   kFeatures * sizeof(float));
    }
  }
  const py::slice rows(0, kept, 1);
  return py::make_tuple(frames[rows], features[rows]);
}

}  // namespace

void bind_spectra(py::module_& module) {
  module.def("describe", &describe, py::arg("points"), py::arg("keypoints"), py::arg("radii"),
             py::arg("least_weight"), py::arg("threads"),
             "Returns, with neighbours in adjacent rows: each keypoint and its region's normal, "
             "and its 32 invariants. Keypoints whose smallest region is too light are left out.");
}

}  // namespace cga
