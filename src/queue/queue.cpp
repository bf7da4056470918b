// Runs a workload's tasks over the ranks and their threads.
#include "queue/queue.hpp"

#include <fmt/format.h>
#include <sched.h>

#include <algorithm>

#include "core/error.hpp"
#include "queue/coordinator.hpp"
#include "queue/signals.hpp"
#include "queue/teams.hpp"
#include "queue/worker.hpp"

namespace nearflow {
namespace {

void say(const std::string& text) { std::fputs((text + "\n").c_str(), stderr); }

std::string allowed_cores() {
  cpu_set_t cores{};
  sched_getaffinity(0, sizeof(cores), &cores);
  return std::to_string(checksum({reinterpret_cast<const char*>(&cores), sizeof(cores)}));
}

/// Who does what.
struct Roles {
  Roles(const World& world, const QueueOptions& options)
      : team_size(options.ranks_per_cell), teams(std::max(1, world.size() - 1) / team_size) {
    const std::vector<std::string> hosts = world.from_all(host_name());
    const std::vector<std::string> cores = world.from_all(allowed_cores());
    const std::vector<int> team_of = form_teams(hosts, team_size);
    team = team_of[world.rank()];
    int sharing = 0;
    slot = {0, 0, team_size, world.size() == 1};
    for (int rank = 0; rank < world.size(); ++rank) {
      if (team_of[rank] < 0 || hosts[rank] != hosts[world.rank()]) continue;
      if (rank < world.rank()) ++slot.index;
      if (team_of[rank] == team) ++slot.team_members;
      if (cores[rank] == cores[world.rank()]) ++sharing;
    }
    threads = options.threads > 0 ? options.threads
                                  : std::max(1, available_cores() / std::max(1, sharing));
  }

  int team_size;
  int teams;
  int team = -1;  ///< Negative for a rank that does not train.
  int threads = 1;
  WorkerSlot slot;
};

/// The workers of this process, and the mailboxes that it needs.
class Staff {
 public:
  Staff(const World& world, const Roles& roles, const Workload& work, int cells)
      : team_(world.split(roles.team + 1)) {
    budget_.threads = roles.threads;
    const bool is_alone = world.size() == 1;
    if (!is_alone) rank_box_ = rank_mailbox(world);
    if (roles.team < 0) return;
    try {
      WorkerSlot slot = roles.slot;
      const int wanted = work.take_device(slot, Executor(roles.threads)).workers;
      // Whole cells side by side scale better than threads within one.
      const int count =
          std::max(1, std::min(cells, wanted > 0 ? wanted : (is_alone ? roles.threads : 1)));
      if (is_alone || count > 1) boxes_ = thread_mailboxes(count + 1);
      std::vector<int> addresses;
      for (int i = 0; i < count; ++i, slot.index += is_alone ? 1 : 0) {
        workers_.push_back(std::make_unique<Worker>(
            *team_, boxes_.empty() ? *rank_box_ : *boxes_[i + 1], budget_, work, slot));
        if (team_->rank() == 0)
          addresses.push_back(is_alone ? i + 1 : address_of(world, world.rank(), i));
      }
      greeting = {{"environment", workers_[0]->environment()},
                  {"reason", workers_[0]->device().reason},
                  {"threads", roles.threads},
                  {"addresses", addresses},
                  {"team", roles.team}};
    } catch (const std::exception& error) {
      greeting = {{"failure", error.what()}};
    }
  }

  Mailbox& coordinator_box() const { return rank_box_ ? *rank_box_ : *boxes_[0]; }

  /// Once every rank has its device. Throws on all if any team cannot work together.
  void join_teams(const World& world) {
    std::string failure;
    try {
      for (const auto& worker : workers_) worker->device().join(*team_);
      if (!workers_.empty()) greeting["environment"] = workers_[0]->environment();
    } catch (const std::exception& error) {
      failure = error.what();
    }
    for (const std::string& cause : world.from_all(failure)) {
      if (!cause.empty()) throw InputError(cause);
    }
  }

  /// On rank 0 the workers go on in the threads that this returns. Elsewhere it returns when they
  /// have been dismissed.
  std::vector<std::jthread> serve(const World& world) const {
    std::vector<std::jthread> threads;
    const auto serving = std::make_shared<std::atomic<std::size_t>>(workers_.size());
    for (const auto& worker : workers_) {
      const auto work = [own = worker.get(), serving] {
        own->serve();
        --*serving;
      };
      // A team's members call MPI, which only the main thread may.
      boxes_.empty() ? work() : static_cast<void>(threads.emplace_back(work));
    }
    if (rank_box_ && !boxes_.empty()) relay_mail(world, *boxes_[0], [&] { return *serving == 0; });
    return threads;
  }

  Json greeting = Json::object();

 private:
  std::unique_ptr<World> team_;
  ThreadBudget budget_;
  std::unique_ptr<Mailbox> rank_box_;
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
    const auto mate = std::ranges::find_if(
        greetings, [&](const Json& other) { return other["team"] == greeting["team"]; });
    if (mate != greetings.end() &&
        (*mate)["environment"]["backend"] != greeting["environment"]["backend"]) {
      throw InputError("the ranks of one cell chose different back ends: name one with --backend");
    }
    greetings.push_back(greeting);
  }
  return greetings;
}

/// Tasks go to the last idle worker. So every GPU has one before any has two.
std::vector<int> addresses_in(const std::vector<Json>& greetings, const World& world) {
  std::vector<int> all;
  for (const Json& greeting : greetings)
    all.insert(all.end(), greeting["addresses"].begin(), greeting["addresses"].end());
  std::ranges::stable_sort(all, std::greater(),
                           [&](int address) { return address / world.size(); });
  return all;
}

/// Notes what a job computes with, and warns of others that the folder has seen.
void note_environment(const Path& folder, const std::string& environment) {
  const std::string own = fmt::format("{:08x}.json", checksum(environment));
  make_folder(folder);
  create_file(folder / own, environment, Durability::kCached);
  for (const std::string& name : list_folder(folder)) {
    if (name == own || !name.ends_with(".json")) continue;
    say(
        fmt::format("warning: this folder was also run with {}, and now with {}. Results will "
                    "not be bit-identical to one run's; each cell records what it used",
                    read_file(folder / name).value_or(""), environment));
  }
}

void introduce(const Workload& work, int cells, const World& world, const Roles& roles,
               const std::vector<Json>& greetings) {
  const std::string ranks = world.size() == 1
                                ? "one process"
                                : fmt::format("{} x {} worker ranks", roles.teams, roles.team_size);
  say(fmt::format("{} {} in {}, on {} with {} thread(s) each", cells, work.noun(),
                  work.root().string(), ranks, greetings[0]["threads"].get<int>()));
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
    note_environment(work.root() / "environments", dump(environment));
  }
}

}  // namespace

bool run_queue(const Workload& work, const QueueOptions& options, const World& world) {
  const Roles roles(world, options);
  if (roles.teams == 0) {
    throw InputError(fmt::format(
        "{} ranks for each cell need at least {} ranks, since one schedules; this job has {}",
        roles.team_size, roles.team_size + 1, world.size()));
  }
  const int cells = work.schedule().cells();
  Staff staff(world, roles, work, cells);
  exchange_greetings(world, staff.greeting);
  staff.join_teams(world);
  const std::vector<Json> greetings = exchange_greetings(world, staff.greeting);
  catch_fatal_signals();

  std::optional<Heartbeat> heartbeat;
  std::optional<Coordinator> coordinator;
  world.on_root([&] {
    work.open();
    introduce(work, cells, world, roles, greetings);
    heartbeat.emplace(heartbeats_in(work.root()), options.heartbeat_timeout);
    coordinator.emplace(work, *heartbeat, staff.coordinator_box(), addresses_in(greetings, world),
                        options.retry_failed);
    return "";
  });

  const std::vector<std::jthread> threads = staff.serve(world);
  if (world.on_root([&] { return coordinator->run() ? "settled" : "stopped"; }) != "settled")
    return false;
  coordinator.reset();
  return work.gather(heartbeat ? &*heartbeat : nullptr, world);
}

}  // namespace nearflow
