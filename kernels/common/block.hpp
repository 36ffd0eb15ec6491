// A read-only array that a kernel built itself, or that lies in a mapped file.
#pragma once

#include <cstddef>
#include <cstdint>
#include <stdexcept>
#include <utility>
#include <vector>

namespace cga {

struct RawBytes {
  const void* data;
  std::size_t size;
};

// A kernel's arrays, in the order in which it is restored from them.
using Layout = std::vector<RawBytes>;

// What comes from a file is trusted for nothing that could lead outside an array.
inline void require_sound(bool sound) {
  if (!sound) throw std::invalid_argument("the stored arrays do not fit together");
}

// Hands out the arrays of a layout, one after another.
class Stored {
 public:
  explicit Stored(Layout layout) : layout_(std::move(layout)) {}

  RawBytes next() {
    require_sound(taken_ < layout_.size());
    return layout_[taken_++];
  }

 private:
  Layout layout_;
  std::size_t taken_ = 0;
};

template <class T>
class Block {
 public:
  Block() = default;
  Block(std::vector<T>&& values)
      : own_(std::move(values)), data_(own_.data()), size_(own_.size()) {}
  explicit Block(Stored& stored) {
    const RawBytes bytes = stored.next();
    require_sound(bytes.size % sizeof(T) == 0);
    if (!bytes.size) return;
    require_sound(reinterpret_cast<std::uintptr_t>(bytes.data) % alignof(T) == 0);
    data_ = static_cast<const T*>(bytes.data), size_ = bytes.size / sizeof(T);
  }
  Block(Block&&) = default;
  Block& operator=(Block&&) = default;

  std::size_t size() const { return size_; }
  const T& operator[](std::size_t i) const { return data_[i]; }
  const T* begin() const { return data_; }
  const T* end() const { return data_ + size_; }
  RawBytes bytes() const { return {data_, size_ * sizeof(T)}; }

 private:
  std::vector<T> own_;
  const T* data_ = nullptr;
  std::size_t size_ = 0;
};

// A stored edge of a cell or a voxel.
inline float stored_length(Stored& stored) {
  const Block<float> values(stored);
  require_sound(values.size() == 1 && values[0] > 0);
  return values[0];
}

}  // namespace cga
