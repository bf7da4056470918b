// One suite judges every float32 back end against the reference. Each instantiates it.
#pragma once

#include <gtest/gtest.h>

#include <functional>

#include "train/trial.hpp"

namespace nearflow {

struct TestedBackend {
  std::string name;
  /// Null where this machine cannot run it. The argument is a rank in a team.
  std::function<std::unique_ptr<Backend>(int rank)> make;
  std::function<void()> clean_up = [] {};

  friend std::ostream& operator<<(std::ostream& out, const TestedBackend& candidate) {
    return out << candidate.name;
  }
};

inline constexpr double kAgreement = 3e-5;

/// Of the losses and the gradient. Returns how many samples were dropped.
int expect_agreement(const Trial& trial, Backend& backend, Backend& reference,
                     double bound = kAgreement);

class BackendSuite : public testing::TestWithParam<TestedBackend> {
 protected:
  void SetUp() override {
    backend_ = GetParam().make(0);
    if (!backend_ && std::getenv("NEARFLOW_REQUIRE_GPU") != nullptr)
      FAIL() << GetParam().name << " cannot run on this machine";
    if (!backend_) GTEST_SKIP() << GetParam().name << " cannot run on this machine";
  }
  void TearDown() override {
    backend_.reset();
    GetParam().clean_up();
  }

  std::unique_ptr<Backend> backend_;
  std::unique_ptr<Backend> reference_ = make_reference_backend(Executor(usual_threads()));
};

}  // namespace nearflow
