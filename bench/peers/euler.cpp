// A benchmark peer: Euler's scheme for the `cir` model in f32, vectorised across paths and threaded across blocks of
// paths. cir_program.h describes its command line and its output.
#include <algorithm>
#include <chrono>

#include "cir_program.h"

constexpr int BLOCK = 512;  // The paths that step together. Their arrays for one parameter set fit in the L1 cache.

// The states of a block of paths for one parameter set.
struct States {
  alignas(64) float price[BLOCK], variance[BLOCK];

  States() {
    std::fill_n(price, BLOCK, P0);
    std::fill_n(variance, BLOCK, V0);
  }
};

// The normals of a block of paths for the current step, and the random words for two steps.
struct Noise {
  alignas(64) float price[BLOCK], variance[BLOCK];
  alignas(64) uint32_t bits[4][BLOCK];
};

// Draws the normals of step `n`. The steps must come in order, because an odd step uses words from the one before.
static void draw(Noise& noise, uint32_t firstPath, int n) {
  const int pair = 2 * (n % 2);
  if (pair == 0) {
#pragma GCC ivdep
    for (int i = 0; i < BLOCK; i++) {
      const Words words = philox(firstPath + i, n / 2);
      noise.bits[0][i] = words.a, noise.bits[1][i] = words.b, noise.bits[2][i] = words.c, noise.bits[3][i] = words.d;
    }
  }
#pragma omp simd
  for (int i = 0; i < BLOCK; i++)
    correlatedNormals(noise.bits[pair][i], noise.bits[pair + 1][i], noise.price[i], noise.variance[i]);
}

static void step(States& states, const Noise& noise, float kappa, float sigma) {
#pragma omp simd
  for (int i = 0; i < BLOCK; i++)
    eulerStep(states.price[i], states.variance[i], kappa, sigma, noise.price[i], noise.variance[i]);
}

// Adds the powers of an observable, over the first `count` paths of a block, to `sums`.
template <class Observable>
static void accumulate(double* sums, int count, Observable observable) {
  float s1 = 0, s2 = 0, s3 = 0, s4 = 0;
#pragma omp simd reduction(+ : s1, s2, s3, s4)
  for (int i = 0; i < count; i++) addPowers(observable(i), s1, s2, s3, s4);
  sums[0] += s1, sums[1] += s2, sums[2] += s3, sums[3] += s4;
}

static void observe(double* row, const States& states, int count) {
  accumulate(row, count, [&](int i) { return observedLogPrice(states.price[i]); });
  accumulate(row + POWERS, count, [&](int i) { return observedVariance(states.variance[i]); });
}

// Runs a block of paths with the model's own parameters, and adds to the row of each output.
static void runBlock(double* sums, uint32_t firstPath, int count, int outputs) {
  const int stepsPerOutput = STEPS / outputs;
  States states;
  Noise noise;
  for (int n = 0; n < STEPS; n++) {
    draw(noise, firstPath, n);
    step(states, noise, KAPPA, SIGMA);
    if ((n + 1) % stepsPerOutput == 0) observe(sums + n / stepsPerOutput * SUMS, states, count);
  }
}

// Runs a block of paths at every point of the sweep. The noise is drawn once for all the values of sigma.
static void sweepBlock(double* sums, uint32_t firstPath, int count) {
  Noise noise;
  for (int k = 0; k < KAPPAS; k++) {
    std::vector<States> states(SIGMAS);
    for (int n = 0; n < STEPS; n++) {
      draw(noise, firstPath, n);
      for (int s = 0; s < SIGMAS; s++) step(states[s], noise, sweptKappa(k), sweptSigma(s));
    }
    for (int s = 0; s < SIGMAS; s++) observe(sums + (k * SIGMAS + s) * SUMS, states[s], count);
  }
}

int main(int argc, char** argv) {
  const Request request = parseRequest(argc, argv);
  const auto start = std::chrono::steady_clock::now();
  std::vector<double> sums(request.rows() * SUMS);

#pragma omp parallel
  {
    std::vector<double> threadSums(sums.size());
#pragma omp for schedule(dynamic)
    for (int64_t first = 0; first < request.paths; first += BLOCK) {
      const int count = std::min<int64_t>(BLOCK, request.paths - first);
      if (request.mode == Mode::sweep) sweepBlock(threadSums.data(), first, count);
      else runBlock(threadSums.data(), first, count, request.rows());
    }
#pragma omp critical
    for (size_t i = 0; i < sums.size(); i++) sums[i] += threadSums[i];
  }

  const std::chrono::duration<double> seconds = std::chrono::steady_clock::now() - start;
  printAnswer(request, sums, seconds.count());
}
