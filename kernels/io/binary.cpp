// The two binary layouts that NumPy cannot stride over: PCD's LZF stream and PLY's lists.
#include <pybind11/stl.h>

#include <cstdint>
#include <cstring>
#include <vector>

#include "io/bytes.hpp"

namespace cga {
namespace {

// Whether `packed` is an LZF stream of exactly `size` bytes. They go to `out` unless it is null.
bool unpack(std::string_view packed, std::uint8_t* out, std::size_t size) {
  std::size_t at = 0, filled = 0;
  const auto next = [&]() -> std::size_t { return static_cast<std::uint8_t>(packed[at++]); };
  while (at < packed.size()) {
    const std::size_t control = next();
    std::size_t length = control >> 5;
    if (length == 0) {  // literal bytes
      length = control + 1;
      if (length > packed.size() - at || length > size - filled) return false;
      if (out) std::memcpy(out + filled, packed.data() + at, length);
      at += length;
    } else {  // a copy of earlier output, which may overlap itself
      if (packed.size() - at < (length == 7 ? 2u : 1u)) return false;
      length += 2 + (length == 7 ? next() : 0);
      const std::size_t distance = ((control & 31) << 8) + next() + 1;
      if (distance > filled || length > size - filled) return false;
      for (std::size_t n = filled; out && n < filled + length; ++n) out[n] = out[n - distance];
    }
    filled += length;
  }
  return filled == size;
}

// The unpacked bytes, or None for a damaged stream. Nothing is allocated for a false `size`.
py::object unpack_lzf(const py::buffer& buffer, std::size_t size) {
  const Bytes bytes(buffer);
  const auto pass = [&](std::uint8_t* out) {
    const py::gil_scoped_release released;
    return unpack(bytes.text, out, size);
  };
  if (!pass(nullptr)) return py::none();
  py::array_t<std::uint8_t> out(static_cast<py::ssize_t>(size));
  pass(out.mutable_data());
  return out;
}

// The offsets of the wanted properties in `count` records, and their end, or -1 if the data ends.
py::tuple walk_records(const py::buffer& buffer, std::size_t at, std::size_t count,
                       const std::vector<std::tuple<std::size_t, std::size_t, bool>>& layout,
                       bool big_endian) {
  const Bytes bytes(buffer);
  const std::size_t size = bytes.text.size();
  Growing<std::int64_t> offsets;
  const auto walk = [&]() -> std::int64_t {
    const py::gil_scoped_release released;
    for (std::size_t record = 0; record < count && !layout.empty(); ++record) {
      for (const auto& [length_size, item_size, wanted] : layout) {  // a scalar has length_size 0
        if (at > size || length_size > size - at) return -1;
        if (wanted) offsets.push(static_cast<std::int64_t>(at));
        std::uint64_t length = length_size == 0;
        for (std::size_t n = 0; n < length_size; ++n) {
          const char byte = bytes.text[at + (big_endian ? n : length_size - 1 - n)];
          length = length << 8 | static_cast<std::uint8_t>(byte);
        }
        at += length_size;
        if (length > size || length * item_size > size - at) return -1;
        at += length * item_size;
      }
    }
    return static_cast<std::int64_t>(at);
  };
  const std::int64_t end = walk();
  return py::make_tuple(offsets.release(), end);
}

}  // namespace

void bind_binary(py::module_& module) {
  module.def("unpack_lzf", &unpack_lzf);
  module.def("walk_records", &walk_records);
}

}  // namespace cga
