#include "queue/queue.hpp"

#include <fmt/format.h>
#include <sched.h>

#include <algorithm>

#include "core/error.hpp"
#include "experiment/backends.hpp"
#include "experiment/gather.hpp"
#include "queue/coordinator.hpp"
#include "queue/signals.hpp"
#include "queue/worker.hpp"

namespace nearflow {
namespace {

void say(const std::string& text) { std::fputs((text + "\n").c_str(), stderr); }

std::string allowed_cores() {
  cpu_set_t cores{};
  sched_getaffinity(0, sizeof(cores), &cores);
  return std::to_string(checksum({reinterpret_cast<const char*>(&cores), sizeof(cores)}));
}

/// Who does what. Alone, a process schedules and trains. Otherwise rank 0 only schedules, and the
/// ranks after it make up teams.
struct Roles {
  Roles(const World& world, const SweepOptions& options)
      : team_size(options.ranks_per_cell), teams(std::max(1, world.size() - 1) / team_size) {
    const auto team_of = [&](int rank) {
      if (world.size() == 1) return 0;
      return rank == 0 || (rank - 1) / team_size >= teams ? -1 : (rank - 1) / team_size;
    };
    team = team_of(world.rank());
    const std::vector<std::string> hosts = world.from_all(host_name());
    const std::vector<std::string> cores = world.from_all(allowed_cores());
    int sharing = 0;
    seat = {0, 0, team_size};
    for (int rank = 0; rank < world.size(); ++rank) {
      if (team_of(rank) < 0 || hosts[rank] != hosts[world.rank()]) continue;
      if (rank < world.rank()) ++seat.index;
      if (team_of(rank) == team) ++seat.team_members;
      if (cores[rank] == cores[world.rank()]) ++sharing;
    }
    threads = options.threads > 0 ? options.threads
                                  : std::max(1, available_cores() / std::max(1, sharing));
  }

  int team_size;
  int teams;
  int team = -1;  ///< Negative for a rank that does not train.
  int threads = 1;
  Seat seat;
};

/// The workers of this process, and the mailboxes that it needs.
class Staff {
 public:
  Staff(const World& world, const Roles& roles, const SweepOptions& options, int cells)
      : team_(world.split(roles.team + 1)) {
    budget_.threads = roles.threads;
    if (world.size() > 1) {
      boxes_.push_back(rank_mailbox(world));
      for (int team = 0; team < roles.teams; ++team)
        addresses.push_back(1 + team * roles.team_size);
    }
    if (roles.team < 0) return;
    try {
      const BackendChoice choice = choose_backend(options.backend, roles.seat);
      if (world.size() == 1) {
        // Whole cells side by side scale better than threads within one, but one worker fills a
        // GPU.
        const int count = choice.name == "cuda" ? 1 : std::min(roles.threads, cells);
        boxes_ = thread_mailboxes(count + 1);
        for (int address = 1; address <= count; ++address) addresses.push_back(address);
      }
      for (std::size_t box = world.size() == 1 ? 1 : 0; box < boxes_.size(); ++box) {
        workers_.push_back(std::make_unique<Worker>(world.size() == 1 ? alone_ : *team_,
                                                    *boxes_[box], budget_, choice.make));
      }
      greeting = {{"environment", workers_[0]->environment()},
                  {"reason", choice.reason},
                  {"threads", roles.threads},
                  {"team", roles.team}};
    } catch (const std::exception& error) {
      greeting = {{"failure", error.what()}};
    }
  }

  Mailbox& coordinator_box() const { return *boxes_[0]; }
  const std::vector<std::unique_ptr<Worker>>& workers() const { return workers_; }

  std::vector<int> addresses;
  Json greeting = Json::object();

 private:
  World alone_;
  std::unique_ptr<World> team_;
  ThreadBudget budget_;
  std::vector<std::unique_ptr<Mailbox>> boxes_;
  std::vector<std::unique_ptr<Worker>> workers_;
};

/// The greetings of all ranks that train. Throws on every rank if one cannot.
std::vector<Json> exchange_greetings(const World& world, const Json& own) {
  std::vector<Json> greetings;
  for (const std::string& text : world.from_all(dump(own))) {
    const Json greeting = Json::parse(text);
    if (greeting.contains("failure")) throw InputError(greeting["failure"].get<std::string>());
    if (greeting.empty()) continue;
    if (!greetings.empty() && greetings.back()["team"] == greeting["team"] &&
        greetings.back()["environment"]["backend"] != greeting["environment"]["backend"]) {
      throw InputError("the ranks of one cell chose different back ends: name one with --backend");
    }
    greetings.push_back(greeting);
  }
  return greetings;
}

void introduce(const RunFolder& folder, const Plan& plan, const World& world, const Roles& roles,
               const std::vector<Json>& greetings) {
  const std::string ranks = world.size() == 1
                                ? "one process"
                                : fmt::format("{} x {} worker ranks", roles.teams, roles.team_size);
  say(fmt::format("{} cells in {}, on {} with {} thread(s) each", plan.cells(),
                  folder.root().string(), ranks, greetings[0]["threads"].get<int>()));
  if (const int spare = world.size() - 1 - roles.teams * roles.team_size; spare > 0) {
    say(fmt::format("warning: {} rank(s) are left over and will idle: start 1 + a multiple of {}",
                    spare, roles.team_size));
  }
  std::set<std::string> said;
  for (const Json& greeting : greetings) {
    const Json& environment = greeting["environment"];
    if (!said.insert(dump(environment) + dump(greeting["reason"])).second) continue;
    const std::string reason = greeting["reason"];
    say(fmt::format("back end: {} ({}){}", environment["backend"].get<std::string>(),
                    environment["variant"].get<std::string>(),
                    reason.empty() ? "" : ", since " + reason));
    for (const Json& other : folder.note_environment(environment)) {
      say(
          fmt::format("warning: this folder was also run with {}, and now with {}. Results will "
                      "not be bit-identical to one run's; each cell records what it used",
                      dump(other), dump(environment)));
    }
  }
}

}  // namespace

bool run_sweep(const RunFolder& folder, const Plan& plan, const SweepOptions& options, Lab& lab,
               const World& world) {
  const Roles roles(world, options);
  if (roles.teams == 0) {
    throw InputError(fmt::format(
        "{} ranks for each cell need at least {} ranks, since one schedules; this job has {}",
        roles.team_size, roles.team_size + 1, world.size()));
  }
  const Staff staff(world, roles, options, plan.cells());
  const std::vector<Json> greetings = exchange_greetings(world, staff.greeting);
  catch_fatal_signals();

  const bool coordinates = world.rank() == 0;
  std::optional<Heartbeat> heartbeat;
  std::optional<Coordinator> coordinator;
  world.on_root([&] {
    folder.accept(plan);
    introduce(folder, plan, world, roles, greetings);
    heartbeat.emplace(folder.heartbeats(), options.heartbeat_timeout);
    coordinator.emplace(folder, plan, *heartbeat, staff.coordinator_box(), staff.addresses,
                        options.retry_failed);
    return "";
  });

  std::vector<std::jthread> threads;
  for (const auto& worker : staff.workers()) {
    const auto serve = [&, own = worker.get()] {
      own->serve(folder, plan, lab, options.checkpoint_seconds);
    };
    // Only the main thread may call MPI.
    coordinates ? static_cast<void>(threads.emplace_back(serve)) : serve();
  }
  if (world.on_root([&] { return coordinator->run() ? "settled" : "stopped"; }) != "settled")
    return false;
  coordinator.reset();
  return gather_archive(folder, heartbeat ? &*heartbeat : nullptr, world);
}

}  // namespace nearflow
