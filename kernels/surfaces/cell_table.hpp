// Integer cells of space, and the hash table that numbers them.
#pragma once

#include <cstdint>
#include <vector>

namespace cga {

// A key packs three signed 21-bit coordinates. Callers keep theirs within this reach.
constexpr int kCellReach = (1 << 20) - 4;

using CellKey = std::uint64_t;

inline CellKey cell_key(int x, int y, int z) {
  constexpr int bias = 1 << 20;
  return static_cast<CellKey>(x + bias) << 42 | static_cast<CellKey>(y + bias) << 21 |
         static_cast<CellKey>(z + bias);
}

// Gives each distinct key the next number. Open addressing, at most a third full.
class CellTable {
 public:
  static constexpr std::uint32_t kAbsent = UINT32_MAX;

  explicit CellTable(std::size_t expected = 0) {
    keys_.reserve(expected);
    rebuild(expected);
  }

  const std::vector<CellKey>& keys() const { return keys_; }

  // Frees the slots. Only keys() may be used afterwards.
  void close() { std::vector<std::uint32_t>().swap(slots_); }

  void prefetch(CellKey key) const { __builtin_prefetch(&slots_[home(key)]); }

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
  std::size_t home(CellKey key) const {
    return ((key ^ key >> 29) * 0x9E3779B97F4A7C15ull) >> shift_;
  }

  std::size_t slot_of(CellKey key) const {
    std::size_t slot = home(key);
    while (slots_[slot] != kAbsent && keys_[slots_[slot]] != key) {
      slot = (slot + 1) & (slots_.size() - 1);
    }
    return slot;
  }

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

}  // namespace cga
