// Correlative search: counts the probes that fall in occupied cells, at every heading and every
// translation of a lattice.
#include <memory>

#include "common/parallel.hpp"
#include "common/shapes.hpp"
#include "common/storing.hpp"
#include "search/bricks.hpp"

namespace cga {
namespace {

using Bits = std::uint16_t __attribute__((vector_size(32)));  // one for each translation of a tile

using Words = std::uint64_t __attribute__((vector_size(32)));

constexpr int kStage = 16, kCountBits = 8, kMostProbes = 240;
constexpr float kLevelProbe = 0.8f;  // a probe whose normal is more vertical asks for level ground
constexpr float kDeviations = 2.5f;  // a tile is given up when it lags the threshold by this much
constexpr int kPeaksPerTile = 3, kPeakRadius = 2;  // cells, and steps of heading
constexpr int kNearTiles = 2;                      // around a tile, within which most probes lie
constexpr int kFarthestProbe = 1000;               // cells

bool any(const Bits& bits) {
  const auto words = (Words)bits;
  return (words[0] | words[1] | words[2] | words[3]) != 0;
}

// 256 counters, stored as planes of bits.
struct Counts {
  Bits planes[kCountBits] = {};

  // Adds two inputs to a plane, and returns the carry.
  Bits add(int plane, const Bits& a, const Bits& b) {
    const Bits odd = planes[plane] ^ a, carry = (planes[plane] & a) | (odd & b);
    planes[plane] = odd ^ b;
    return carry;
  }

  template <class Next>
  void add_stage(const Next& next) {
    const auto two = [&] { const Bits a = next(); return add(0, a, next()); };
    const auto four = [&] { const Bits a = two(); return add(1, a, two()); };
    const auto eight = [&] { const Bits a = four(); return add(2, a, four()); };
    const Bits a = eight();
    Bits carry = add(3, a, eight());
    for (int plane = 4; plane < kCountBits; ++plane) carry = add(plane, carry, Bits{});
  }

  Bits at_least(int threshold) const {
    Bits reached = ~Bits{};
    for (int plane = 0; plane < kCountBits; ++plane) {
      reached = threshold >> plane & 1 ? reached & planes[plane] : reached | planes[plane];
    }
    return reached;
  }

  // Narrows `among` to its highest counters, and returns their count.
  int highest(Bits& among) const {
    int count = 0;
    for (int plane = kCountBits - 1; plane >= 0; --plane) {
      if (any(among & planes[plane])) among &= planes[plane], count |= 1 << plane;
    }
    return count;
  }
};

struct Peak {
  std::int32_t x, y, z, heading, count;  // the pivot's cell
};

class CorrelativeSearch {
 public:
  // `probes` are surfels in the levelled frame, relative to the pivot that they turn about.
  CorrelativeSearch(const Bricks& bricks, const Surfel* probes, int count, int headings,
                    bool on_level)
      : bricks_(bricks), tiles_(bricks.places(on_level)), count_(count), headings_(headings) {
    std::vector<Point> turns;
    for (int h = 0; h < headings; ++h) {
      const float share = static_cast<float>(h) / headings;
      turns.push_back({std::cos(2 * kPi * share), std::sin(2 * kPi * share), 2 * kHeadings * share});
    }
    CellTable table;
    lookups_.resize(static_cast<std::size_t>(count) * headings);
    for (int i = 0; i < count; ++i) {
      const Surfel& probe = probes[i];
      Point p;
      for (int k = 0; k < 3; ++k) p[k] = probe.point[k] / bricks.cell();
      if (!(dot(p, p) < kFarthestProbe * kFarthestProbe) || !std::isfinite(dot(probe.normal, probe.normal))) {
        throw std::invalid_argument("a probe is not finite, or too far from the pivot");
      }
      const bool level = std::abs(probe.normal[2]) > kLevelProbe;
      const float facing = heading_of(probe.normal) + 0.5f;
      const int z = static_cast<int>(std::floor(p[2] + 0.5f));
      if (std::hypot(p[0], p[1]) < (kNearTiles + 0.4f) * kTile) near_heights_.push_back(z);
      CellKey last = 0;
      std::uint32_t slot = 0;
      for (int h = 0; h < headings; ++h) {
        const Point& turn = turns[h];
        // The tile of pivots lies in the middle of its brick.
        const int x = static_cast<int>(turn[0] * p[0] - turn[1] * p[1] + 2048.5f) - 2040;
        const int y = static_cast<int>(turn[1] * p[0] + turn[0] * p[1] + 2048.5f) - 2040;
        const CellKey key = cell_key(x >> 4, y >> 4, z);
        if (key != last) slot = table.insert(last = key);
        if (slot == steps_.size()) steps_.push_back({x >> 4, y >> 4, z});
        const int steep = static_cast<int>(facing + turn[2]) % kHeadings;
        const int channel = !probe.has_normal() ? kAnyChannel : level ? kLevelChannel : steep;
        lookups_[h * count + i] = {slot, static_cast<std::uint16_t>(channel * 4 * kTile + (y & 15)),
                                   static_cast<std::uint16_t>(x & 15)};
      }
    }
    std::sort(near_heights_.begin(), near_heights_.end());
    for (const auto& place : bricks.places(false)) {
      const std::uint32_t column = columns_.insert(cell_key(place[0], place[1], 0));
      if (column == spans_.size()) spans_.push_back({place[2], place[2]});
      spans_[column] = {std::min(spans_[column][0], place[2]), std::max(spans_[column][1], place[2])};
    }
  }

  std::size_t size() const { return tiles_.size(); }

  // The count with the pivot in one cell.
  int count_at(int x, int y, int z, int heading) const {
    if (heading < 0 || heading >= headings_) throw std::invalid_argument("no such heading");
    if (std::max({std::abs(x), std::abs(y), std::abs(z)}) > kCellReach / 2) return 0;
    x -= kTile / 2, y -= kTile / 2;
    int count = 0;
    for (int i = 0; i < count_; ++i) {
      const Lookup& lookup = lookups_[heading * count_ + i];
      const auto& step = steps_[lookup.slot];
      const Brick& brick = bricks_.at((x >> 4) + step[0], (y >> 4) + step[1], z + step[2]);
      count += hits(reinterpret_cast<const char*>(&brick), lookup)[y & 15] >> (x & 15) & 1;
    }
    return count;
  }

  // Adds the peaks of some tiles that reach `threshold`. Returns the stages that it counted.
  std::size_t run(std::size_t begin, std::size_t end, int threshold, int threads) {
    end = std::min(end, size()), begin = std::min(begin, end);
    std::vector<int> needed;
    const float share = std::clamp(static_cast<float>(threshold) / count_, 0.0f, 1.0f);
    for (int n = kStage; n <= count_; n += kStage) {
      const float variance = n * share * (1 - share) * (count_ - n) / count_;
      needed.push_back(std::max(0, static_cast<int>(n * share - kDeviations * std::sqrt(variance))));
    }
    needed.back() = std::clamp(threshold, 1, kMostProbes + 1);
    constexpr std::size_t chunk = 4;
    std::vector<std::vector<Peak>> found(chunk_count(end - begin, chunk));
    std::vector<std::size_t> stages(found.size());
    for_chunks(end - begin, chunk, threads, [&](std::size_t part, std::size_t from, std::size_t to) {
      Rows rows;
      for (std::size_t i = from; i < to; ++i) {
        if (most_possible(tiles_[begin + i]) < threshold) continue;
        gather(tiles_[begin + i], rows);
        stages[part] += search(tiles_[begin + i], rows, needed, found[part]);
      }
    });
    for (const auto& part : found) {
      peaks_.insert(peaks_.end(), part.begin(), part.end());
      for (const Peak& peak : part) ++tally_[peak.count];
    }
    return std::accumulate(stages.begin(), stages.end(), std::size_t{0});
  }

  // The highest count that more than `many` peaks reach, those beside each other included.
  int reached_by(std::size_t many) const {
    int count = count_;
    for (std::size_t total = 0; count > 0 && (total += tally_[count]) <= many;) --count;
    return count;
  }

  // Up to `most` peaks that reach `threshold`, best first, none of them beside a better one.
  std::vector<Peak> peaks(std::size_t most, int threshold) {
    peaks_.erase(std::remove_if(peaks_.begin(), peaks_.end(),
                                [&](const Peak& peak) { return peak.count < threshold; }),
                 peaks_.end());
    std::stable_sort(peaks_.begin(), peaks_.end(),
                     [](const Peak& a, const Peak& b) { return a.count > b.count; });
    std::vector<Peak> kept;
    for (const Peak& peak : peaks_) {
      if (kept.size() == most) break;
      const auto beside = [&](const Peak& other) {
        if (std::abs(peak.x - other.x) > kPeakRadius) return false;
        const int turn = std::abs(peak.heading - other.heading);
        return std::max({std::abs(peak.y - other.y), std::abs(peak.z - other.z),
                         std::min(turn, headings_ - turn) - 1}) <= kPeakRadius;
      };
      if (std::none_of(kept.begin(), kept.end(), beside)) kept.push_back(peak);
    }
    return kept;
  }

 private:
  struct Lookup {
    std::uint32_t slot;
    std::uint16_t row, shift;
  };
  using Rows = std::vector<const char*>;

  // Probes above or below all that is around a tile meet nothing. Few are left of a scan on its side.
  int most_possible(const Bricks::Place& tile) const {
    int low = tile[2], high = tile[2];
    for (int x = -kNearTiles; x <= kNearTiles; ++x) {
      for (int y = -kNearTiles; y <= kNearTiles; ++y) {
        const std::uint32_t column = columns_.find(cell_key(tile[0] + x, tile[1] + y, 0));
        if (column == CellTable::kAbsent) continue;
        low = std::min(low, spans_[column][0]), high = std::max(high, spans_[column][1]);
      }
    }
    const auto first = near_heights_.begin(), last = near_heights_.end();
    const auto within = std::upper_bound(first, last, high - tile[2]) - std::lower_bound(first, last, low - tile[2]);
    return count_ - static_cast<int>(near_heights_.size() - within);
  }

  void gather(const Bricks::Place& tile, Rows& rows) const {
    rows.clear();
    for (const auto& step : steps_) {
      const Brick& brick = bricks_.at(tile[0] + step[0], tile[1] + step[1], tile[2] + step[2]);
      rows.push_back(reinterpret_cast<const char*>(&brick));
    }
  }

  static Bits hits(const char* brick, const Lookup& lookup) {
    const char* row = brick + 2 * lookup.row;
    const int shift = lookup.shift & 15;
    const Bits high = load<Bits>(row + 4 * kTile);
    return load<Bits>(row) >> shift | (high + high) << (15 - shift);
  }

  std::size_t search(const Bricks::Place& tile, const Rows& rows, const std::vector<int>& needed,
                     std::vector<Peak>& found) const {
    std::size_t stages = 0;
    for (int h = 0; h < headings_; ++h) {
      const Lookup* lookup = &lookups_[h * count_];
      Counts counts;
      Bits open = ~Bits{};
      for (std::size_t stage = 0; stage < needed.size() && any(open); ++stage, ++stages) {
        counts.add_stage([&] {
          const Lookup& next = *lookup++;
          return hits(rows[next.slot], next);
        });
        open = counts.at_least(needed[stage]);
      }
      for (int k = 0; k < kPeaksPerTile && any(open); ++k) {
        Bits top = open;
        const int count = counts.highest(top);
        int y = 0;
        while (!top[y]) ++y;
        const int x = __builtin_ctz(top[y]);
        found.push_back({tile[0] * kTile + kTile / 2 + x, tile[1] * kTile + kTile / 2 + y, tile[2], h, count});
        const unsigned near = ((2u << 2 * kPeakRadius) - 1) << x >> kPeakRadius;
        for (int j = std::max(y - kPeakRadius, 0); j <= std::min(y + kPeakRadius, kTile - 1); ++j) {
          open[j] &= ~near;
        }
      }
    }
    return stages;
  }

  const Bricks& bricks_;
  const Block<Bricks::Place>& tiles_;
  int count_, headings_;
  std::size_t tally_[kMostProbes + 1] = {};  // peaks by their count
  std::vector<Bricks::Place> steps_;  // from a tile to each brick that some probe reads
  std::vector<Lookup> lookups_;       // by heading, then by probe
  std::vector<Peak> peaks_;
  std::vector<int> near_heights_;  // of the probes within kNearTiles, sorted
  CellTable columns_;
  std::vector<std::array<int, 2>> spans_;  // the lowest and highest brick of each column
};

std::unique_ptr<Bricks> make_bricks(const Surface& surface, const Dense<double>& levelling, float cell) {
  require_shape(levelling, {4, 4}, "levelling");
  if (!(cell > 0)) throw std::invalid_argument("the cell edge must be positive");
  const Motion motion(levelling.data());
  const py::gil_scoped_release released;
  return std::make_unique<Bricks>(surface, motion, cell);
}

std::unique_ptr<CorrelativeSearch> make_search(const Bricks& bricks, const Dense<float>& probes,
                                               int headings, bool on_level) {
  const std::size_t count = require_shape(probes, {kAny, 7}, "probes");
  if (!count || count % kStage || count > kMostProbes || headings < 1 || headings > 3600) {
    throw std::invalid_argument("a search takes 16, 32, ... 240 probes and 1 to 3600 headings");
  }
  const auto* rows = reinterpret_cast<const Surfel*>(probes.data());
  const py::gil_scoped_release released;
  return std::make_unique<CorrelativeSearch>(bricks, rows, count, headings, on_level);
}

Dense<std::int32_t> peaks_of(CorrelativeSearch& search, std::size_t most, int threshold) {
  std::vector<Peak> peaks;
  {
    const py::gil_scoped_release released;
    peaks = search.peaks(most, threshold);
  }
  return Dense<std::int32_t>({peaks.size(), std::size_t{5}},
                             reinterpret_cast<const std::int32_t*>(peaks.data()));
}

}  // namespace

void bind_upright(py::module_& module) {
  storable<Bricks>(module, "Bricks")
      .def(py::init(&make_bricks), py::arg("surface"), py::arg("levelling"), py::arg("cell"));
  py::class_<CorrelativeSearch>(module, "CorrelativeSearch")
      .def(py::init(&make_search), py::arg("bricks"), py::arg("probes"), py::arg("headings"),
           py::arg("on_level"), py::keep_alive<1, 2>())
      .def("__len__", &CorrelativeSearch::size, "The number of tiles.")
      .def("reached_by", &CorrelativeSearch::reached_by, py::arg("many"))
      .def("count_at", &CorrelativeSearch::count_at)
      .def("run", &CorrelativeSearch::run, py::arg("begin"), py::arg("end"), py::arg("threshold"),
           py::arg("threads"),
           py::call_guard<py::gil_scoped_release>())
      .def("peaks", &peaks_of, py::arg("most"), py::arg("threshold"),
           "Rows of x, y and z of the cell whose centre holds the pivot, heading and count.");
}

}  // namespace cga
