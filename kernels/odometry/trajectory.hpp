// The sensor's pose during one scan.
#pragma once

#include <vector>

#include "common/shapes.hpp"

namespace cga {

// Poses at evenly spaced times, between which it interpolates linearly. Positions are relative to
// `centre`, so that floats suffice.
class Trajectory {
 public:
  Trajectory(const Dense<double>& poses, double first, double last, const double (&centre)[3])
      : first_(static_cast<float>(first)) {
    const std::size_t count = require_shape(poses, {kAny, 4, 4}, "poses");
    if (!count) throw std::invalid_argument("there must be a pose");
    const auto column = [&](std::size_t k, int j) {
      const double* T = poses.data() + 16 * std::min(k, count - 1);
      const double offset = j == 3;
      return f32x4{static_cast<float>(T[j] - offset * centre[0]),
                   static_cast<float>(T[4 + j] - offset * centre[1]),
                   static_cast<float>(T[8 + j] - offset * centre[2]), 0};
    };
    segments_.resize(count);
    for (std::size_t k = 0; k < count; ++k) {
      for (int j = 0; j < 4; ++j) {
        segments_[k].start[j] = column(k, j), segments_[k].slope[j] = column(k + 1, j) - column(k, j);
      }
    }
    end_ = static_cast<float>(count - 1);
    rate_ = last > first ? static_cast<float>(end_ / (last - first)) : 0;
  }

  f32x4 moved(float x, float y, float z, float time) const {
    const float scaled = (time - first_) * rate_;
    const float along = scaled > 0 ? std::min(scaled, end_) : 0;  // also catches NaN
    const int k = static_cast<int>(along);
    const Segment& s = segments_[k];
    const auto apply = [&](const f32x4(&c)[4]) { return c[0] * x + c[1] * y + c[2] * z + c[3]; };
    return apply(s.start) + (along - k) * apply(s.slope);
  }

 private:
  struct Segment {
    f32x4 start[4], slope[4];  // columns
  };

  std::vector<Segment> segments_;
  float first_, end_, rate_;
};

}  // namespace cga
