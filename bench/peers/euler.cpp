// A benchmark peer: Euler's scheme for the `cir` model in f32, vectorised across paths and threaded across blocks of
// paths. It prints the moments in the form of sdegpu's JSON result.
//
// Usage: euler PATHS all|end (`all` reports the moments after every step, and `end` only after the last.)
#include <algorithm>
#include <chrono>
#include <cmath>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <vector>

constexpr float ALPHA = 0.1f, KAPPA = 0.29368f, THETA = 0.07935f, SIGMA = 0.11425f, RHO = -0.2f, V0 = 0.1f;
constexpr int STEPS = 1000;
constexpr double DT = 0.01;
constexpr int BLOCK = 512;  // The paths that step together. Their arrays fit in the L1 cache.
constexpr uint32_t SEED = 1;

// The sums over paths of the first four powers of (value - shift).
struct Sums {
  double power[4] = {};
};

// The states of a block of paths, with enough random numbers for two steps.
struct Block {
  alignas(64) float price[BLOCK], variance[BLOCK], normal[4][BLOCK];
  alignas(64) uint32_t bits[4][BLOCK];
};

// Fills `block.bits` with four random words for each path, by Philox4x32-10 with the counter (path, draw).
static void philox(Block& block, uint32_t firstPath, uint32_t draw) {
#pragma omp simd
  for (int i = 0; i < BLOCK; i++) {
    uint32_t a = firstPath + i, b = draw, c = 0, d = 0, key0 = SEED, key1 = 0;
#pragma GCC unroll 10
    for (int round = 0; round < 10; round++) {
      const uint64_t p = uint64_t{0xD2511F53} * a, q = uint64_t{0xCD9E8D57} * c;
      a = uint32_t(q >> 32) ^ b ^ key0;
      b = uint32_t(q);
      c = uint32_t(p >> 32) ^ d ^ key1;
      d = uint32_t(p);
      key0 += 0x9E3779B9;
      key1 += 0xBB67AE85;
    }
    block.bits[0][i] = a, block.bits[1][i] = b, block.bits[2][i] = c, block.bits[3][i] = d;
  }
}

// Maps the top 23 bits of a word to a number strictly between 0 and 1.
static inline float uniform(uint32_t bits) { return (float(int32_t(bits >> 9)) + 0.5f) * 0x1p-23f; }

// Converts rows `pair` and `pair + 1` of the bits to normals by the Box-Muller transform. The sine is written as a
// shifted cosine, because GCC fuses sinf and cosf into a call that it cannot vectorise.
static void normals(Block& block, int pair) {
#pragma omp simd
  for (int i = 0; i < BLOCK; i++) {
    const float radius = sqrtf(-2 * logf(uniform(block.bits[pair][i])));
    const float angle = float(2 * M_PI) * (uniform(block.bits[pair + 1][i]) - 0.5f);
    block.normal[pair][i] = radius * cosf(angle);
    block.normal[pair + 1][i] = radius * cosf(angle - float(M_PI / 2));
  }
}

// Takes one Euler step with the normals in rows `pair` and `pair + 1`.
static void step(Block& block, int pair) {
  const float dt = DT, rhoComplement = sqrtf(1 - RHO * RHO);
#pragma omp simd
  for (int i = 0; i < BLOCK; i++) {
    const float v = block.variance[i], volatility = sqrtf((v > 0 ? v : 0) * dt);
    const float z1 = block.normal[pair][i], z2 = RHO * z1 + rhoComplement * block.normal[pair + 1][i];
    block.price[i] += block.price[i] * (ALPHA * dt + volatility * z1);
    block.variance[i] = v + KAPPA * (THETA - v) * dt + SIGMA * volatility * z2;
  }
}

// Adds the powers of an observable, over the first `count` paths of a block, to `sums`.
template <class Observable>
static void accumulate(Sums& sums, int count, Observable observable) {
  float s1 = 0, s2 = 0, s3 = 0, s4 = 0;
#pragma omp simd reduction(+ : s1, s2, s3, s4)
  for (int i = 0; i < count; i++) {
    const float x = observable(i), square = x * x;
    s1 += x, s2 += square, s3 += square * x, s4 += square * square;
  }
  sums.power[0] += s1, sums.power[1] += s2, sums.power[2] += s3, sums.power[3] += s4;
}

static void printSeries(const char* name, const std::vector<double>& values, const char* suffix) {
  printf("\"%s\":[", name);
  for (size_t i = 0; i < values.size(); i++) printf("%s%.10g", i ? "," : "", values[i]);
  printf("]%s", suffix);
}

// Prints the mean, the variance and their standard errors at each output, as JSON fields.
static void printMoments(const std::vector<Sums>& outputs, double shift, double paths) {
  std::vector<double> mean, meanError, variance, varianceError;
  for (const Sums& sums : outputs) {
    const double m = sums.power[0] / paths, m2 = sums.power[1] / paths;
    const double second = m2 - m * m;
    const double fourth = (sums.power[3] - 4 * m * sums.power[2]) / paths + 6 * m * m * m2 - 3 * m * m * m * m;
    mean.push_back(shift + m);
    meanError.push_back(sqrt(second / paths));
    variance.push_back(second * paths / (paths - 1));
    varianceError.push_back(sqrt((fourth - second * second) / paths));
  }
  printSeries("mean", mean, ",");
  printSeries("meanError", meanError, ",");
  printSeries("variance", variance, ",");
  printSeries("varianceError", varianceError, "");
}

int main(int argc, char** argv) {
  const double requestedPaths = argc == 3 ? atof(argv[1]) : 0;
  if (!(requestedPaths >= 2 && requestedPaths <= 4e9) || (strcmp(argv[2], "all") && strcmp(argv[2], "end"))) {
    fprintf(stderr, "usage: euler PATHS all|end, with 2 to 4e9 paths\n");
    return 2;
  }
  const auto start = std::chrono::steady_clock::now();
  const int64_t paths = requestedPaths;
  const int stepsPerOutput = strcmp(argv[2], "all") ? STEPS : 1, outputs = STEPS / stepsPerOutput;
  std::vector<Sums> logPrice(outputs), variance(outputs);

#pragma omp parallel
  {
    std::vector<Sums> threadLogPrice(outputs), threadVariance(outputs);
    Block block;
#pragma omp for schedule(dynamic, 4)
    for (int64_t first = 0; first < paths; first += BLOCK) {
      const int count = std::min<int64_t>(BLOCK, paths - first);
      std::fill_n(block.price, BLOCK, 1.0f);
      std::fill_n(block.variance, BLOCK, V0);
      for (int n = 0; n < STEPS; n++) {
        const int pair = 2 * (n % 2);  // one Philox call serves two steps
        if (pair == 0) philox(block, first, n / 2);
        normals(block, pair);
        step(block, pair);
        if ((n + 1) % stepsPerOutput) continue;
        accumulate(threadLogPrice[n / stepsPerOutput], count, [&](int i) { return logf(block.price[i]); });
        accumulate(threadVariance[n / stepsPerOutput], count, [&](int i) { return block.variance[i] - V0; });
      }
    }
#pragma omp critical
    for (int output = 0; output < outputs; output++) {
      for (int k = 0; k < 4; k++) {
        logPrice[output].power[k] += threadLogPrice[output].power[k];
        variance[output].power[k] += threadVariance[output].power[k];
      }
    }
  }

  const std::chrono::duration<double> seconds = std::chrono::steady_clock::now() - start;
  std::vector<double> times;
  for (int output = 1; output <= outputs; output++) times.push_back(output * stepsPerOutput * DT);
  printf("{\"paths\":%lld,\"seconds\":%.6f,", (long long)paths, seconds.count());
  printSeries("times", times, ",\"observables\":{\"lnP\":{");
  printMoments(logPrice, 0, paths);
  printf("},\"V\":{");
  printMoments(variance, V0, paths);
  printf("}}}\n");
}
