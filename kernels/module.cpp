// The Python module. Each kernel file binds its own functions.
#include <pybind11/pybind11.h>

#include "simd.hpp"

namespace cga {
void bind_raycast(pybind11::module_&);
}  // namespace cga

PYBIND11_MODULE(cga_registration_kernels, module) {
  module.doc() = "The hot loops of cga_registration. Not a public interface.";
  module.def("has_avx2", &cga::has_avx2);
  cga::bind_raycast(module);
}
