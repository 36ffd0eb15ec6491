// Voting by pairs of oriented points, after Drost, Ulrich, Navab and Ilic (2010).
#include <memory>

#include "common/parallel.hpp"
#include "common/shapes.hpp"
#include "surfaces/surface.hpp"

namespace cga {
namespace {

constexpr int kAngles = 12;  // bins of each of a pair's three angles, over half a turn
constexpr int kTurns = 32;   // bins of the turn about the first point's normal
constexpr int kFine = 8;     // turns are kept this much finer, so that a full turn fills a byte
constexpr int kMostSteps = 64;
// A fuller bucket is thinned. Its pairs lie on planes, and would take most of the time to say least.
constexpr std::size_t kFullestBucket = 384;
constexpr float kPi = 3.14159265f;

// A point, with its normal as the first of three axes.
struct Frame {
  Point point, axes[3];

  explicit Frame(const Surfel& surfel) : point(surfel.point) {
    const Point& n = axes[0] = surfel.normal;
    const float sign = n[2] < 0 ? -1 : 1, a = -1 / (sign + n[2]), b = n[0] * n[1] * a;
    axes[1] = {1 + sign * n[0] * n[0] * a, sign * b, -sign * n[0]};
    axes[2] = {b, sign + n[1] * n[1] * a, -n[1]};
  }
};

struct Feature {
  int key;  // -1 if the points are too near or too far
  std::uint8_t turn;
};

// A scene's surfels in short runs with their bounds, so that those out of reach are passed over.
class Runs {
 public:
  Runs(const Surfel* surfels, std::size_t count) : surfels_(surfels), count_(count) {
    for (std::size_t i = 0; i < count; ++i) {
      const Point& p = surfels[i].point;
      if (i % kRun == 0) bounds_.push_back({p, p});
      auto& [low, high] = bounds_.back();
      for (int k = 0; k < 3; ++k) low[k] = std::min(low[k], p[k]), high[k] = std::max(high[k], p[k]);
    }
  }

  template <class Visit>
  void near(const Point& p, float reach, const Visit& visit) const {
    for (std::size_t run = 0; run < bounds_.size(); ++run) {
      const auto& [low, high] = bounds_[run];
      Point gap;
      for (int k = 0; k < 3; ++k) gap[k] = std::max({low[k] - p[k], p[k] - high[k], 0.0f});
      if (dot(gap, gap) > reach * reach) continue;
      for (std::size_t i = run * kRun; i < std::min(count_, (run + 1) * kRun); ++i) visit(surfels_[i]);
    }
  }

 private:
  static constexpr std::size_t kRun = 16;

  const Surfel* surfels_;
  std::size_t count_;
  std::vector<std::pair<Point, Point>> bounds_;
};

class PairTable {
 public:
  PairTable(const Surfel* surfels, std::size_t count, float step, int steps)
      : surfels_(surfels, surfels + count), step_(step), steps_(steps) {
    for (int i = 0; i <= 2 * kCosines; ++i) {
      const float angle = std::acos(std::clamp((i + 0.5f) / kCosines - 1, -1.0f, 1.0f));
      // Bins are centred on 0° and 90°, which are the commonest angles of machined parts.
      bins_[i] = std::min(static_cast<int>(angle / kPi * kAngles + 0.5f), kAngles - 1);
    }
    std::vector<std::vector<std::uint32_t>> buckets(key_count());
    for (std::size_t i = 0; i < count; ++i) {
      const Frame frame(surfels[i]);
      for (const Surfel& other : surfels_) {
        const Feature feature = describe(frame, other);
        if (feature.key >= 0) buckets[feature.key].push_back(i << 8 | feature.turn);
      }
    }
    starts_.push_back(0);
    for (const auto& bucket : buckets) {
      const std::size_t kept = std::min(bucket.size(), kFullestBucket);
      for (std::size_t k = 0; k < kept; ++k) entries_.push_back(bucket[k * bucket.size() / kept]);
      starts_.push_back(entries_.size());
    }
  }

  // Scratch space for one thread.
  struct Ballot {
    std::vector<std::uint16_t> votes;
    std::vector<std::uint32_t> cast;  // for each key, a bit for each turn that has voted
  };

  // Writes the pose of the part that most pairs from `first` agree on, and returns their number.
  int elect(const Surfel& first, const Runs& scene, Ballot& ballot, double* T) const {
    ballot.votes.assign(surfels_.size() * kTurns, 0);
    ballot.cast.assign(key_count(), 0);
    const Frame frame(first);
    std::uint16_t* votes = ballot.votes.data();
    scene.near(first.point, reach(), [&](const Surfel& other) {
      const Feature feature = describe(frame, other);
      const std::uint32_t bit = 1u << feature.turn / kFine;
      if (feature.key < 0 || ballot.cast[feature.key] & bit) return;
      ballot.cast[feature.key] |= bit;
      const std::uint32_t *entry = entries_.data() + starts_[feature.key],
                          *end = entries_.data() + starts_[feature.key + 1];
      for (; entry < end; ++entry) {
        ++votes[(*entry >> 8) * kTurns + static_cast<std::uint8_t>(feature.turn - *entry) / kFine];
      }
    });
    std::uint16_t most = 0;
    for (const std::uint16_t value : ballot.votes) most = std::max(most, value);
    const std::size_t peak = std::find(votes, votes + ballot.votes.size(), most) - votes;
    const std::size_t row = peak / kTurns, turn = peak % kTurns;
    const int before = votes[row * kTurns + (turn + kTurns - 1) % kTurns];
    const int after = votes[row * kTurns + (turn + 1) % kTurns];
    const int total = before + most + after;
    const float centre = turn + 0.5f + static_cast<float>(after - before) / std::max(total, 1);
    write_pose(Frame(surfels_[row]), frame, centre * 2 * kPi / kTurns, T);
    return total;
  }

  float reach() const { return step_ * steps_; }

 private:
  static constexpr int kCosines = 512;

  std::size_t key_count() const { return steps_ * kAngles * kAngles * kAngles; }
  int bin(float cosine) const {
    return bins_[static_cast<int>((cosine > -1 ? std::min(cosine, 1.0f) + 1 : 0) * kCosines)];
  }

  Feature describe(const Frame& frame, const Surfel& other) const {
    const Point way = {other.point[0] - frame.point[0], other.point[1] - frame.point[1],
                       other.point[2] - frame.point[2]};
    const float squared = dot(way, way);
    if (!(squared > step_ * step_ && squared < reach() * reach())) return {-1, 0};
    const float length = std::sqrt(squared);
    int key = std::min(static_cast<int>(length / step_), steps_ - 1);
    key = key * kAngles + bin(dot(frame.axes[0], way) / length);
    key = key * kAngles + bin(dot(other.normal, way) / length);
    key = key * kAngles + bin(dot(frame.axes[0], other.normal));
    const float turns = turn_of(dot(frame.axes[1], way), dot(frame.axes[2], way));
    return {key, static_cast<std::uint8_t>(static_cast<int>((turns + 1) * kTurns * kFine))};
  }

  // atan2(y, x) in full turns, to a quarter of a degree.
  static float turn_of(float x, float y) {
    const float ax = std::abs(x), ay = std::abs(y);
    const float ratio = std::min(ax, ay) / std::max({ax, ay, 1e-30f});
    if (!(ratio <= 1)) return 0;
    float turn = ratio * (0.125f + 0.04345f * (1 - ratio));
    turn = ay > ax ? 0.25f - turn : turn;
    turn = x < 0 ? 0.5f - turn : turn;
    return y < 0 ? -turn : turn;
  }

  static void write_pose(const Frame& from, const Frame& to, float angle, double* T) {
    const double c = std::cos(angle), s = std::sin(angle);
    for (int i = 0; i < 3; ++i) {
      const double second = c * to.axes[1][i] + s * to.axes[2][i];
      const double third = c * to.axes[2][i] - s * to.axes[1][i];
      T[4 * i + 3] = to.point[i];
      for (int j = 0; j < 3; ++j) {
        T[4 * i + j] =
            to.axes[0][i] * from.axes[0][j] + second * from.axes[1][j] + third * from.axes[2][j];
        T[4 * i + 3] -= T[4 * i + j] * from.point[j];
      }
      T[12 + i] = 0;
    }
    T[15] = 1;
  }

  std::vector<Surfel> surfels_;
  float step_;
  int steps_;
  std::uint8_t bins_[2 * kCosines + 1];
  std::vector<std::uint32_t> starts_, entries_;  // an entry is a first point's row and a turn
};

std::unique_ptr<PairTable> make_table(const Dense<float>& surfels, float step, int steps) {
  const std::size_t count = require_shape(surfels, {kAny, 7}, "surfels");
  if (!count || count > 1 << 16) throw std::invalid_argument("a table takes 1 to 65,536 surfels");
  if (!(step > 0) || steps < 1 || steps > kMostSteps) {
    throw std::invalid_argument("a table takes 1 to 64 steps of a positive length");
  }
  const auto* rows = reinterpret_cast<const Surfel*>(surfels.data());
  const py::gil_scoped_release released;
  return std::make_unique<PairTable>(rows, count, step, steps);
}

py::tuple vote(const PairTable& table, const Dense<float>& firsts, const Dense<float>& scene,
               int threads) {
  const std::size_t count = require_shape(firsts, {kAny, 7}, "firsts");
  const std::size_t size = require_shape(scene, {kAny, 7}, "scene");
  Dense<double> poses({count, std::size_t{4}, std::size_t{4}});
  Dense<int> votes(count);
  const auto* from = reinterpret_cast<const Surfel*>(firsts.data());
  const auto* rows = reinterpret_cast<const Surfel*>(scene.data());
  double* T = poses.mutable_data();
  int* totals = votes.mutable_data();
  {
    const py::gil_scoped_release released;
    const Runs runs(rows, size);
    for_chunks(count, 32, threads, [&](std::size_t, std::size_t begin, std::size_t end) {
      PairTable::Ballot ballot;
      for (std::size_t i = begin; i < end; ++i) {
        totals[i] = table.elect(from[i], runs, ballot, T + 16 * i);
      }
    });
  }
  return py::make_tuple(poses, votes);
}

}  // namespace

void bind_pairs(py::module_& module) {
  py::class_<PairTable>(module, "PairTable", "A part's pairs of surfels, up to `steps` apart.")
      .def(py::init(&make_table), py::arg("surfels"), py::arg("step"), py::arg("steps"))
      .def("vote", &vote, py::arg("firsts"), py::arg("scene"), py::arg("threads"),
           "For each first surfel, the (4, 4) pose of the part in the scene that most of its pairs "
           "agree on, and their number. Normals must point outwards.");
}

}  // namespace cga
