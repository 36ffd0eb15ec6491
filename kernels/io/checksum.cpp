// Shortens data to a few bytes with the same CRC-32, as fast as memory delivers it.
#include "common/simd.hpp"
#include "io/bytes.hpp"

#if defined(__x86_64__)
#include <immintrin.h>
#endif

namespace cga {
namespace {

constexpr std::size_t kFolded = 64;  // bytes

#if defined(__x86_64__)
// Modulo the polynomial, 16 bytes equal their product with x^512, placed 64 bytes later.
__attribute__((target("pclmul"))) void fold(std::string_view data, char* out) {
  const __m128i powers = _mm_set_epi64x(0x1c6e41596, 0x154442bd4);  // bits reversed, as in zlib
  __m128i lanes[4];
  std::memcpy(lanes, data.data(), kFolded);
  lanes[0] ^= _mm_cvtsi32_si128(-1);  // the register starts with all bits set
  for (std::size_t at = kFolded; at < data.size(); at += kFolded) {
    __builtin_prefetch(data.data() + std::min(at + 2048, data.size()));
    for (int k = 0; k < 4; ++k) {
      __m128i next;
      std::memcpy(&next, data.data() + at + 16 * k, sizeof next);
      lanes[k] = _mm_clmulepi64_si128(lanes[k], powers, 0x00) ^
                 _mm_clmulepi64_si128(lanes[k], powers, 0x11) ^ next;
    }
  }
  std::memcpy(out, lanes, kFolded);
}
#endif

py::tuple fold_crc32(const py::buffer& buffer) {
#if defined(__x86_64__)
  const Bytes bytes(buffer);
  const std::size_t size = bytes.text.size();
  if (size && size % kFolded == 0 && has_avx2() && __builtin_cpu_supports("pclmul")) {
    char folded[kFolded];
    {
      const py::gil_scoped_release released;
      fold(bytes.text, folded);
    }
    return py::make_tuple(py::bytes(folded, kFolded), 0xFFFFFFFFu);
  }
#endif
  return py::make_tuple(buffer, 0);
}

}  // namespace

void bind_checksum(py::module_& module) {
  module.def("fold_crc32", &fold_crc32, "Arguments for zlib.crc32 that give the data's checksum.");
}

}  // namespace cga
