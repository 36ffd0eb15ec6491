// Loops shared between threads, with results that do not depend on how many there are.
#pragma once

#include <algorithm>
#include <cstddef>
#include <functional>

#include "common/simd.hpp"

namespace cga {

// Calls task(0) ... task(count - 1) on up to `threads` threads, the caller's among them.
// 0 threads means the available cores. The first exception of a task is thrown again here.
void run_tasks(std::size_t count, int threads, const std::function<void(std::size_t)>& task);

inline std::size_t chunk_count(std::size_t size, std::size_t chunk) {
  return (size + chunk - 1) / chunk;
}

// Calls body(index, begin, end), vectorised, for each chunk of [0, size). Chunks are cut by size
// alone, so a caller that keeps one partial result per index and adds them in order gets the
// same bits at any thread count.
template <class Body>
void for_chunks(std::size_t size, std::size_t chunk, int threads, const Body& body) {
  run_tasks(chunk_count(size, chunk), threads, [&](std::size_t index) {
    vectorised([&] { body(index, index * chunk, std::min(size, (index + 1) * chunk)); });
  });
}

}  // namespace cga
