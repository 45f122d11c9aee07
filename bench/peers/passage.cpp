// A benchmark peer: Euler's scheme for the waiting time of test/cases/event-decision.yaml, on all cores. It measures
// the time, capped at 1, for dX = dt + dW to leave the interval (0, 2) from X = 1.
//
// Usage: passage PATHS STEP
#include <omp.h>

#include <cstdlib>
#include <random>

#include "sums.h"

int main(int, char** argv) {
  const long paths = std::atof(argv[1]);
  const double step = std::atof(argv[2]);
  const long steps = std::lround(1 / step);
  double sum = 0, sumOfSquares = 0;
  const double start = omp_get_wtime();
#pragma omp parallel reduction(+ : sum, sumOfSquares)
  {
    std::mt19937_64 generator(1 + omp_get_thread_num());
    std::normal_distribution<double> increment(step, std::sqrt(step));
#pragma omp for
    for (long path = 0; path < paths; path++) {
      long taken = 0;
      for (double x = 1; taken < steps && x > 0 && x < 2; taken++) x += increment(generator);
      const double wait = taken * step;
      sum += wait, sumOfSquares += wait * wait;
    }
  }
  print_answer("wait", paths, omp_get_wtime() - start, {1}, &sum, &sumOfSquares);
}
