// The world of ranks, by MPI.
#include <mpi.h>

#include <algorithm>
#include <cstdio>
#include <cstring>
#include <thread>
#include <utility>

#include "core/patience.hpp"
#include "parallel/world.hpp"

namespace nearflow {
namespace {

using Seconds = std::chrono::duration<double>;

/// Asks `ready` until it holds or time is up, with naps that grow from 20 us to 10 ms.
template <class Ready>
bool doze_until(const Ready& ready, Seconds limit) {
  const auto began = std::chrono::steady_clock::now();
  while (!ready()) {
    const Seconds waited = std::chrono::steady_clock::now() - began;
    if (waited >= limit) return false;
    std::this_thread::sleep_for(std::clamp(waited / 4, Seconds(20e-6), Seconds(10e-3)));
  }
  return true;
}

bool is_done(MPI_Request& request) {
  int done = 0;
  MPI_Test(&request, &done, MPI_STATUS_IGNORE);
  return done != 0;
}

/// Runs a collective that every rank reaches at about the same time. One that hangs cannot be
/// cancelled, so it ends the process, as a hung GPU does.
template <class Start>
void within_limit(const Start& start) {
  MPI_Request request = MPI_REQUEST_NULL;
  start(&request);
  const Seconds limit = patience();
  Seconds waited(0);
  for (auto last = std::chrono::steady_clock::now(); !is_done(request);) {
    const auto now = std::chrono::steady_clock::now();
    // The time for which a job was suspended does not count.
    waited += std::min<Seconds>(now - std::exchange(last, now), Seconds(1));
    if (waited > Seconds(0.1)) std::this_thread::sleep_for(std::chrono::milliseconds(1));
    if (waited < limit) continue;
    std::fprintf(stderr,
                 "nearflow: a collective of MPI has hung for %g seconds. NEARFLOW_GPU_TIMEOUT sets "
                 "that limit\n",
                 limit.count());
    std::abort();
  }
}

int count_of(const auto& items) { return static_cast<int>(items.size()); }

/// MPI's default error handler ends the job, so no call here needs its status checked.
class MpiWorld : public World {
 public:
  explicit MpiWorld(MPI_Comm communicator) : communicator_(communicator) {
    MPI_Comm_rank(communicator, &rank_);
    MPI_Comm_size(communicator, &size_);
  }
  ~MpiWorld() override {
    communicator_ == MPI_COMM_WORLD ? MPI_Finalize() : MPI_Comm_free(&communicator_);
  }
  MpiWorld(const MpiWorld&) = delete;

  int rank() const override { return rank_; }
  int size() const override { return size_; }
  const void* communicator() const override { return static_cast<const void*>(&communicator_); }

  std::unique_ptr<World> split(int colour) const override {
    MPI_Comm part = MPI_COMM_NULL;
    MPI_Comm_split(communicator_, colour, rank_, &part);
    std::unique_ptr<World> team = std::make_unique<MpiWorld>(part);
    // A team of one may be used by other threads, which must not call MPI.
    return team->size() > 1 ? std::move(team) : World::split(colour);
  }

  void sum(std::span<double> values) const override {
    // MPI's own reduction may add in an order that depends on where the ranks are.
    std::vector<double> all(values.size() * size_);
    within_limit([&](MPI_Request* request) {
      MPI_Iallgather(values.data(), count_of(values), MPI_DOUBLE, all.data(), count_of(values),
                     MPI_DOUBLE, communicator_, request);
    });
    std::fill(values.begin(), values.end(), 0.0);
    for (auto part = all.begin(); part != all.end(); part += std::ssize(values))
      std::transform(values.begin(), values.end(), part, values.begin(), std::plus());
  }

  void merge(std::span<float> values) const override {
    within_limit([&](MPI_Request* request) {
      MPI_Iallreduce(MPI_IN_PLACE, values.data(), count_of(values), MPI_FLOAT, MPI_SUM,
                     communicator_, request);
    });
  }

  void broadcast(std::span<char> bytes) const override {
    within_limit([&](MPI_Request* request) {
      MPI_Ibcast(bytes.data(), count_of(bytes), MPI_BYTE, 0, communicator_, request);
    });
  }

  void barrier() const override {
    MPI_Request request = MPI_REQUEST_NULL;
    MPI_Ibarrier(communicator_, &request);
    // A rank may be at work for any length of time, so this has no limit.
    doze_until([&] { return is_done(request); }, Seconds::max());
  }

  std::vector<std::string> from_all(const std::string& text) const override {
    barrier();
    const int mine = count_of(text);
    std::vector<int> sizes(size_);
    within_limit([&](MPI_Request* request) {
      MPI_Iallgather(&mine, 1, MPI_INT, sizes.data(), 1, MPI_INT, communicator_, request);
    });
    std::vector<int> offsets(size_ + 1);
    for (int i = 0; i < size_; ++i) offsets[i + 1] = offsets[i] + sizes[i];
    std::string all(offsets.back(), '\0');
    within_limit([&](MPI_Request* request) {
      MPI_Iallgatherv(text.data(), mine, MPI_BYTE, all.data(), sizes.data(), offsets.data(),
                      MPI_BYTE, communicator_, request);
    });
    std::vector<std::string> texts(size_);
    for (int i = 0; i < size_; ++i) texts[i] = all.substr(offsets[i], sizes[i]);
    return texts;
  }

  void send(int receiver, const std::string& text) const override {
    MPI_Send(text.data(), count_of(text), MPI_BYTE, receiver, 0, communicator_);
  }

  std::optional<Message> receive(Seconds limit) const override {
    MPI_Status status;
    const auto arrived = [&] {
      int found = 0;
      // Open MPI looks first and makes progress after, so a new message takes two probes.
      for (int i = 0; i < 2 && found == 0; ++i)
        MPI_Iprobe(MPI_ANY_SOURCE, 0, communicator_, &found, &status);
      return found != 0;
    };
    if (!doze_until(arrived, limit)) return {};
    int size = 0;
    MPI_Get_count(&status, MPI_BYTE, &size);
    Message message{status.MPI_SOURCE, std::string(size, '\0')};
    MPI_Recv(message.text.data(), size, MPI_BYTE, message.sender, 0, communicator_,
             MPI_STATUS_IGNORE);
    return message;
  }

  void abort(int exit_code) const override { MPI_Abort(MPI_COMM_WORLD, exit_code); }

 private:
  MPI_Comm communicator_;
  int rank_ = 0;
  int size_ = 1;
};

}  // namespace

std::unique_ptr<World> World::join() {
  for (const char* variable : {"OMPI_COMM_WORLD_SIZE", "PMIX_RANK", "PMI_RANK"}) {
    if (std::getenv(variable) == nullptr) continue;
    int provided = 0;
    MPI_Init_thread(nullptr, nullptr, MPI_THREAD_FUNNELED, &provided);
    return std::make_unique<MpiWorld>(MPI_COMM_WORLD);
  }
  return std::make_unique<World>();
}

std::string World::mpi_version() {
  char text[MPI_MAX_LIBRARY_VERSION_STRING] = {};
  int length = 0;
  MPI_Get_library_version(text, &length);
  return {text, std::strcspn(text, ",\n")};
}

}  // namespace nearflow
