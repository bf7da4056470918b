#include "core/text.hpp"
#include "io/decoding.hpp"
#include "support/helpers.hpp"

namespace nearflow {
namespace {

const std::string kHead = "systems = ['lorenz63']\nnoise = [0.1]\n";

class Jobs : public testing::Test {
 protected:
  Job load(const std::string& text, const std::vector<std::string>& overrides = {}) const {
    return {folder_.write("job.toml", text), overrides};
  }
  std::string refusal(const std::string& text,
                      const std::vector<std::string>& overrides = {}) const {
    return message_of<InputError>([&] { load(text, overrides).try_on_data(Executor()); });
  }

  const TemporaryFolder folder_;
};

TEST_F(Jobs, ThePapersGridHas315CellsAndSurvivesJson) {
  const Plan plan = Job(find_file("jobs/paper.toml"), {}).plan();
  EXPECT_EQ(plan.cells(), 315);
  EXPECT_EQ(Plan::from_json(plan.to_json()).to_json(), plan.to_json());
  EXPECT_EQ(plan.studies[3].cell_id(5, 2),
            "lorenz63_noise-0.01_dyslim_lambda1-1_lambda2-10_seed-2");
}

TEST_F(Jobs, LaterSourcesWin) {
  const auto steps = [&](const std::string& text, const std::vector<std::string>& overrides = {}) {
    return load("systems = 'lorenz96'\nnoise = 0.1\n" + text, overrides)
        .plan()
        .studies[0]
        .training(0)
        .steps;
  };
  EXPECT_EQ(steps("[methods.vanilla]"), 10000);
  EXPECT_EQ(steps("train.steps = 7\n[methods.vanilla]"), 7);
  EXPECT_EQ(steps("train.steps = 7\n[methods.vanilla.train]\nsteps = 8"), 8);
  EXPECT_EQ(steps("[methods.vanilla.train]\nsteps = 8", {"train.steps=9"}), 9);
  EXPECT_EQ(steps("[methods.vanilla]", {"systems=[chen, lorenz63]"}), 5000);
}

TEST_F(Jobs, BadInputNamesFileLineAndCause) {
  for (const auto& [text, expected] : std::vector<std::pair<std::string, std::string>>{
           {"[train]\nstepz = 1", "job.toml:4: train.stepz: unknown key; did you mean 'steps'?"},
           {"steps = 1", "job.toml:3: steps: unknown key; did you mean 'train.steps'?"},
           {"[methods.neighbourhood]",
            "job.toml:3: methods.neighbourhood: unknown key; did you mean 'neighborhood'?"},
           {"train.steps = 'many'", "job.toml:3: train.steps: expected a whole number"},
           {"train.steps = 1.5", "expected a whole number"},
           {"train.steps = true", "wrong type"},
           {"train = 3", "this is a table"},
           {"train.batch = 0", "job.toml:3: train.batch: 0 is out of range"},
           {"train.learning_rate = nan", "out of range"},
           {"seeds = [1, 1]", "job.toml:3: seeds: 1 is listed twice"},
           {"seeds = []", "the list is empty"},
           {"seeds = [0.5]", "whole numbers"},
           {"[methods.dyslim]\nlambda1 = [1,\n-2]",
            "job.toml:5: methods.dyslim.lambda1: -2 is out of range"},
           {"[methods.neighborhood]\ninner_radius = 80", "job.toml:2: noise: impossible annulus"},
           {"data.trajectories = 1\n[methods.neighborhood]\nneighbors = 64",
            "job.toml:5: methods.neighborhood.neighbors: impossible annulus"},
           {"data.trajectories = 99999", "job.toml:3: data.trajectories: too large"},
           {"data.length = 5", "no trajectory is long enough"},
           {"system.parameters.rho = 10", "settles on a point"},
           {"system.parameters.roh = 10",
            "job.toml:3: parameters.roh: the parameters of lorenz63 are"},
           {"seeds = [0", "not valid TOML"}}) {
    EXPECT_THAT(refusal(kHead + text + "\n[methods.vanilla]"), HasSubstr(expected));
  }
  EXPECT_THAT(refusal(kHead), HasSubstr("at least one table"));
  EXPECT_THAT(refusal(kHead + "[methods.vanilla]", {"systems=lorenz36"}),
              HasSubstr("did you mean 'lorenz"));
  EXPECT_THAT(refusal(kHead + "[methods.vanilla]", {"train.steps"}),
              HasSubstr("expected KEY=VALUE"));
}

TEST_F(Jobs, AHugeGridIsRefusedBeforeItIsExpanded) {
  std::string list = "[1";
  for (int i = 2; i < 2000; ++i) list += "," + std::to_string(i);
  list += "]\n";
  EXPECT_THAT(refusal(kHead + "[methods.dyslim]\nlambda1=" + list + "lambda2=" + list +
                      "train.steps=" + list),
              HasSubstr("the limit is 100000"));
}

TEST_F(Jobs, AMistakeInAnEquationIsShownWhereItIs) {
  folder_.write("own.toml", "variables = ['x', 'y']\nequations = [\n'y',\n'-x + (y']");
  EXPECT_THAT(refusal("systems = 'own.toml'\nnoise = 0\n[methods.vanilla]"),
              HasSubstr("own.toml:4: equations: equation 2, character 8: expected ')' here\n    -x "
                        "+ (y\n           ^"));
}

TEST_F(Jobs, APlanGrowsButDoesNotChange) {
  const std::string job = kHead + "[methods.dyslim]\nlambda2 = [1, 10]\n";
  Plan plan = load(job).plan();
  plan.extend(load(job, {"seeds=[0, 4]", "noise=[0.2, 0.1]", "methods.vanilla={}",
                         "methods.dyslim.lambda2=[10, 1]", "run.checkpoint_seconds=1"})
                  .plan());
  EXPECT_EQ(plan.cells(), 10);
  for (const std::string change :
       {"train.steps=5", "data.seed=1", "seeds=[4, 0]", "selection=noisy",
        "system.parameters.rho=29", "methods.dyslim.lambda1=3"}) {
    const std::string key = change.substr(0, change.find('='));
    EXPECT_THAT(message_of<PlanConflict>([&] { plan.extend(load(job, {change}).plan()); }),
                HasSubstr(key.substr(key.rfind('.') + 1)));
  }
  plan.extend(load(job, {"methods.dyslim.lambda2=[1, 3]"}).plan());
  EXPECT_EQ(plan.cells(), 11);
  EXPECT_THROW(plan.extend(load(job, {"noise=0.3", "train.steps=5"}).plan()), PlanConflict);
}

TEST(Text, IsDecodedHoweverItWasSaved) {
  using namespace std::string_literals;
  for (const std::string& bytes : {"a\xC3\xA9\n"s,
                                   "\xEF\xBB\xBF"
                                   "a\xC3\xA9\r\n"s,
                                   "a\xE9\r"s,
                                   "\xFF\xFE"
                                   "a\0\xE9\0\n\0"s,
                                   "\0a\0\xE9\0\n"s}) {
    EXPECT_EQ(decode_text(bytes, "x"), "aé\n");
  }
  EXPECT_THROW(decode_text("PK\3\4\0\0"s, "x"), InputError);
}

}  // namespace
}  // namespace nearflow
