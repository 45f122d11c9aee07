// Euler for the `cir` model in f32, vectorised across paths and threaded across blocks of paths.
// Usage: euler PATHS all|end    (moments at every step, or at the last only)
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
constexpr int BLOCK = 512;  // paths that step together; their arrays stay in the first cache
constexpr uint32_t SEED = 1;

// Sums of the first four powers about a shift.
struct Sums {
  double power[4] = {};
};

struct Block {
  alignas(64) float price[BLOCK], variance[BLOCK], normal[4][BLOCK];
  alignas(64) uint32_t bits[4][BLOCK];
};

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

static inline float uniform(uint32_t bits) { return (float(int32_t(bits >> 9)) + 0.5f) * 0x1p-23f; }

// Box-Muller. The sine is a shifted cosine because GCC fuses sinf and cosf into a call that it cannot vectorise.
static void normals(Block& block, int pair) {
#pragma omp simd
  for (int i = 0; i < BLOCK; i++) {
    const float radius = sqrtf(-2 * logf(uniform(block.bits[pair][i])));
    const float angle = float(2 * M_PI) * (uniform(block.bits[pair + 1][i]) - 0.5f);
    block.normal[pair][i] = radius * cosf(angle);
    block.normal[pair + 1][i] = radius * cosf(angle - float(M_PI / 2));
  }
}

static void step(Block& block, int pair) {
  const float dt = DT, across = sqrtf(1 - RHO * RHO);
#pragma omp simd
  for (int i = 0; i < BLOCK; i++) {
    const float v = block.variance[i], spread = sqrtf((v > 0 ? v : 0) * dt);
    const float z1 = block.normal[pair][i], z2 = RHO * z1 + across * block.normal[pair + 1][i];
    block.price[i] += block.price[i] * (ALPHA * dt + spread * z1);
    block.variance[i] = v + KAPPA * (THETA - v) * dt + SIGMA * spread * z2;
  }
}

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

static void printSeries(const char* name, const std::vector<double>& values, const char* after) {
  printf("\"%s\":[", name);
  for (size_t i = 0; i < values.size(); i++) printf("%s%.10g", i ? "," : "", values[i]);
  printf("]%s", after);
}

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
  const double asked = argc == 3 ? atof(argv[1]) : 0;
  if (!(asked >= 2 && asked <= 4e9) || (strcmp(argv[2], "all") && strcmp(argv[2], "end"))) {
    fprintf(stderr, "usage: euler PATHS all|end, with 2 to 4e9 paths\n");
    return 2;
  }
  const auto start = std::chrono::steady_clock::now();
  const int64_t paths = asked;
  const int stride = strcmp(argv[2], "all") ? STEPS : 1, outputs = STEPS / stride;
  std::vector<Sums> logPrice(outputs), variance(outputs);

#pragma omp parallel
  {
    std::vector<Sums> ownLogPrice(outputs), ownVariance(outputs);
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
        if ((n + 1) % stride) continue;
        accumulate(ownLogPrice[n / stride], count, [&](int i) { return logf(block.price[i]); });
        accumulate(ownVariance[n / stride], count, [&](int i) { return block.variance[i] - V0; });
      }
    }
#pragma omp critical
    for (int at = 0; at < outputs; at++) {
      for (int k = 0; k < 4; k++) {
        logPrice[at].power[k] += ownLogPrice[at].power[k];
        variance[at].power[k] += ownVariance[at].power[k];
      }
    }
  }

  const std::chrono::duration<double> seconds = std::chrono::steady_clock::now() - start;
  std::vector<double> times;
  for (int at = 1; at <= outputs; at++) times.push_back(at * stride * DT);
  printf("{\"paths\":%lld,\"seconds\":%.6f,", (long long)paths, seconds.count());
  printSeries("times", times, ",\"observables\":{\"lnP\":{");
  printMoments(logPrice, 0, paths);
  printf("},\"V\":{");
  printMoments(variance, V0, paths);
  printf("}}}\n");
}
