// Sums of powers of the coordinates, read in place in one pass.
#include <pybind11/stl.h>

#include <array>
#include <vector>

#include "common/parallel.hpp"
#include "common/shapes.hpp"

namespace cga {
namespace {

constexpr std::size_t kChunk = 8192;
constexpr int kMostDegree = 10;

using Vector = std::array<double, 3>;

// Four points, relative to an origin. A lane with no measured point is all zeros.
struct Quad {
  f64x4 one, x, y, z;

  template <class Scalar>
  Quad(const Cloud<Scalar>& cloud, std::size_t row, std::size_t end, const Vector& origin) {
    const std::size_t last = end - 1;
    const std::size_t b = std::min(row + 1, last), c = std::min(row + 2, last), d = std::min(row + 3, last);
    const auto column = [&](int k) {
      return f64x4{cloud.at(row, k), cloud.at(b, k), cloud.at(c, k), cloud.at(d, k)};
    };
    x = column(0), y = column(1), z = column(2);
    const f64x4 squared = x * x + y * y + z * z, zero = {};
    const auto kept = (squared > 0) & (squared < 1e60) & (f64x4{0, 1, 2, 3} < static_cast<double>(static_cast<int>(end - row)));
    one = kept ? zero + 1 : zero;
    x = kept ? x - origin[0] : zero, y = kept ? y - origin[1] : zero, z = kept ? z - origin[2] : zero;
  }
};

// Adds up what `body(cloud, begin, end, sums)` writes for each chunk, in a fixed order.
template <class Body>
Dense<double> total(const py::array& points, std::size_t size, int threads, const Body& body) {
  std::vector<double> sums(size);
  with_cloud(points, [&](const auto& cloud) {
    std::vector<double> parts(chunk_count(cloud.size, kChunk) * size);
    for_chunks(cloud.size, kChunk, threads, [&](std::size_t k, std::size_t begin, std::size_t end) {
      body(cloud, begin, end, &parts[k * size]);
    });
    for (std::size_t i = 0; i < parts.size(); ++i) sums[i % size] += parts[i];
  });
  return Dense<double>(size, sums.data());
}

Dense<double> conformal_sums(const py::array& points, const Vector& origin, int threads) {
  return total(points, 14, threads, [&](const auto cloud, std::size_t begin, std::size_t end, double* out) {
    f64x4 s[14] = {};
    for (std::size_t row = begin; row < end; row += 4) {
      const auto [one, x, y, z] = Quad(cloud, row, end, origin);
      const f64x4 q = x * x + y * y + z * z;
      s[0] += one, s[1] += x, s[2] += y, s[3] += z;
      s[4] += x * x, s[5] += x * y, s[6] += x * z, s[7] += y * y, s[8] += y * z, s[9] += z * z;
      s[10] += x * q, s[11] += y * q, s[12] += z * q, s[13] += q * q;
    }
    for (int i = 0; i < 14; ++i) out[i] = sum(s[i]);
  });
}

Dense<double> monomial_sums(const py::array& points, const Vector& origin,
                            const std::array<Vector, 3>& matrix, int degree, int threads) {
  if (degree < 0 || degree > kMostDegree) throw std::invalid_argument("the degree is out of range");
  const std::size_t size = (degree + 1) * (degree + 2) * (degree + 3) / 6;
  return total(points, size, threads, [&](const auto cloud, std::size_t begin, std::size_t end, double* out) {
    f64x4 s[(kMostDegree + 1) * (kMostDegree + 2) * (kMostDegree + 3) / 6] = {};
    for (std::size_t row = begin; row < end; row += 4) {
      const Quad p(cloud, row, end, origin);
      f64x4 powers[3][kMostDegree + 1];
      for (int k = 0; k < 3; ++k) {
        const f64x4 value = matrix[k][0] * p.x + matrix[k][1] * p.y + matrix[k][2] * p.z;
        powers[k][0] = p.one;
        for (int n = 0; n < degree; ++n) powers[k][n + 1] = powers[k][n] * value;
      }
      f64x4* next = s;
      for (int a = 0; a <= degree; ++a) {
        for (int b = 0; a + b <= degree; ++b) {
          const f64x4 head = powers[0][a] * powers[1][b];
          for (int c = 0; a + b + c <= degree; ++c) *next++ += head * powers[2][c];
        }
      }
    }
    for (std::size_t i = 0; i < size; ++i) out[i] = sum(s[i]);
  });
}

}  // namespace

void bind_moments(py::module_& module) {
  module.def("conformal_sums", &conformal_sums, py::arg("points"), py::arg("origin"),
             py::arg("threads"),
             "With q = |p|²: the sums of 1, x, y, z, xx, xy, xz, yy, yz, zz, xq, yq, zq and qq.");
  module.def("monomial_sums", &monomial_sums, py::arg("points"), py::arg("origin"),
             py::arg("matrix"), py::arg("degree"), py::arg("threads"),
             "The sums of x^a y^b z^c of matrix (p - origin), in lexical order of (a, b, c).");
}

}  // namespace cga
