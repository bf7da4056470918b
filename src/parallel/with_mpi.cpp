#include <mpi.h>

#include <algorithm>
#include <cstring>
#include <thread>

#include "parallel/world.hpp"

namespace nearflow {
namespace {

using Seconds = std::chrono::duration<double>;

/// Asks `ready` until it holds or time is up, with naps that grow from 20 us to 10 ms.
template <class Ready>
bool doze_until(const Ready& ready, Seconds patience) {
  const auto began = std::chrono::steady_clock::now();
  while (!ready()) {
    const Seconds waited = std::chrono::steady_clock::now() - began;
    if (waited >= patience) return false;
    std::this_thread::sleep_for(std::clamp(waited / 4, Seconds(20e-6), Seconds(10e-3)));
  }
  return true;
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
    MPI_Allgather(values.data(), count_of(values), MPI_DOUBLE, all.data(), count_of(values),
                  MPI_DOUBLE, communicator_);
    std::fill(values.begin(), values.end(), 0.0);
    for (auto part = all.begin(); part != all.end(); part += std::ssize(values))
      std::transform(values.begin(), values.end(), part, values.begin(), std::plus());
  }

  void merge(std::span<float> values) const override {
    MPI_Allreduce(MPI_IN_PLACE, values.data(), count_of(values), MPI_FLOAT, MPI_SUM, communicator_);
  }

  void broadcast(std::span<char> bytes) const override {
    MPI_Bcast(bytes.data(), count_of(bytes), MPI_BYTE, 0, communicator_);
  }

  void barrier() const override {
    MPI_Request request = MPI_REQUEST_NULL;
    MPI_Ibarrier(communicator_, &request);
    const auto all_here = [&] {
      int done = 0;
      MPI_Test(&request, &done, MPI_STATUS_IGNORE);
      return done != 0;
    };
    doze_until(all_here, Seconds::max());
  }

  std::vector<std::string> from_all(const std::string& text) const override {
    barrier();
    const int mine = count_of(text);
    std::vector<int> sizes(size_);
    MPI_Allgather(&mine, 1, MPI_INT, sizes.data(), 1, MPI_INT, communicator_);
    std::vector<int> offsets(size_ + 1);
    for (int i = 0; i < size_; ++i) offsets[i + 1] = offsets[i] + sizes[i];
    std::string all(offsets.back(), '\0');
    MPI_Allgatherv(text.data(), mine, MPI_BYTE, all.data(), sizes.data(), offsets.data(), MPI_BYTE,
                   communicator_);
    std::vector<std::string> texts(size_);
    for (int i = 0; i < size_; ++i) texts[i] = all.substr(offsets[i], sizes[i]);
    return texts;
  }

  void send(int receiver, const std::string& text) const override {
    MPI_Send(text.data(), count_of(text), MPI_BYTE, receiver, 0, communicator_);
  }

  std::optional<Message> receive(Seconds patience) const override {
    MPI_Status status;
    const auto arrived = [&] {
      int found = 0;
      // Open MPI looks first and makes progress after, so a new message takes two probes.
      for (int i = 0; i < 2 && found == 0; ++i)
        MPI_Iprobe(MPI_ANY_SOURCE, 0, communicator_, &found, &status);
      return found != 0;
    };
    if (!doze_until(arrived, patience)) return {};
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
