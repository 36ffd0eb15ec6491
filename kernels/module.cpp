// The Python module. Each kernel file binds its own functions.
#include <pybind11/pybind11.h>

#include "common/numpy_version.hpp"
#include "common/simd.hpp"

namespace cga {
void bind_binary(pybind11::module_&);
void bind_checksum(pybind11::module_&);
void bind_text(pybind11::module_&);
void bind_raycast(pybind11::module_&);
void bind_triangles(pybind11::module_&);
void bind_voxels(pybind11::module_&);
void bind_surface(pybind11::module_&);
void bind_correspondences(pybind11::module_&);
void bind_moments(pybind11::module_&);
void bind_icp(pybind11::module_&);
void bind_spectra(pybind11::module_&);
void bind_matcher(pybind11::module_&);
void bind_consensus(pybind11::module_&);
void bind_upright(pybind11::module_&);
void bind_beams(pybind11::module_&);
void bind_pairs(pybind11::module_&);
void bind_sight(pybind11::module_&);
void bind_foreground(pybind11::module_&);
void bind_local_map(pybind11::module_&);
void bind_scans(pybind11::module_&);
void bind_matching(pybind11::module_&);
}  // namespace cga

PYBIND11_MODULE(cga_registration_kernels, module) {
  module.doc() = "The hot loops of cga_registration. Not a public interface.";
  cga::require_known_numpy(module);
  module.def("has_avx2", &cga::has_avx2);
  cga::bind_binary(module);
  cga::bind_checksum(module);
  cga::bind_text(module);
  cga::bind_raycast(module);
  cga::bind_triangles(module);
  cga::bind_voxels(module);
  cga::bind_surface(module);
  cga::bind_correspondences(module);
  cga::bind_moments(module);
  cga::bind_icp(module);
  cga::bind_spectra(module);
  cga::bind_matcher(module);
  cga::bind_consensus(module);
  cga::bind_upright(module);
  cga::bind_beams(module);
  cga::bind_pairs(module);
  cga::bind_sight(module);
  cga::bind_foreground(module);
  cga::bind_local_map(module);
  cga::bind_scans(module);
  cga::bind_matching(module);
}
