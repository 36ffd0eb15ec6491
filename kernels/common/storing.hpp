// Gives a bound class `arrays` and `restore`, through which it is saved and mapped again.
#pragma once

#include <memory>

#include "common/block.hpp"
#include "common/cloud.hpp"

namespace cga {

// `Kernel` has `list(Layout&) const`, and a constructor that checks what it takes from `Stored&`.
template <class Kernel>
py::class_<Kernel> storable(py::module_& module, const char* name) {
  using Bytes = py::array_t<std::uint8_t, py::array::c_style>;
  const auto arrays = [](const py::object& self) {
    Layout layout;
    self.cast<const Kernel&>().list(layout);
    py::list views;
    for (const RawBytes& bytes : layout) {
      Bytes view(bytes.size, static_cast<const std::uint8_t*>(bytes.data), self);
      view.attr("setflags")(false);
      views.append(view);
    }
    return py::tuple(views);
  };
  const auto restore = [](const py::tuple& views) {
    Layout layout;
    for (const py::handle item : views) {
      require_sound(py::isinstance<Bytes>(item));
      const auto view = py::reinterpret_borrow<Bytes>(item);
      layout.push_back({view.data(), static_cast<std::size_t>(view.size())});
    }
    const py::gil_scoped_release released;
    Stored stored(std::move(layout));
    return std::make_unique<Kernel>(stored);
  };
  return py::class_<Kernel>(module, name)
      .def("arrays", arrays, "Views of all that it holds, as bytes.")
      .def_static("restore", restore, py::keep_alive<0, 1>(),
                  "The same again, on such arrays where they lie. They must not change.");
}

}  // namespace cga
