// What the file readers share: a view of a Python buffer, and an output of unknown length.
#pragma once

#include <pybind11/numpy.h>

#include <cstdlib>
#include <new>
#include <stdexcept>
#include <string_view>
#include <utility>

namespace cga {

namespace py = pybind11;

struct Bytes {
  py::buffer_info held;  // keeps the buffer in place
  std::string_view text;

  explicit Bytes(const py::buffer& buffer) : held(buffer.request()) {
    if (held.ndim != 1 || held.itemsize != 1 || held.strides[0] != 1) {
      throw std::invalid_argument("expected contiguous bytes");
    }
    text = {static_cast<const char*>(held.ptr), static_cast<std::size_t>(held.size)};
  }
};

// Grows by realloc, which moves large blocks without a second copy, and ends as a NumPy array.
template <class Scalar>
class Growing {
 public:
  Growing() { reserve(16); }
  Growing(const Growing&) = delete;
  Growing& operator=(const Growing&) = delete;
  ~Growing() { std::free(data_); }

  void push(Scalar value) {
    if (size_ == capacity_) reserve(capacity_ + capacity_ / 2);
    data_[size_++] = value;
  }

  py::array_t<Scalar> release() {
    reserve(size_ + 1);
    const py::capsule owner(data_, [](void* data) { std::free(data); });
    return py::array_t<Scalar>(static_cast<py::ssize_t>(size_), std::exchange(data_, nullptr), owner);
  }

 private:
  void reserve(std::size_t capacity) {
    void* moved = std::realloc(data_, capacity * sizeof(Scalar));
    if (!moved) throw std::bad_alloc();
    data_ = static_cast<Scalar*>(moved);
    capacity_ = capacity;
  }

  Scalar* data_ = nullptr;
  std::size_t size_ = 0, capacity_ = 0;
};

}  // namespace cga
