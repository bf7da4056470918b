// Values and derivatives of terms, on columns of points.
#include "discovery/term.hpp"

#include <fmt/format.h>
#include <algorithm>

#include "core/vectorised.hpp"

namespace nearflow {

/// to += scale times all factors but the one at `skipped`
NEARFLOW_VECTORISED static void add_product(const MatrixView& points,
                                            const std::vector<int>& factors, int skipped,
                                            double scale, double* __restrict to) {
  const double* columns[3] = {};
  int count = 0;
  for (int k = 0; k < std::ssize(factors); ++k) {
    if (k != skipped && count++ < 3) columns[count - 1] = points.col(factors[k]).data();
  }
  const auto [a, b, c] = columns;
  const Eigen::Index rows = points.rows();
  // Most terms are short, and take one pass.
  for (Eigen::Index i = 0; i < rows && count == 0; ++i) to[i] += scale;
  for (Eigen::Index i = 0; i < rows && count == 1; ++i) to[i] += scale * a[i];
  for (Eigen::Index i = 0; i < rows && count == 2; ++i) to[i] += scale * a[i] * b[i];
  for (Eigen::Index i = 0; i < rows && count == 3; ++i) to[i] += scale * a[i] * b[i] * c[i];
  if (count <= 3) return;
  Eigen::ArrayXd product = Eigen::ArrayXd::Constant(rows, scale);
  for (int k = 0; k < std::ssize(factors); ++k) {
    if (k != skipped) product *= points.col(factors[k]).array();
  }
  Eigen::ArrayXd::Map(to, rows) += product;
}

Term Term::monomial(std::vector<int> factors, const std::vector<std::string>& channels, int rank) {
  std::vector<std::string> parts;
  for (auto factor = factors.begin(); factor != factors.end();) {
    const auto power = std::ranges::count(factors, *factor);
    parts.push_back(channels[*factor] + (power > 1 ? fmt::format("^{}", power) : ""));
    factor += power;
  }
  return {
      parts.empty() ? "1" : fmt::format("{}", fmt::join(parts, "*")), std::move(factors), {}, rank};
}

void Term::add_to(double factor, const MatrixView& points, double* values,
                  Law::Block jacobian) const {
  if (expression.empty()) {
    add_product(points, factors, -1, factor, values);
    for (int k = 0; k < std::ssize(factors); ++k) {
      if (factors[k] < jacobian.cols())
        add_product(points, factors, k, factor, jacobian.col(factors[k]).data());
    }
    return;
  }
  Eigen::MatrixXd own = Eigen::MatrixXd::Zero(points.rows(), 1 + jacobian.cols());
  std::vector<const double*> columns(points.cols());
  std::vector<double*> derivatives(jacobian.cols() > 0 ? points.cols() : 0);
  for (int c = 0; c < points.cols(); ++c) columns[c] = points.col(c).data();
  for (int c = 0; c < jacobian.cols(); ++c) derivatives[c] = own.col(1 + c).data();
  differentiate(expression, columns, static_cast<int>(points.rows()), own.data(), derivatives);
  Eigen::VectorXd::Map(values, points.rows()) += factor * own.col(0);
  jacobian += factor * own.rightCols(jacobian.cols());
}

std::vector<int> Term::channels() const {
  std::vector<int> read = factors;
  for (const int c : variables_of(expression)) read.insert(read.end(), 2, c);
  return read;
}

Eigen::MatrixXd values_of(std::span<const Term> terms, const MatrixView& points) {
  Eigen::MatrixXd all = Eigen::MatrixXd::Zero(points.rows(), std::ssize(terms));
  for (int k = 0; k < all.cols(); ++k)
    terms[k].add_to(1, points, all.col(k).data(), all.leftCols(0));
  return all;
}

std::string bracketed(std::string text) {
  std::erase_if(text, [](char c) { return c == ' ' || c == '\t' || c == '\r' || c == '\n'; });
  int depth = 0;
  for (const char c : text) {
    depth += (c == '(' || c == '[' ? 1 : 0) - (c == ')' || c == ']' ? 1 : 0);
    if (depth == 0 && (c == '+' || c == '-')) return fmt::format("({})", text);
  }
  return text;
}

}  // namespace nearflow
