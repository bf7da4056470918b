// Writes a sweep's archive, by collective HDF5 where there are several ranks.
#include "io/archive.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cstdio>

#include "io/archive_layout.hpp"
#include "io/hdf5.hpp"
#include "io/record_file.hpp"

namespace nearflow {
namespace {

/// A rank holds no more of its rows at once. Between rounds it can stop.
constexpr std::size_t kRowsPerRound = 256;
constexpr std::size_t kBytesPerRound = 32 << 20;

/// One process can still write what the ranks could not write together.
struct ParallelIoError : StorageError {
  using StorageError::StorageError;
};

/// Runs `work`, and throws on every rank if it failed on any.
template <class Error = StorageError, class Work>
void together(const World& world, const Work& work) {
  std::string failure;
  try {
    work();
  } catch (const std::exception& error) {
    failure = error.what();
  }
  for (const std::string& message : world.from_all(failure)) {
    if (!message.empty()) throw Error(message);
  }
}

h5::Handle stored_type(const Column& column) {
  return column.is_text ? h5::text_type(column.shape[0]) : h5::number_type(column.type);
}

std::vector<std::size_t> shape_for(const Column& column, std::size_t rows) {
  std::vector<std::size_t> shape{rows};
  if (!column.is_text) shape.insert(shape.end(), column.shape.begin(), column.shape.end());
  return shape;
}

/// Where some rows of a column lie in memory and in the file. A rank without rows selects none.
struct Selection {
  Selection(hid_t dataset, const Column& column, Range rows)
      : memory(h5::dataspace(shape_for(column, std::max(rows.count, 1)))),
        file(H5Dget_space(dataset)) {
    const std::vector<std::size_t> shape = shape_for(column, rows.count);
    const std::vector<hsize_t> count(shape.begin(), shape.end());
    std::vector<hsize_t> start(count.size());
    start[0] = rows.first;
    if (rows.count > 0) {
      h5::check(
          H5Sselect_hyperslab(file, H5S_SELECT_SET, start.data(), nullptr, count.data(), nullptr));
    } else {
      h5::check(H5Sselect_none(memory));
      h5::check(H5Sselect_none(file));
    }
  }
  h5::Handle memory;
  h5::Handle file;
};

class ArchiveWriter {
 public:
  ArchiveWriter(Path path, const ArchiveContents& contents, const World& world)
      : path_(std::move(path)),
        contents_(contents),
        world_(world),
        mine_(world.share(contents.rows)) {}

  void lay_out() {
    together(world_, [&] {
      for (int row = mine_.first; row < mine_.end() && !contents_.should_stop(); ++row)
        layout_.make_room_for(load(row));
    });
    check_interrupt();
    for (const std::string& other : world_.from_all(layout_.serialised()))
      layout_.make_room_for(other);
    std::string blank;
    for (const auto& [name, column] : layout_.columns) column.append_entry(name, {}, blank);
    const std::size_t largest_share = divide_up(contents_.rows, world_.size());
    rounds_ = static_cast<int>(std::min(
        largest_share, 1 + largest_share * std::max(blank.size(), kBytesPerRound / kRowsPerRound) /
                               kBytesPerRound));
    together(world_, [&] {
      if (world_.rank() != 0) return;
      const std::string image = hdf5_image(contents_.shared(), kArchiveFormat);
      replace_file(path_, image);
      reserve_space(path_,
                    image.size() + blank.size() * contents_.rows + 2048 * layout_.columns.size());
    });
  }

  void write() {
    const h5::Handle access = h5::file_access();
    const h5::Handle transfer(H5Pcreate(H5P_DATASET_XFER));
    const bool parallel = world_.communicator() != nullptr;
#ifdef H5_HAVE_PARALLEL
    if (parallel) {
      h5::check(H5Pset_fapl_mpio(access, *static_cast<const MPI_Comm*>(world_.communicator()),
                                 MPI_INFO_NULL));
      h5::check(H5Pset_dxpl_mpio(transfer, H5FD_MPIO_COLLECTIVE));
    }
#endif
    // ROMIO ends the whole job where a lock fails, so that is tried first.
    together<ParallelIoError>(world_, [&] {
      if (!parallel) return;
      await_file(path_);
      if (!can_lock(path_)) throw StorageError("the file system has no locks");
    });
    std::optional<h5::Handle> opened;
    together<ParallelIoError>(
        world_, [&] { opened.emplace(H5Fopen(path_.c_str(), H5F_ACC_RDWR, access)); });
    h5::Handle& file = opened.value();
    std::vector<h5::Handle> datasets;
    datasets.reserve(layout_.columns.size());
    for (const auto& [name, column] : layout_.columns) {
      datasets.push_back(
          h5::create_dataset(file, name, stored_type(column), shape_for(column, contents_.rows)));
    }
    bool independent = false;
    for (int round = 0; round < rounds_; ++round) {
      check_interrupt();
      const Range rows = mine_.part(round, rounds_);
      const std::vector<std::string> blocks = pack(rows);
      std::size_t i = 0;
      for (const auto& [name, column] : layout_.columns) {
        const Selection selection(datasets[i], column, rows);
        h5::check(H5Dwrite(datasets[i], stored_type(column), selection.memory, selection.file,
                           transfer, blocks[i].data()));
#ifdef H5_HAVE_PARALLEL
        H5D_mpio_actual_io_mode_t mode = H5D_MPIO_NO_COLLECTIVE;
        h5::check(H5Pget_mpio_actual_io_mode(transfer, &mode));
        independent = independent || mode != H5D_MPIO_CONTIGUOUS_COLLECTIVE;
#endif
        written_.emplace_back(blocks[i].size(), checksum(blocks[i]));
        ++i;
      }
    }
    datasets.clear();
    h5::write_attribute(
        file, "io_mode",
        !parallel ? "serial" : (world_.any(independent) ? "independent" : "collective"));
    h5::write_attribute(file, "io_ranks", world_.size());
    file.close();
  }

  /// MPI's I/O layer has been known to corrupt collective writes without a word.
  void verify() const {
    const h5::Handle file = h5::open_for_reading(path_);
    auto expected = written_.begin();
    for (int round = 0; round < rounds_; ++round) {
      for (const auto& [name, column] : layout_.columns) {
        const auto [size, sum] = *expected++;
        const h5::Handle dataset(H5Dopen2(file, name.c_str(), H5P_DEFAULT));
        const Selection selection(dataset, column, mine_.part(round, rounds_));
        std::string bytes(size, '\0');
        h5::check(H5Dread(dataset, stored_type(column), selection.memory, selection.file,
                          H5P_DEFAULT, bytes.data()));
        if (checksum(bytes) == sum) continue;
        throw StorageError(name + " did not read back as it was written");
      }
    }
  }

 private:
  void check_interrupt() const {
    if (world_.any(contents_.should_stop())) throw Interrupted();
  }

  Record load(int row) const { return ArchiveLayout::with_paths(contents_.row(row)); }

  std::vector<std::string> pack(Range rows) const {
    std::vector<std::string> blocks(layout_.columns.size());
    for (int row = rows.first; row < rows.end(); ++row) {
      const Record record = load(row);
      auto block = blocks.begin();
      for (const auto& [name, column] : layout_.columns)
        column.append_entry(name, record, *block++);
    }
    return blocks;
  }

  const Path path_;
  const ArchiveContents& contents_;
  const World& world_;
  const Range mine_;
  ArchiveLayout layout_;
  int rounds_ = 0;
  std::vector<std::pair<std::size_t, std::uint32_t>> written_;  ///< Each block's size and checksum.
};

void write_together(const Path& path, const ArchiveContents& contents, const World& world) {
  const auto lock = h5::lock();
  ArchiveWriter writer(path, contents, world);
  writer.lay_out();
  try {
    writer.write();
  } catch (const Interrupted&) {
    throw;
  } catch (const ParallelIoError&) {
    throw;
  } catch (const std::exception& error) {
    if (world.size() == 1) throw;
    // The other ranks may be inside a collective call, where nothing can reach them.
    fmt::print(stderr, "nearflow: cannot write {}: {}\n", path.string(), error.what());
    world.abort(1);
  }
  world.barrier();
  together<ParallelIoError>(world, [&] { writer.verify(); });
}

}  // namespace

void write_archive(const Path& path, const ArchiveContents& contents, const World& world) {
  try {
    write_together(path, contents, world);
  } catch (const ParallelIoError& error) {
    if (world.communicator() == nullptr) throw;
    bool stopped = false;
    together(world, [&] {
      if (world.rank() != 0) return;
      fmt::print(stderr,
                 "warning: MPI's I/O does not work here, so rank 0 writes the archive alone: {}\n",
                 error.what());
      try {
        write_together(path, contents, World());
      } catch (const Interrupted&) {
        stopped = true;
      }
    });
    if (world.any(stopped)) throw Interrupted();
  }
}

}  // namespace nearflow
