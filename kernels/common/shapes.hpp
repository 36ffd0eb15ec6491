// The check that keeps a kernel inside its arrays.
#pragma once

#include <algorithm>
#include <initializer_list>
#include <string>

#include "common/cloud.hpp"

namespace cga {

constexpr py::ssize_t kAny = -1;

// Throws unless `array` has this shape. Returns its first dimension.
inline std::size_t require_shape(const py::array& array, std::initializer_list<py::ssize_t> shape,
                                 const char* name) {
  const auto fits = [](py::ssize_t wanted, py::ssize_t size) {
    return wanted == kAny || wanted == size;
  };
  if (!std::equal(shape.begin(), shape.end(), array.shape(), array.shape() + array.ndim(), fits)) {
    throw std::invalid_argument(std::string(name) + " has the wrong shape");
  }
  return array.shape(0);
}

}  // namespace cga
