// A levelled surface as bits, laid out so that one load tests a point at 256 translations.
#pragma once

#include <vector>

#include "surfaces/surface.hpp"

namespace cga {

// Channels 0 to 5 hold steep surfaces by the heading of their normal, modulo a half turn.
constexpr int kHeadings = 6, kLevelChannel = 6, kAnyChannel = 7, kChannels = 8;
constexpr int kTile = 16;  // translations along each side of a tile
constexpr float kPi = 3.14159265f;

// 32 by 32 cells of one height. Bricks start every 16 cells, so any tile lies whole within one.
// rows[channel][half][y] has a bit for each x of that half.
struct alignas(64) Brick {
  std::uint16_t rows[kChannels][2][2 * kTile];
};

// The heading of a normal in channels, from 0 to kHeadings.
inline float heading_of(const Point& normal) {
  const float turns = std::atan2(normal[1], normal[0]) / kPi;
  return (turns - std::floor(turns)) * kHeadings;
}

class Bricks {
 public:
  using Place = std::array<int, 3>;  // of a brick: x and y in tiles, z in cells

  // `levelling` turns the surface so that z is its vertical.
  Bricks(const Surface& surface, const Motion& levelling, float cell);
  explicit Bricks(Stored& stored);
  void list(Layout& layout) const;

  float cell() const { return cell_; }

  // Bricks with nothing in them are all the same one.
  const Brick& at(int x, int y, int z) const {
    const std::uint32_t number = table_.find(cell_key(x, y, z));
    return number == CellTable::kAbsent ? empty_ : bricks_[number];
  }

  // The bricks that hold a level surface, or all, in an order that soon visits every district.
  const Block<Place>& places(bool level) const { return places_[level]; }

 private:
  float cell_;
  CellIndex table_;
  Block<Brick> bricks_;
  Block<Place> places_[2];
  Brick empty_ = {};
};

}  // namespace cga
