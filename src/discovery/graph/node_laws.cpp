// One variable's law over its parents, by regression in the weak form.
#include "discovery/graph/node_laws.hpp"

#include "discovery/origin_search.hpp"
#include "discovery/terms_law.hpp"
#include "dynamics/mentions.hpp"
#include "estimation/minimiser.hpp"
#include "estimation/tuning.hpp"
#include "models/graph_model.hpp"

namespace nearflow {

namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

/// Without the names of its channels and constants.
std::string kind_of(const Form& form) {
  std::map<std::string, std::string> names;
  for (const Mention& own : mentions(form.variants[0])) names[own.name] = "x";
  for (const Form::Constant& own : form.constants) names[own.name] = "k";
  return renamed(form.variants[0], names);
}

std::shared_ptr<const TermLibrary> library_over(const NodeProblem& problem) {
  constexpr int kMostOfNode = 90, kPoints = 400;
  const WeakRows& rows = problem.rows;
  const std::vector<int>& parents = problem.parents.channels;
  LibrarySpec spec = rows.problem.library;
  std::vector<std::string> names;
  TermsForm form;
  for (const int c : parents) {
    names.push_back(rows.problem.channels[c]);
    const bool is_far = !rows.is_angle[c] && spec.extra.empty() &&
                        std::abs(rows.scaling.mean[c]) > kLostFromZero * rows.scaling.std[c];
    form.centre.push_back(is_far ? rounded_centre(rows.scaling.mean[c], rows.scaling.std[c]) : 0);
  }
  std::erase_if(spec.extra, [&](const std::string& term) {
    return std::ranges::any_of(mentions(term), [&](const Mention& own) {
      return std::ranges::count(rows.problem.channels, own.name) >
             std::ranges::count(names, own.name);
    });
  });
  const auto plain = std::ranges::count_if(parents, [&](int c) { return !rows.is_angle[c]; });
  double count = 1;
  for (int degree = 1; degree <= spec.degree; ++degree) {
    count *= static_cast<double>(plain + degree) / degree;
    if (degree > 2 && count > kMostOfNode) spec.degree = degree - 1;
  }
  const Eigen::Index stride = std::max<Eigen::Index>(
      1, problem.states.rows() /
             std::max<Eigen::Index>(kPoints, 2 * std::ssize(parents) * std::ssize(parents)));
  MatrixXd points = problem.states(Eigen::seq(0, Eigen::last, stride), parents);
  // The forms' bounds must hold at the ends of the range too.
  points.topRows(1) = problem.states(Eigen::all, parents).colwise().minCoeff();
  points.bottomRows(1) = problem.states(Eigen::all, parents).colwise().maxCoeff();
  return std::make_shared<TermLibrary>(names, spec, points, form);
}

/// `design` has the derivatives of the windows' means in the weights.
MatrixXd root_of(const MatrixXd& design, double variance, const Windows& windows,
                 const VectorXd& prior = {}) {
  MatrixXd curvature = product(design, design, Transposed::kLeft) *
                       (windows.independent() / windows.count() / variance);
  curvature.diagonal() = curvature.diagonal().array() * (1 + 1e-12) + 1e-300;
  if (prior.size() > 0) curvature.diagonal() += prior;
  return inverse_of_upper(Cholesky(curvature).lower.transpose());
}

}  // namespace

FormKinds kinds_in(const FittedNode& node) {
  FormKinds all;
  for (const UsedForm& used : node.terms.forms) all.insert(kind_of(*used.form));
  return all;
}

FittedNode fit_node_terms(const NodeProblem& problem, const FittedNode& before,
                          const FormKinds* kinds) {
  // With more windows, the states' own errors would count as terms. Forms are sought on fewer.
  constexpr double kTrusted = 1000;
  constexpr int kWindowsOfForms = 480;
  const WeakRows& rows = problem.rows;
  FittedNode node = before;
  node.parents = problem.parents.channels;
  if (!node.library) node.library = library_over(problem);
  const TermLibrary& library = *node.library;
  std::vector<Place> open;
  open.reserve(library.allowed());
  for (int term = 0; term < library.allowed(); ++term) open.push_back({0, term});
  const MatrixXd points = node.gathered(problem.states);
  const auto with_search = [&](const Windows& windows, MatrixXd own, const VectorXd& rates,
                               const auto& use) {
    const double unit =
        std::sqrt(rows.windows.count() / rows.windows.independent() *
                  (problem.parents.left + 1e-300) * (1 + windows.independent() / kTrusted));
    const Regression regression{library.centred(std::move(own)), rates / unit,
                                [&](const MatrixXd& values, int /*equation*/) {
                                  return MatrixXd(windows.means(values) / unit);
                                }};
    use(FormSearch(regression, {library, 1, windows.count()}, open,
                   {std::vector(library.channels, true)}));
  };
  Forms forms = library.forms;
  std::erase_if(forms, [&](const auto& form) {
    return form->rank > 0 && kinds != nullptr && !kinds->contains(kind_of(*form));
  });
  if (!forms.empty()) {
    std::vector<int> some;
    const Windows few = rows.windows.few(kWindowsOfForms, some);
    with_search(
        few, points(some, Eigen::all), few.rates(rows.data.col(problem.variable)(some).eval()),
        [&](const FormSearch& search) {
          node.terms = search.polish(node.terms);
          for (int round = 0; round <= library.channels; ++round) {
            const std::vector<SumOfTerms> found = search.extend(node.terms, forms, Executor());
            if (found.empty() || !(found[0].cost < node.terms.cost - 1)) break;
            node.terms = search.polish(found[0]);
          }
        });
  }
  with_search(rows.windows, points, rows.rates.col(problem.variable),
              [&](const FormSearch& search) { node.terms = search.polish(node.terms); });
  const auto law = std::make_shared<TermsLaw>(library, 1, node.terms.places, node.terms.forms);
  law->variables = library.channels;
  node.law = law;
  node.weights = node.terms.weights;
  const auto size = static_cast<int>(node.weights.size());
  RowMatrix along = RowMatrix::Zero(points.rows(), size);
  law->add_weight_jacobian(node.weights, points, along.data(), size);
  const auto [left, due] = rows.left_and_due(node, problem.variable);
  node.root = solve_upper(
      law->basis, root_of(rows.windows.means(MatrixXd(along)), std::fmax(left, due), rows.windows));
  // Noise flattens a product's slope by about its share of each factor's variance. Shadowing
  // removes only a part of that, so it counts as an error.
  double flattening = 0;
  for (const int c : node.parents)
    flattening += std::pow(rows.noise[c] / rows.scaling.std[c], 2) * rows.windows.noise_of_mean() /
                  static_cast<double>(node.parents.size());
  node.root.conservativeResize(size, size + 1);
  node.root.col(size) = 2 * flattening * node.weights;
  return node;
}

FittedNode fit_node_network(const NodeProblem& problem, const FittedNode& before) {
  // Small weights into the units and large ones out of them make a smooth function.
  constexpr double kPrecisionInside = 3, kPrecisionOutside = 0.01, kFirstWeight = 0.3;
  const WeakRows& rows = problem.rows;
  const VectorXd rates = rows.rates.col(problem.variable);
  FittedNode node = before;
  if (!node.law) {
    node.parents = problem.parents.channels;
    const auto count = static_cast<int>(node.parents.size());
    node.law = std::make_shared<NodeNetwork>(rows.scaling.of_some(node.parents),
                                             rates.norm() / std::sqrt(rates.size()) + 1e-300);
    node.weights.setZero(NodeNetwork::size_for(count));
    Random random(rows.problem.seed, Purpose::kInitialStates, problem.variable);
    for (double& weight : node.weights.segment(count + 1, (count + 1) * NodeNetwork::kUnits))
      weight = kFirstWeight * random.normal();
  }
  const MatrixXd points = node.gathered(problem.states);
  const auto left_by = [&](const VectorXd& weights) -> VectorXd {
    return rates - rows.windows.means_of([&](Range own) {
      return node.law->values(weights, points.middleRows(own.first, own.count));
    });
  };
  VectorXd left = left_by(node.weights);
  VectorXd prior = VectorXd::Constant(node.weights.size(), kPrecisionOutside);
  const auto each = std::ssize(node.parents) + 1;
  prior.segment(each, each * NodeNetwork::kUnits).setConstant(kPrecisionInside);
  MatrixXd design;
  double variance = 0;
  double gain = 0;
  const auto cost = [&](const VectorXd& own, const VectorXd& weights) {
    return own.squaredNorm() / variance + prior.dot(weights.cwiseAbs2());
  };
  const auto expand = [&]() -> std::optional<NormalEquations> {
    design = rows.windows.means_of([&](Range own) {
      return node.law->regressors(node.weights, points.middleRows(own.first, own.count));
    });
    variance = left.squaredNorm() / rows.windows.independent() + 1e-300;
    NormalEquations here{product(design, design, Transposed::kLeft) / variance,
                         design.transpose() * left / variance - prior.cwiseProduct(node.weights)};
    here.curvature.diagonal() += prior;
    here.metric.setConstant(node.weights.size(), 1e-3 * rows.windows.independent() *
                                                     rates.squaredNorm() / left.squaredNorm());
    return here;
  };
  const auto try_step = [&](const VectorXd& step, const Cholesky& /*damped*/) {
    VectorXd own = left_by(node.weights + step);
    gain = cost(left, node.weights) - cost(own, node.weights + step);
    if (gain > 0) node.weights += step, left = std::move(own);
    return gain > 0;
  };
  double damping = before.law ? 1e-3 : 1;
  int stalls = 0;
  minimise({expand, try_step,
            [&](bool /*has_stepped*/) { return (stalls = gain < 1 ? stalls + 1 : 0) == 2; }},
           before.law ? 2 * kFewIterations : kMostIterations, Executor(),
           {.attempts = 8, .least = 1e-7, .rise = 4, .fall = 4}, &damping);
  node.root = root_of(design, left.squaredNorm() / static_cast<double>(left.size()) + 1e-300,
                      rows.windows, prior);
  return node;
}

}  // namespace nearflow
