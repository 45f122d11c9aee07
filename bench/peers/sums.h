// Prints a C++ peer's means and standard errors in the form of sdegpu's JSON result.
#include <cmath>
#include <cstdio>
#include <vector>

// `sums` and `squares` hold the sums over paths of the observable and of its square, for each of the `times`.
inline void print_answer(const char* name, long paths, double seconds, const std::vector<double>& times,
                         const double* sums, const double* squares) {
  const auto print_list = [&](auto entry) {
    for (size_t i = 0; i < times.size(); i++) std::printf("%s%.10g", i ? ", " : "", entry(i));
  };
  std::printf("{\"paths\": %ld, \"seconds\": %g, \"times\": [", paths, seconds);
  print_list([&](size_t i) { return times[i]; });
  std::printf("], \"observables\": {\"%s\": {\"mean\": [", name);
  print_list([&](size_t i) { return sums[i] / paths; });
  std::printf("], \"meanError\": [");
  print_list([&](size_t i) {
    return std::sqrt(std::fmax(squares[i] / paths - std::pow(sums[i] / paths, 2), 0) / paths);
  });
  std::printf("]}}}\n");
}
