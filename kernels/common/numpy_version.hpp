// The check that the compiled bindings understand the NumPy that is running.
#pragma once

#include <pybind11/pybind11.h>

#include <stdexcept>
#include <string>

namespace cga {

// NumPy 2 moved the item size within a dtype. pybind11 before 2.12 reads 0 there, and then makes
// arrays whose elements are all the first, with no error. NumPy can be replaced after the build, so
// this runs at import, where the exception becomes an ImportError.
inline void require_known_numpy(pybind11::module_& module) {
  constexpr int major = PYBIND11_VERSION_MAJOR, minor = PYBIND11_VERSION_MINOR;
  module.attr("pybind11_version") = pybind11::make_tuple(major, minor);
  if (major > 2 || minor >= 12) return;
  const auto numpy = pybind11::module_::import("numpy").attr("__version__").cast<std::string>();
  if (std::stoi(numpy) < 2) return;
  throw std::runtime_error(
      "cga_registration was compiled with pybind11 2." + std::to_string(minor) +
      ", which corrupts the arrays of NumPy " + numpy +
      ". Either go back to the NumPy 1 that it was built for (pip install 'numpy<2'), or"
      " pip install 'pybind11>=2.12', remove this package's build folder and build it again");
}

}  // namespace cga
