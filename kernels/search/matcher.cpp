// Approximate nearest descriptors, at a cost that does not grow with their number.
#include <memory>
#include <numeric>
#include <vector>

#include "common/lanes.hpp"
#include "common/parallel.hpp"
#include "common/shapes.hpp"
#include "common/storing.hpp"

namespace cga {
namespace {

constexpr int kSize = 16;      // numbers in a projected descriptor
constexpr int kLeaf = 32;      // descriptors in a leaf
constexpr int kMostFound = 32;  // neighbours for one query

using Descriptor = std::array<float, kSize>;

// The nearest descriptors seen so far, in rising order of distance.
struct Nearest {
  int wanted;
  float distance[kMostFound];
  std::int32_t row[kMostFound];

  explicit Nearest(int count) : wanted(count) {
    std::fill_n(distance, kMostFound, INFINITY);
    std::fill_n(row, kMostFound, -1);
  }

  float bound() const { return distance[wanted - 1]; }

  void offer(float value, std::int32_t candidate) {
    if (!(value < bound())) return;
    int place = wanted - 1;
    for (; place > 0 && distance[place - 1] > value; --place) {
      distance[place] = distance[place - 1], row[place] = row[place - 1];
    }
    distance[place] = value, row[place] = candidate;
  }
};

// A k-d tree over projected features, searched nearest branch first, for a fixed number of leaves.
class Matcher {
 public:
  Matcher(const Dense<float>& features, const Dense<float>& projection)
      : width_(require_shape(projection, {kAny, kSize}, "projection")),
        projection_(std::vector<float>(projection.data(), projection.data() + projection.size())) {
    const std::size_t count = require_shape(features, {kAny, width_}, "features");
    const float* data = features.data();
    const py::gil_scoped_release released;
    std::vector<Descriptor> descriptors(count);
    vectorised([&] {
      for (std::size_t i = 0; i < count; ++i) descriptors[i] = project(data + i * width_);
    });
    std::vector<std::int32_t> rows(count);
    std::iota(rows.begin(), rows.end(), 0);
    Tree tree;
    tree.leaves.reserve(chunk_count(count, kLeaf));
    build(tree, descriptors, rows.data(), count);
    splits_ = std::move(tree.splits), leaves_ = std::move(tree.leaves);
  }

  explicit Matcher(Stored& stored) : projection_(stored), splits_(stored), leaves_(stored) {
    width_ = projection_.size() / kSize;
    require_sound(leaves_.size() > 0);
    for (std::size_t node = 0; node < splits_.size(); ++node) {
      require_sound(splits_[node].axis >= 0 && splits_[node].axis < kSize);
      for (const int child : splits_[node].children) {  // they come later, so no walk can loop
        const std::size_t number = child < 0 ? ~child : child;
        require_sound(child < 0 ? number < leaves_.size() : node < number && number < splits_.size());
      }
    }
  }

  void list(Layout& layout) const {
    layout.insert(layout.end(), {projection_.bytes(), splits_.bytes(), leaves_.bytes()});
  }

  // One more than the highest row that it can return.
  std::int64_t rows_needed() const {
    std::int32_t highest = -1;
    for (const Leaf& leaf : leaves_) {
      highest = std::max(highest, *std::max_element(leaf.rows, leaf.rows + kLeaf));
    }
    return std::int64_t{highest} + 1;
  }

  py::tuple nearest(const Dense<float>& features, int wanted, int leaves, int threads) const {
    const std::size_t count = require_shape(features, {kAny, width_}, "features");
    if (wanted < 1 || wanted > kMostFound) throw std::invalid_argument("ask for 1 to 32 neighbours");
    Dense<std::int32_t> rows({count, static_cast<std::size_t>(wanted)});
    Dense<float> distances({count, static_cast<std::size_t>(wanted)});
    const float* data = features.data();
    std::int32_t* row_data = rows.mutable_data();
    float* distance_data = distances.mutable_data();
    {
      const py::gil_scoped_release released;
      for_chunks(count, 64, threads, [&](std::size_t, std::size_t begin, std::size_t end) {
        std::vector<Branch> branches;
        for (std::size_t i = begin; i < end; ++i) {
          Nearest found(wanted);
          search(project(data + i * width_), leaves, branches, found);
          std::copy_n(found.row, wanted, row_data + i * wanted);
          std::copy_n(found.distance, wanted, distance_data + i * wanted);
        }
      });
    }
    return py::make_tuple(rows, distances);
  }

 private:
  struct Split {
    int axis;
    float value;
    int children[2];  // a split's number, or the complement of a leaf's
  };
  struct Leaf {
    float values[kSize][kLeaf];
    std::int32_t rows[kLeaf];
  };
  struct Tree {
    std::vector<Split> splits;
    std::vector<Leaf> leaves;
  };
  struct Branch {
    float gap;
    int node;
    bool operator<(const Branch& other) const { return gap > other.gap; }
  };

  Descriptor project(const float* features) const {
    f32x8 sums[kSize / kLanes] = {};
    for (int i = 0; i < width_; ++i) {
      for (int b = 0; b < kSize / kLanes; ++b) {
        sums[b] += features[i] * load<f32x8>(&projection_[i * kSize + b * kLanes]);
      }
    }
    Descriptor out = load<Descriptor>(sums);
    for (float& value : out) value = std::isfinite(value) ? value : 0;
    return out;
  }

  static int build(Tree& tree, const std::vector<Descriptor>& descriptors, std::int32_t* rows,
                   std::size_t count) {
    if (count <= kLeaf) {
      Leaf& leaf = tree.leaves.emplace_back();
      for (std::size_t i = 0; i < kLeaf; ++i) {
        leaf.rows[i] = i < count ? rows[i] : -1;
        for (int j = 0; j < kSize; ++j) {
          leaf.values[j][i] = i < count ? descriptors[rows[i]][j] : INFINITY;
        }
      }
      return ~static_cast<int>(tree.leaves.size() - 1);
    }
    const int axis = widest_axis(descriptors, rows, count);
    const int node = static_cast<int>(tree.splits.size());
    const std::size_t half = chunk_count(count, kLeaf) / 2 * kLeaf;  // so that leaves are full
    std::nth_element(rows, rows + half, rows + count, [&](std::int32_t a, std::int32_t b) {
      return descriptors[a][axis] < descriptors[b][axis];
    });
    tree.splits.push_back({axis, descriptors[rows[half]][axis], {}});
    const int low = build(tree, descriptors, rows, half);
    const int high = build(tree, descriptors, rows + half, count - half);
    tree.splits[node].children[0] = low, tree.splits[node].children[1] = high;
    return node;
  }

  static int widest_axis(const std::vector<Descriptor>& descriptors, const std::int32_t* rows,
                         std::size_t count) {
    constexpr int samples = kLeaf;
    Descriptor sums = {}, squares = {};
    for (int i = 0; i < samples; ++i) {
      const Descriptor& d = descriptors[rows[i * count / samples]];
      for (int j = 0; j < kSize; ++j) sums[j] += d[j], squares[j] += d[j] * d[j];
    }
    for (int j = 0; j < kSize; ++j) squares[j] -= sums[j] * sums[j] / samples;
    return static_cast<int>(std::max_element(squares.begin(), squares.end()) - squares.begin());
  }

  void search(const Descriptor& query, int leaves, std::vector<Branch>& branches,
              Nearest& found) const {
    branches.assign(1, {0, splits_.size() ? 0 : ~0});
    for (; leaves > 0 && !branches.empty(); --leaves) {
      std::pop_heap(branches.begin(), branches.end());
      auto [gap, node] = branches.back();
      branches.pop_back();
      while (node >= 0) {
        const Split& split = splits_[node];
        const float offset = query[split.axis] - split.value;
        branches.push_back({gap + offset * offset, split.children[offset < 0]});
        std::push_heap(branches.begin(), branches.end());
        node = split.children[offset >= 0];
      }
      scan(leaves_[~node], query, found);
    }
  }

  static void scan(const Leaf& leaf, const Descriptor& query, Nearest& found) {
    f32x8 squared[kLeaf / kLanes] = {};
    for (int j = 0; j < kSize; ++j) {
      for (int b = 0; b < kLeaf / kLanes; ++b) {
        const f32x8 gap = load<f32x8>(leaf.values[j] + b * kLanes) - query[j];
        squared[b] += gap * gap;
      }
    }
    float values[kLeaf];
    unsigned closer = 0;
    for (int b = 0; b < kLeaf / kLanes; ++b) {
      store(values + b * kLanes, squared[b]);
      closer |= bits_of(squared[b] < found.bound()) << b * kLanes;
    }
    for (; closer; closer &= closer - 1) {
      found.offer(values[__builtin_ctz(closer)], leaf.rows[__builtin_ctz(closer)]);
    }
  }

  py::ssize_t width_;
  Block<float> projection_;
  Block<Split> splits_;
  Block<Leaf> leaves_;
};

}  // namespace

void bind_matcher(py::module_& module) {
  storable<Matcher>(module, "Matcher")
      .def(py::init<const Dense<float>&, const Dense<float>&>(), py::arg("features"),
           py::arg("projection"))
      .def("rows_needed", &Matcher::rows_needed)
      .def("nearest", &Matcher::nearest, py::arg("features"), py::arg("count"), py::arg("leaves"),
           py::arg("threads"), "Returns rows, -1 where there are too few, and squared distances.");
}

}  // namespace cga
