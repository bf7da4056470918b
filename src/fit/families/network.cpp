// A network as the field of a flow, fitted to a recording's thinned and embedded states. Inside,
// states are standardised and time is in time scales.
#include <fmt/format.h>

#include <atomic>

#include "estimation/growth.hpp"
#include "estimation/smoother.hpp"
#include "fit/calibration.hpp"
#include "fit/family.hpp"
#include "fit/free_run.hpp"
#include "fit/score.hpp"
#include "fit/spectrum.hpp"
#include "forecast/cleaned_rows.hpp"
#include "forecast/network_forecaster.hpp"
#include "models/network.hpp"
#include "signal/embedding.hpp"
#include "signal/gaps.hpp"
#include "train/trainer.hpp"

namespace nearflow {
namespace {

/// The budget, in samples of three variables: for a brief training, a full one, and fit.h5's
/// arrays.
constexpr double kBriefSamples = 8e3, kFullSamples = 32e3, kShownSamples = 120e3;

std::vector<double> scaled(std::vector<double> values, double factor) {
  for (double& value : values) value *= factor;
  return values;
}

struct Trained {
  std::shared_ptr<const LearntModel> model;
  Record history;
  std::string remark;  ///< On its training.
  FreeRun free;
  Spectrum along;
};

class NetworkFit : public std::enable_shared_from_this<NetworkFit> {
 public:
  NetworkFit(const Problem& problem, std::shared_ptr<const NetworkSettings> settings, bool is_brief)
      : problem_(problem),
        settings_(std::move(settings)),
        flow_(settings_->flow),
        config_(is_brief ? settings_->brief : settings_->full),
        is_brief_(is_brief),
        dataset_(Dataset::of(flow_, problem_.plan.hold_out)) {}

  /// Trains one network, or adds so many refits to it.
  Candidate candidate(int refits, const Executor& executor);

 private:
  int affordable(double samples) const;
  Trained train(int index, const Executor& executor, const std::function<void()>& after_step) const;

  void clean_rows(Candidate& candidate, const Executor& executor) const;
  void put_arrays(Candidate& candidate, const Executor& executor) const;

  const Problem& problem_;
  const std::shared_ptr<const NetworkSettings> settings_;
  const Recording& flow_;
  const Config& config_;
  const bool is_brief_;

  const Dataset dataset_;
  std::vector<Trained> members_;
  Series shown_;  ///< The first samples, as the first network has cleaned them.
  Shadow shadow_;
  std::shared_ptr<NetworkForecaster> forecaster_;
};

int NetworkFit::affordable(double samples) const {
  constexpr double kFewestSamples = 1200;
  if (problem_.plan.names("network")) return static_cast<int>(flow_.files.size());
  // The smoother's work for each sample: the network, its Jacobian, and a band of twice that width.
  const double d = flow_.dimension();
  return static_cast<int>(std::max(kFewestSamples, samples * 5 / (2 + d + d * d * d / 700)));
}

/// Network 0 is trained on all that is not held out. Refits come in pairs that share no sample,
/// since the spread of estimates from halves is that of an estimate from the whole around the
/// truth.
Trained NetworkFit::train(int index, const Executor& executor,
                          const std::function<void()>& after_step) const {
  TrainingData data(dataset_, 0, problem_.plan.seed + index);
  if (index > 0) {
    Split halves = hold_out(data.train, 0.5, 2 + (index - 1) / 2);
    data.train = index % 2 == 1 ? halves.kept : halves.held_out;
  }
  data.train = at_most(data.train, affordable(is_brief_ ? kBriefSamples : kFullSamples));
  const auto backend = make_cpu_backend(executor);
  const auto method = make_method(config_.train, data);
  method->prepare(executor);
  Trainer trainer(config_.train, data, *method, data.seed, *backend, Team::alone(), executor);
  TrainingState state = trainer.initial_state();
  trainer.train(state, after_step);
  Trained member{
      network_model(state.best_network()), state.history(), method->remark(state), {}, {}};
  member.free =
      run_freely(*member.model, method->estimated_states(state), config_, data.dt, executor);
  if (trainer.diverged(state))
    member.free = {member.free.states, "the model's training blew up", {}};
  return member;
}

Candidate NetworkFit::candidate(int refits, const Executor& executor) {
  const auto first = static_cast<int>(members_.size());
  members_.resize(1 + refits);
  const int count = 1 + refits - first;
  std::atomic<int> steps{0};
  executor.for_each(count, [&](int task) {
    members_[first + task] = train(first + task, executor, [&] {
      problem_.progress.stage(refits > 0 ? "refitting the network" : "training the network",
                              1.0 * steps++ / count / (config_.train.steps + 1));
    });
  });
  if (first == 0) {
    forecaster_ = std::make_shared<NetworkForecaster>(
        StoredModel{members_[0].model->sped_up(1 / flow_.timescale), dataset_.scaling,
                    flow_.interval(), flow_.variables},
        problem_.grid.dimension(), flow_.thin, flow_.delay);
    shown_ = Series{dataset_.scaling.standardise(flow_.series().points), flow_.series().runs}.part(
        {0, affordable(kShownSamples)});
    shadow_ = forecaster_->cleaned(at_most(shown_, affordable(kBriefSamples)), nullptr,
                                   is_brief_ ? 3 : 6, executor);
    shadow_ = forecaster_->cleaned(shown_, &shadow_.noise, is_brief_ ? 1 : 3, executor);
    shown_.points = shadow_.states;
  }
  const int d = flow_.dimension();
  const double per_time = 1 / flow_.timescale;
  const Series seen = at_most(shown_, affordable(is_brief_ ? kBriefSamples : kShownSamples));
  executor.for_each(count, [&](int task) {
    Trained& member = members_[first + task];
    const Points directions = velocities(*member.model, seen.points);
    const Defects defects =
        GivenLaw(*member.model, dataset_.dt).defects().linearise({}, seen)->defects;
    member.along = rates_of(
        growth_along(defects, seen, {d, d, static_cast<int>(3 / dataset_.dt), &directions}),
        flow_.interval(), seen.points.size());
    for (auto* part : {&member.free.spectrum.exponents, &member.free.spectrum.standard_errors})
      *part = scaled(*part, per_time);
  });

  Candidate result;
  const auto is_faulty = [](const Trained& own) { return !own.free.fault.empty(); };
  const auto faulty = std::ranges::count_if(members_, is_faulty);
  const bool is_sound = 2 * faulty < std::ssize(members_);
  result.fault = members_[0].free.fault;
  if (result.fault.empty() && !is_sound)
    result.fault = fmt::format("in {} of {} refits, {}", faulty, refits,
                               std::ranges::find_if(members_, is_faulty)->free.fault);
  std::vector<SpectrumFit> fits;
  for (const Trained& member : members_) {
    if (is_sound && is_faulty(member)) continue;
    SpectrumFit& fit = fits.emplace_back(SpectrumFit{member.along, {}, member.free.spectrum});
    for (const double exponent : member.along.exponents)
      fit.own_errors.push_back(calibrated::kBiasOfNetwork * std::abs(exponent));
  }
  leave_out_windows(fits);
  for (SpectrumFit& fit : fits) {
    // The cleaned states are no exact orbit of the network, which biases the rates along them.
    for (std::size_t i = 0; i < std::min(fit.along.exponents.size(), fit.free.exponents.size());
         ++i)
      fit.along.standard_errors[i] =
          std::hypot(fit.along.standard_errors[i], fit.along.exponents[i] - fit.free.exponents[i]);
  }
  pool_spectra(fits, flow_.timescale, result);
  obey_theorems({d, false}, result);
  result.has_whole_spectrum = !flow_.embedded() && fits.size() > 1;
  result.description =
      fmt::format("a flow in {} {}dimensions, {}", d, flow_.embedded() ? "delay " : "",
                  is_brief_     ? "trained briefly"
                  : refits == 0 ? "not refitted"
                                : fmt::format("with {} refits", refits));
  result.refits = refits;
  result.was_brief = is_brief_;
  // Finer samples than ten to a time scale teach it little more.
  const int channels = problem_.grid.dimension();
  result.freedom = NetworkShape{d, config_.train.width, config_.train.depth}.parameter_count() *
                   std::max(1.0, flow_.samples_per_timescale() / 10) /
                   static_cast<double>(flow_.files.size()) / channels;
  // With a sound model the smoother's estimate is the better one, since it tells a sharp signal
  // from noise.
  result.noise = flow_.noise;
  for (int c = 0; c < channels && result.fault.empty() && flow_.thin == 1 && !flow_.noise_is_given;
       ++c)
    result.noise[c] =
        std::max(flow_.least_noise[c],
                 std::min(flow_.noise[c], shadow_.noise.measurement[c] * dataset_.scaling.std[c]));

  const Series& rows = problem_.grid.series();
  forecaster_->process_noise = (forecaster_->noise = shadow_.noise).process;
  forecaster_->period = problem_.period;
  forecaster_->readout =
      Readout::fit(rows, means_from_end(with_gaps_filled(rows), flow_.thin), flow_.thin);
  result.forecaster = forecaster_;
  result.flow = {settings_, &flow_};
  result.least_past = forecaster_->least_past();
  result.analyse = [own = forecaster_, &rows, executor](const std::vector<Range>& pasts,
                                                        bool uncertain) {
    return own->analyse(rows, pasts, own->noise, uncertain, executor);
  };
  result.finish = std::bind_front(&NetworkFit::clean_rows, shared_from_this());
  put_arrays(result, executor);
  return result;
}

void NetworkFit::clean_rows(Candidate& candidate, const Executor& executor) const {
  const Series& rows = problem_.grid.series();
  NetworkForecaster& own = *forecaster_;
  const Series data = own.states_of(rows);
  const bool cleaned_already = flow_.thin == 1 && data.points.size() == shadow_.states.size();
  const int rounds = data.points.size() > shadow_.states.size() * 2 ? 1 : 3;
  const Series means = own.means_for(
      rows, {cleaned_already ? shadow_.states
                             : own.cleaned(data, &shadow_.noise, rounds, executor).states,
             data.runs});
  own.readout = Readout::fit(rows, means, flow_.thin);
  candidate.cleaned = cleaned_rows(rows, means, own.readout);
}

void NetworkFit::put_arrays(Candidate& candidate, const Executor& executor) const {
  constexpr std::size_t kMostJacobianEntries = 50'000'000;
  std::vector<std::string>& notes = candidate.notes;
  for (std::size_t i = problem_.rows.notes.size(); i < flow_.notes.size(); ++i)
    notes.push_back("for the network, " + flow_.notes[i]);
  for (const std::string& remark : {members_[0].remark, shadow_.remark()}) {
    if (!remark.empty()) notes.push_back(remark);
  }
  const int d = flow_.dimension();
  const Series states = shown_.part({0, static_cast<int>(kMostJacobianEntries / d / d)});
  const std::size_t count = states.points.size();
  if (count < flow_.files.size())
    notes.push_back(
        fmt::format("the network's Jacobians are too many to keep, so those of the first {} "
                    "samples are written",
                    count));
  Points restored = dataset_.scaling.restore(states.points);
  Linearisation local = forecaster_->stored.linearised(restored, executor);
  // The rates of a frame that is carried along. Each run's first state has the axes for its frame.
  const auto units = Eigen::VectorXd::Map(dataset_.scaling.std.data(), d);
  Points rates = Points::zeros(count, d);
  const auto visit = [&](int at, const Eigen::MatrixXd& frame) {
    const Eigen::MatrixXd jacobian =
        units.cwiseInverse().asDiagonal() *
        RowMatrix::Map(&local.jacobians[std::size_t(at) * d * d], d, d) * units.asDiagonal();
    Eigen::RowVectorXd::Map(rates[at].data(), d) =
        frame.cwiseProduct(jacobian * frame).colwise().sum();
  };
  for (const Range& run : states.runs) visit(run.first, Eigen::MatrixXd::Identity(d, d));
  growth_along(GivenLaw(*members_[0].model, dataset_.dt).defects().linearise({}, states)->defects,
               states, {d, d, 0, nullptr, visit});
  Record& arrays = candidate.arrays;
  const Range kept{0, static_cast<int>(count)};
  arrays.put("time", Points(1, flow_.samples.times).part(kept).values);
  arrays.put("row", Points(1, flow_.samples.rows).part(kept).values);
  arrays.put("file", Points(1, flow_.files).part(kept).values);
  arrays.put("data", extents(count, d), flow_.series().points.part(kept).values);
  arrays.put("state", extents(count, d), std::move(restored.values));
  arrays.put("field", extents(count, d), std::move(local.velocities.values));
  arrays.put("jacobian", extents(count, d, d), std::move(local.jacobians));
  arrays.put("local_exponents", extents(count, d), std::move(rates.values));
  for (const bool is_free : {true, false}) {
    Points spectra(d, std::vector(members_.size() * d, std::nan("")));
    for (std::size_t i = 0; i < members_.size(); ++i)
      std::ranges::copy((is_free ? members_[i].free.spectrum : members_[i].along).exponents,
                        spectra[i].begin());
    arrays.put(is_free ? "refit_lyapunov" : "refit_lyapunov_along_data",
               extents(members_.size(), d), spectra.values);
  }
  const Points& visited = members_[0].free.states;
  arrays.put("free_run", extents(visited.size(), d), dataset_.scaling.restore(visited).values);
  arrays.include("history/", members_[0].history);
}

}  // namespace

std::vector<Candidate> fit_network(const Contest& contest, const Executor& executor) {
  const Problem& problem = contest.problem;
  const bool is_asked_for = problem.plan.names("network");
  if (!problem.settings.network || (!is_asked_for && contest.is_answered())) return {};
  const std::shared_ptr<const NetworkSettings> settings = problem.settings.network(executor);
  if (!settings) return {};
  std::shared_ptr<NetworkFit> fit;
  Candidate result;
  for (const bool is_brief : {true, false}) {
    // Settings may have made the two the same.
    if (is_brief && (is_asked_for || settings->brief.train.steps == settings->full.train.steps))
      continue;
    fit = std::make_shared<NetworkFit>(problem, settings, is_brief);
    result = fit->candidate(0, executor);
    result.score = score_forecasts(problem, result, executor);
    // Without held-out rows, a network that learns them by heart would pass for a good one.
    const bool cannot_be_checked = problem.hold_out == 0 && contest.evidence().model() != nullptr;
    if (is_brief && (cannot_be_checked || !contest.can_be_caught_by(result))) break;
  }
  if (!contest.is_led_by(result) || (!result.fault.empty() && problem.plan.refits == 0))
    return {result};
  Candidate refitted = fit->candidate(
      problem.plan.refits > 0 ? problem.plan.refits : (is_asked_for ? 4 : 2), executor);
  // One refit of two may have strayed by chance.
  if (problem.plan.refits == 0 && refitted.refits < 4 && result.claims_chaos() &&
      !refitted.claims_chaos())
    refitted = fit->candidate(4, executor);
  refitted.score = result.score;
  return {refitted};
}

}  // namespace nearflow
