// Integer cells of space, and the hash table that numbers them.
#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

#include "common/block.hpp"

namespace cga {

// A key packs three signed 21-bit coordinates. Callers keep theirs within this reach.
constexpr int kCellReach = (1 << 20) - 4;

using CellKey = std::uint64_t;

inline CellKey cell_key(int x, int y, int z) {
  constexpr int bias = 1 << 20;
  return static_cast<CellKey>(x + bias) << 42 | static_cast<CellKey>(y + bias) << 21 |
         static_cast<CellKey>(z + bias);
}

constexpr std::uint32_t kNoCell = UINT32_MAX;

// Open addressing, in a table of 2 ** (64 - shift) slots.
inline std::size_t home_slot(CellKey key, int shift) {
  return ((key ^ key >> 29) * 0x9E3779B97F4A7C15ull) >> shift;
}

template <class Keys, class Slots>
std::size_t find_slot(const Keys& keys, const Slots& slots, int shift, CellKey key) {
  std::size_t slot = home_slot(key, shift);
  while (slots[slot] != kNoCell && keys[slots[slot]] != key) slot = (slot + 1) & (slots.size() - 1);
  return slot;
}

// Gives each distinct key the next number. It is at most a third full.
class CellTable {
 public:
  static constexpr std::uint32_t kAbsent = kNoCell;

  explicit CellTable(std::size_t expected = 0) {
    keys_.reserve(expected);
    rebuild(expected);
  }

  const std::vector<CellKey>& keys() const { return keys_; }

  // Frees the slots. Only keys() may be used afterwards.
  void close() { std::vector<std::uint32_t>().swap(slots_); }

  void prefetch(CellKey key) const { __builtin_prefetch(&slots_[home_slot(key, shift_)]); }

  std::uint32_t find(CellKey key) const { return slots_[slot_of(key)]; }

  std::uint32_t insert(CellKey key) {
    std::uint32_t& slot = slots_[slot_of(key)];
    if (slot != kAbsent) return slot;
    const std::uint32_t number = slot = static_cast<std::uint32_t>(keys_.size());
    keys_.push_back(key);
    if (3 * keys_.size() > slots_.size()) rebuild(2 * keys_.size());
    return number;
  }

 private:
  friend class CellIndex;

  std::size_t slot_of(CellKey key) const { return find_slot(keys_, slots_, shift_, key); }

  __attribute__((noinline)) void rebuild(std::size_t expected) {
    int bits = 8;
    while ((std::size_t{1} << bits) < 3 * expected) ++bits;
    shift_ = 64 - bits;
    slots_.assign(std::size_t{1} << bits, kAbsent);
    for (std::uint32_t number = 0; number < keys_.size(); ++number) {
      if (number + 16 < keys_.size()) prefetch(keys_[number + 16]);
      slots_[slot_of(keys_[number])] = number;
    }
  }

  std::vector<CellKey> keys_;
  std::vector<std::uint32_t> slots_;
  int shift_ = 0;
};

// A finished table, which can be stored.
class CellIndex {
 public:
  CellIndex() = default;
  CellIndex(CellTable&& table)
      : keys_(std::move(table.keys_)), slots_(std::move(table.slots_)), shift_(table.shift_) {}

  explicit CellIndex(Stored& stored) : keys_(stored), slots_(stored) {
    require_sound(slots_.size() > 1 && !(slots_.size() & (slots_.size() - 1)));
    shift_ = 64 - __builtin_ctzll(slots_.size());
    std::size_t filled = 0;
    std::uint32_t numbers = 0;  // kNoCell wraps round to none
    for (const std::uint32_t slot : slots_) {
      filled += slot != kNoCell, numbers = std::max(numbers, slot + 1);
    }
    require_sound(numbers <= keys_.size() && 2 * filled <= slots_.size());
  }

  void list(Layout& layout) const { layout.insert(layout.end(), {keys_.bytes(), slots_.bytes()}); }

  std::size_t size() const { return keys_.size(); }
  CellKey key(std::size_t number) const { return keys_[number]; }
  std::uint32_t find(CellKey key) const { return slots_[find_slot(keys_, slots_, shift_, key)]; }

 private:
  Block<CellKey> keys_;
  Block<std::uint32_t> slots_;
  int shift_ = 0;
};

}  // namespace cga
