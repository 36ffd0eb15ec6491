// Builds the bricks of a surface.
#include "search/bricks.hpp"

#include <numeric>

namespace cga {
namespace {

// A surfel marks every channel that a probe of the same surface might be sorted into.
constexpr float kSteepBelow = 0.88f, kLevelAbove = 0.7f;  // of a normal's vertical part
constexpr float kRough = 0.4f;  // voxels: a thicker surfel may seem to face any way

unsigned channels_of(const Surfel& surfel, const Point& normal) {
  const bool finite = std::isfinite(dot(normal, normal));  // a stored one need not be
  if (!finite || !surfel.has_normal() || surfel.thickness > kRough) return (1u << kChannels) - 1;
  const float rise = std::abs(normal[2]);
  unsigned channels = rise > kLevelAbove ? 1u << kLevelChannel : 0;
  if (rise < kSteepBelow) {
    const int first = static_cast<int>(heading_of(normal));
    channels |= 1u << first % kHeadings | 1u << (first + 1) % kHeadings;
  }
  return channels | 1u << kAnyChannel;
}

Bricks::Place place_of(CellKey key) {
  const auto part = [&](int shift) { return static_cast<int>(key >> shift & 0x1FFFFF) - (1 << 20); };
  return {part(42), part(21), part(0)};
}

struct Square {
  std::uint16_t rows[kChannels][kTile];
};

}  // namespace

Bricks::Bricks(const Surface& surface, const Motion& levelling, float cell) : cell_(cell) {
  // A surfel marks the eight cells around it. Then the translation nearest to the true one puts
  // every probe of that surface in a marked cell.
  CellTable table;
  std::vector<Square> squares;
  for (std::size_t i = 0; i < surface.size(); ++i) {
    const Surfel surfel = surface.surfel(i);
    const Point p = levelling.turn(surfel.point);
    if (!(dot(p, p) < 0.25f * kCellReach * kCellReach * cell * cell)) continue;
    const unsigned channels = channels_of(surfel, levelling.turn(surfel.normal));
    int low[3];
    for (int k = 0; k < 3; ++k) low[k] = static_cast<int>(std::floor(p[k] / cell - 0.5f));
    for (int z = low[2]; z <= low[2] + 1; ++z) {
      for (int x = low[0] >> 4; x <= (low[0] + 1) >> 4; ++x) {
        const auto bits = static_cast<std::uint16_t>(6u << (low[0] - x * kTile + 1) >> 2);
        std::uint32_t number = 0;
        for (int y = low[1]; y <= low[1] + 1; ++y) {
          if (y == low[1] || !(y & 15)) number = table.insert(cell_key(x, y >> 4, z));
          if (number == squares.size()) squares.push_back({});
          for (unsigned left = channels; left; left &= left - 1) {
            squares[number].rows[__builtin_ctz(left)][y & 15] |= bits;
          }
        }
      }
    }
  }
  CellTable numbers;
  std::vector<Brick> bricks;
  std::vector<Place> places[2];
  const auto for_quarters = [&](const auto& body) {
    for (std::size_t i = 0; i < squares.size(); ++i) {
      const Place at = place_of(table.keys()[i]);
      for (int k = 0; k < 4; ++k) {
        body(squares[i], numbers.insert(cell_key(at[0] - k / 2, at[1] - k % 2, at[2])), k / 2, k % 2);
      }
    }
  };
  for_quarters([](const Square&, std::uint32_t, int, int) {});
  bricks.resize(numbers.keys().size());
  for_quarters([&](const Square& square, std::uint32_t number, int x, int y) {
    for (int channel = 0; channel < kChannels; ++channel) {
      store(&bricks[number].rows[channel][x][y * kTile], square.rows[channel]);
    }
  });
  const std::size_t count = bricks.size();
  std::size_t stride = static_cast<std::size_t>(0.618 * count) + 1;
  while (count && std::gcd(stride, count) != 1) ++stride;
  for (std::size_t i = 0; i < count; ++i) {
    const std::size_t number = i * stride % count;
    const auto& level = bricks[number].rows[kLevelChannel];
    places[0].push_back(place_of(numbers.keys()[number]));
    if (std::memcmp(level, empty_.rows[0], sizeof level)) places[1].push_back(places[0].back());
  }
  table_ = std::move(numbers), bricks_ = std::move(bricks);
  places_[0] = std::move(places[0]), places_[1] = std::move(places[1]);
}

Bricks::Bricks(Stored& stored)
    : cell_(stored_length(stored)),
      table_(stored),
      bricks_(stored),
      places_{Block<Place>(stored), Block<Place>(stored)} {
  require_sound(bricks_.size() == table_.size());
  for (const Block<Place>& places : places_) {
    for (const Place& place : places) {
      for (const int part : place) require_sound(-kCellReach < part && part < kCellReach);
    }
  }
}

void Bricks::list(Layout& layout) const {
  layout.push_back({&cell_, sizeof cell_});
  table_.list(layout);
  layout.insert(layout.end(), {bricks_.bytes(), places_[0].bytes(), places_[1].bytes()});
}

}  // namespace cga
