// A small pool of helper threads. Loops here last 50 microseconds and up, which is too short to
// start threads for, and OpenMP's runtime does not survive fork().
#include "common/parallel.hpp"

#include <sched.h>
#include <signal.h>
#include <unistd.h>

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <memory>
#include <mutex>
#include <system_error>
#include <thread>

namespace cga {
namespace {

constexpr int kMostDefaultThreads = 8;  // the loops are too short to feed more
// A helper stays awake this long after a loop: the next usually follows sooner than it can wake.
constexpr std::chrono::microseconds kStayAwake{400};

int available_cores() {
#if defined(__linux__)
  cpu_set_t allowed;
  if (sched_getaffinity(0, sizeof allowed, &allowed) == 0) return CPU_COUNT(&allowed);
#endif
  return static_cast<int>(std::max(1u, std::thread::hardware_concurrency()));
}

struct Job {
  const std::function<void(std::size_t)>* task = nullptr;
  std::size_t count = 0;
  std::atomic<int> seats{0};
  std::atomic<std::size_t> next{0}, done{0};
  std::once_flag failed;
  std::exception_ptr error;

  void work() {
    for (std::size_t index; (index = next++) < count; ++done) {
      try {
        (*task)(index);
      } catch (...) {
        std::call_once(failed, [&] { error = std::current_exception(); });
      }
    }
  }
};

class Pool {
 public:
  const pid_t owner = getpid();

  // Offers `job` to the helpers, in place of any earlier one, whose caller finishes it alone.
  void offer(const std::shared_ptr<Job>& job) {
    {
      const std::lock_guard<std::mutex> lock(mutex_);
      try {
        for (; helpers_ < job->seats; ++helpers_) std::thread([this] { serve(); }).detach();
      } catch (const std::system_error&) {
        // The process may start no more threads. Those that it has will do.
      }
      job_ = job;
      ++generation_;
    }
    wake_.notify_all();
  }

 private:
  void serve() {
    sigset_t signals;
    sigfillset(&signals);
    pthread_sigmask(SIG_BLOCK, &signals, nullptr);  // Ctrl-C belongs to the main thread
    for (std::size_t seen = 0;;) {
      const auto deadline = std::chrono::steady_clock::now() + kStayAwake;
      while (generation_ == seen && std::chrono::steady_clock::now() < deadline) {
        std::this_thread::yield();
      }
      std::unique_lock<std::mutex> lock(mutex_);
      wake_.wait(lock, [&] { return generation_ != seen; });
      seen = generation_;
      const std::shared_ptr<Job> job = job_;
      lock.unlock();
      if (job->seats-- > 0) job->work();
    }
  }

  std::mutex mutex_;
  std::condition_variable wake_;
  std::shared_ptr<Job> job_;
  std::atomic<std::size_t> generation_{0};
  int helpers_ = 0;
};

// The pool is never destroyed, since its threads outlive main(). A forked child gets its own.
Pool& pool() {
  static std::atomic<Pool*> current{nullptr};
  Pool* found = current;
  if (found == nullptr || found->owner != getpid()) {
    auto fresh = std::make_unique<Pool>();
    if (current.compare_exchange_strong(found, fresh.get())) found = fresh.release();
  }
  return *found;
}

}  // namespace

void run_tasks(std::size_t count, int threads, const std::function<void(std::size_t)>& task) {
  if (threads <= 0 && count > 1) threads = std::min(available_cores(), kMostDefaultThreads);
  if (threads <= 1 || count <= 1) {
    for (std::size_t index = 0; index < count; ++index) task(index);
    return;
  }
  const auto job = std::make_shared<Job>();
  job->task = &task;
  job->count = count;
  job->seats = static_cast<int>(std::min(count, static_cast<std::size_t>(threads))) - 1;
  pool().offer(job);
  job->work();
  while (job->done < count) std::this_thread::yield();
  if (job->error) std::rethrow_exception(job->error);
}

}  // namespace cga
