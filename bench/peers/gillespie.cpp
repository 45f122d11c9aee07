// A benchmark peer: Gillespie's direct method for test/cases/reaction-birth-death.yaml, on all cores. It prints the
// mean population at t = 0, 1, ..., 50.
//
// Usage: gillespie PATHS
#include <omp.h>

#include <cstdlib>
#include <numeric>
#include <random>

#include "sums.h"

constexpr int OUTPUTS = 51;
constexpr double BIRTH = 0.1, DEATH = 0.11;

int main(int, char** argv) {
  const long paths = std::atof(argv[1]);
  double sums[OUTPUTS] = {}, squares[OUTPUTS] = {};
  const double start = omp_get_wtime();
#pragma omp parallel reduction(+ : sums, squares)
  {
    std::mt19937_64 generator(1 + omp_get_thread_num());
    const auto uniform = [&] { return (long(generator() >> 11) + 0.5) * 0x1p-53; };
#pragma omp for
    for (long path = 0; path < paths; path++) {
      double x = 100, t = 0;
      for (int output = 0; output < OUTPUTS;) {
        const double birthRate = BIRTH * x, totalRate = birthRate + DEATH * x;
        // Advance to the next reaction, or past the end if the population has died out. The outputs before that time
        // see the current population.
        t = totalRate > 0 ? t - std::log(uniform()) / totalRate : OUTPUTS;
        for (; output < OUTPUTS && output < t; output++) sums[output] += x, squares[output] += x * x;
        x += uniform() * totalRate < birthRate ? 1 : -1;
      }
    }
  }
  std::vector<double> times(OUTPUTS);
  std::iota(times.begin(), times.end(), 0);
  print_answer("X", paths, omp_get_wtime() - start, times, sums, squares);
}
