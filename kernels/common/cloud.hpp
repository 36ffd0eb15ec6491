// A view of (N, 3) coordinates where they lie, in an array or inside a message's buffer.
#pragma once

#include <pybind11/numpy.h>

#include <cstddef>
#include <stdexcept>

#include "common/simd.hpp"

namespace cga {

namespace py = pybind11;

// A C-ordered array argument. Other layouts and types are copied on the way in.
template <class Scalar>
using Dense = py::array_t<Scalar, py::array::c_style | py::array::forcecast>;

template <class Scalar>
struct Cloud {
  const char* data;
  std::size_t size;
  std::ptrdiff_t row_stride, column_stride;  // in bytes; any sign, any alignment

  Scalar at(std::size_t row, int column) const {
    return load<Scalar>(data + static_cast<std::ptrdiff_t>(row) * row_stride +
                        column * column_stride);
  }
};

// Calls body(Cloud<float>) or body(Cloud<double>) with the GIL released.
template <class Body>
void with_cloud(const py::array& points, const Body& body) {
  if (points.ndim() != 2 || points.shape(1) != 3) {
    throw std::invalid_argument("points must have shape (N, 3)");
  }
  const bool single = py::isinstance<py::array_t<float>>(points);
  if (!single && !py::isinstance<py::array_t<double>>(points)) {
    throw std::invalid_argument("points must be float32 or float64, in native byte order");
  }
  const auto* data = static_cast<const char*>(points.data());
  const auto size = static_cast<std::size_t>(points.shape(0));
  const std::ptrdiff_t rows = points.strides(0), columns = points.strides(1);
  const py::gil_scoped_release released;
  if (single) return body(Cloud<float>{data, size, rows, columns});
  body(Cloud<double>{data, size, rows, columns});
}

}  // namespace cga
