// The statistics with which methods are compared across datasets (Demsar, 2006). Infinite values
// are ranked like any other.
#pragma once

#include <span>
#include <vector>

namespace nearflow {

/// From 1 for the lowest. Equal values share the mean of their ranks.
std::vector<double> ranks_of(std::span<const double> values);

struct TestResult {
  double statistic, p_value;
};

/// Friedman's, with a row of values for each dataset. It is corrected for ties.
TestResult friedman_test(const std::vector<std::vector<double>>& rows);

/// Wilcoxon's two-sided test of signed ranks, without the zeros. It is exact for up to 50
/// differences, and takes the normal approximation beyond.
TestResult wilcoxon_test(std::vector<double> differences);

/// Holm's, for so many tests at once.
std::vector<double> holm_adjusted(const std::vector<double>& p_values);

/// Nemenyi's, between mean ranks at the level of 5%.
double critical_difference(int methods, int datasets);

/// Half the width of Student's 95% interval for the mean of the values.
double margin_of_mean(std::span<const double> values);

}  // namespace nearflow
