// Finds sets of matches that one rigid motion could explain.
#include <numeric>
#include <vector>

#include "common/lanes.hpp"
#include "common/parallel.hpp"
#include "common/shapes.hpp"

namespace cga {
namespace {

using Word = std::uint64_t;
using MatchSet = std::vector<Word>;

constexpr std::size_t kMostMatches = 16384;  // bounds the bit matrix at 32 MB
constexpr int kSampled = 16;                 // neighbours that estimate a match's triangles
constexpr int kRanked = 128;                 // neighbours of a seed that may join its set

// Which pairs of matches keep their distance, and the angles of their normals, in both clouds.
class Compatibility {
 public:
  const std::size_t count, words;

  Compatibility(const float* source, const float* target, std::size_t size, float length,
                float cosine, int threads)
      : count(size), words(chunk_count(size, 64)), bits_(count * words) {
    std::vector<float> columns(12 * 64 * words, NAN);  // blocks of 12 values by 8 matches
    for (std::size_t i = 0; i < count; ++i) {
      float* column = &columns[i / kLanes * 12 * kLanes + i % kLanes];
      for (int k = 0; k < 6; ++k) {
        column[k * kLanes] = source[6 * i + k];
        column[(6 + k) * kLanes] = target[6 * i + k];
      }
    }
    for_chunks(count, 64, threads, [&](std::size_t, std::size_t begin, std::size_t end) {
      for (std::size_t i = begin; i < end; ++i) {
        for (std::size_t word = begin / 64; word < words; ++word) {
          Word found = 0;
          for (std::size_t block = 0; block < 8; ++block) {
            const float* others = &columns[(8 * word + block) * 12 * kLanes];
            const Span a(source + 6 * i, others), b(target + 6 * i, others + 6 * kLanes);
            found |= Word{bits_of(a.agrees(b, length, cosine))} << 8 * block;
          }
          bits_[i * words + word] = found;
        }
      }
      for (std::size_t i = begin; i < end; ++i) {  // this chunk alone writes this word of each row
        for_each(row(i), begin / 64 + 1, [&](std::size_t j) {
          bits_[j * words + i / 64] |= Word{1} << i % 64;
        });
      }
    });
  }

  const Word* row(std::size_t i) const { return &bits_[i * words]; }

  int shared(const Word* a, const Word* b) const {
    int total = 0;
    for (std::size_t w = 0; w < words; ++w) total += __builtin_popcountll(a[w] & b[w]);
    return total;
  }

  template <class Visit>
  void for_each(const Word* bits, std::size_t first_word, const Visit& visit) const {
    for (std::size_t w = first_word; w < words; ++w) {
      for (Word left = bits[w]; left; left &= left - 1) visit(64 * w + __builtin_ctzll(left));
    }
  }

 private:
  // What a rigid motion keeps of the step from one keypoint to each of eight others.
  struct Span {
    f32x8 length, rise, other_rise, twist;

    Span(const float* one, const float* others) {
      f32x8 step[3], normal[3], other_normal[3];
      for (int k = 0; k < 3; ++k) {
        step[k] = load<f32x8>(others + k * kLanes) - one[k];
        normal[k] = spread(one[3 + k]);
        other_normal[k] = load<f32x8>(others + (3 + k) * kLanes);
      }
      length = sqrt(dot(step, step));
      rise = abs(dot(step, normal)), other_rise = abs(dot(step, other_normal));
      twist = abs(dot(normal, other_normal));
    }

    i32x8 agrees(const Span& b, float tolerance, float cosine) const {
      const f32x8 rises = max(abs(rise - b.rise), abs(other_rise - b.other_rise));
      return (abs(length - b.length) < tolerance) & (min(length, b.length) > 2 * tolerance) &
             (rises < cosine * length + 0.5f * tolerance) & (abs(twist - b.twist) < cosine);
    }
  };

  MatchSet bits_;
};

// Up to `most` evenly spaced members of a set.
void sample(const Compatibility& graph, const Word* bits, std::size_t most,
            std::vector<std::uint32_t>& out) {
  out.clear();
  graph.for_each(bits, 0, [&](std::size_t j) { out.push_back(static_cast<std::uint32_t>(j)); });
  if (out.size() <= most) return;
  for (std::size_t k = 0; k < most; ++k) out[k] = out[k * out.size() / most];
  out.resize(most);
}

// The matches in falling order of how many neighbours they share with their neighbours.
std::vector<std::uint32_t> rank_seeds(const Compatibility& graph, int threads) {
  std::vector<float> scores(graph.count);
  for_chunks(graph.count, 64, threads, [&](std::size_t, std::size_t begin, std::size_t end) {
    std::vector<std::uint32_t> some;
    for (std::size_t i = begin; i < end; ++i) {
      sample(graph, graph.row(i), kSampled, some);
      for (const std::uint32_t j : some) scores[i] += graph.shared(graph.row(i), graph.row(j));
    }
  });
  std::vector<std::uint32_t> order(graph.count);
  std::iota(order.begin(), order.end(), 0);
  std::stable_sort(order.begin(), order.end(), [&](auto a, auto b) { return scores[a] > scores[b]; });
  return order;
}

// Grows mutually compatible matches from a seed, taking first those that share most with it.
std::vector<std::uint32_t> grow(const Compatibility& graph, std::uint32_t seed,
                                const MatchSet& free, std::size_t most) {
  MatchSet open(graph.words);
  for (std::size_t w = 0; w < graph.words; ++w) open[w] = graph.row(seed)[w] & free[w];
  std::vector<std::uint32_t> members = {seed}, some;
  while (members.size() < most) {
    sample(graph, open.data(), members.size() < 3 ? kRanked : kSampled, some);
    if (some.empty()) break;
    int best_shared = -1;
    std::uint32_t best = 0;
    for (const std::uint32_t j : some) {
      const int shared = graph.shared(open.data(), graph.row(j));
      if (shared > best_shared) best_shared = shared, best = j;
    }
    members.push_back(best);
    for (std::size_t w = 0; w < graph.words; ++w) open[w] &= graph.row(best)[w];
  }
  return members;
}

// Takes out of `free` the matches that go with a set, so that later sets stand for other motions.
// Returns how many it took.
int claim(const Compatibility& graph, const std::vector<std::uint32_t>& members, MatchSet& free) {
  std::vector<std::uint16_t> votes(graph.count);
  for (const std::uint32_t member : members) {
    votes[member] += members.size();
    graph.for_each(graph.row(member), 0, [&](std::size_t j) { ++votes[j]; });
  }
  const int before = graph.shared(free.data(), free.data());
  const int needed = 2 * std::max<int>(members.size(), 6);
  for (std::size_t j = 0; j < graph.count; ++j) free[j / 64] &= ~(Word{3 * votes[j] >= needed} << j % 64);
  return before - graph.shared(free.data(), free.data());
}

Dense<std::int32_t> consistent_sets(const Dense<float>& source, const Dense<float>& target,
                                    float length, float cosine, std::size_t sets, std::size_t size,
                                    int threads) {
  const std::size_t count = require_shape(source, {kAny, 6}, "source");
  require_shape(target, {source.shape(0), 6}, "target");
  if (count > kMostMatches || size < 1) throw std::invalid_argument("too many matches, or no room");
  Dense<std::int32_t> out({sets, size + 1});
  std::int32_t* rows = out.mutable_data();
  const float *source_data = source.data(), *target_data = target.data();
  const py::gil_scoped_release released;
  std::fill_n(rows, sets * (size + 1), -1);
  const Compatibility graph(source_data, target_data, count, length, cosine, threads);
  const std::vector<std::uint32_t> seeds = rank_seeds(graph, threads);
  vectorised([&] {
    MatchSet free(graph.words, ~Word{0});
    std::size_t found = 0;
    for (auto seed = seeds.begin(); seed != seeds.end() && found < sets; ++seed) {
      if (!(free[*seed / 64] >> *seed % 64 & 1)) continue;
      const std::vector<std::uint32_t> members = grow(graph, *seed, free, size);
      std::int32_t* row = rows + (size + 1) * found++;
      row[0] = claim(graph, members, free);
      std::copy(members.begin(), members.end(), row + 1);
    }
  });
  return out;
}

}  // namespace

void bind_consensus(py::module_& module) {
  module.def("consistent_sets", &consistent_sets, py::arg("source"), py::arg("target"),
             py::arg("length"), py::arg("cosine"), py::arg("sets"), py::arg("size"),
             py::arg("threads"),
             "Takes matched rows of keypoint and normal. Returns a row for each set: how many "
             "matches go with it, then its `size` members. Padding is -1.");
}

}  // namespace cga
