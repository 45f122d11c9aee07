// The arithmetic of Euler's scheme for the `cir` model in f32. The C++ peer (euler.cpp) and the CUDA peer (euler.cu)
// both use it, so they compute the same paths, and a machine without a GPU can still check it.
#pragma once
#include <cmath>
#include <cstdint>

#ifdef __CUDACC__
#define KERNEL_INLINE __host__ __device__ __forceinline__
#else
#define KERNEL_INLINE inline __attribute__((always_inline))
#endif

constexpr float ALPHA = 0.1f, KAPPA = 0.29368f, THETA = 0.07935f, SIGMA = 0.11425f, RHO = -0.2f, P0 = 1, V0 = 0.1f;
constexpr int STEPS = 1000;
constexpr double DT = 0.01;
constexpr uint32_t SEED = 1;

// The grid of the sweep, in which sigma varies fastest. It must be the same as CIR_GRID in ../sweep-jobs.ts.
constexpr int KAPPAS = 30, SIGMAS = 30;
KERNEL_INLINE double sweptKappa(int index) { return 0.21 + 0.01 * index; }
KERNEL_INLINE double sweptSigma(int index) { return 0.034 + 0.004 * index; }

// Four random words, which are enough for two steps.
struct Words {
  uint32_t a, b, c, d;
};

// Returns Philox4x32-10 of the counter (path, draw). No parameter enters it, so a sweep runs on common noise.
KERNEL_INLINE Words philox(uint32_t path, uint32_t draw) {
  uint32_t a = path, b = draw, c = 0, d = 0, key0 = SEED, key1 = 0;
#if defined(__CUDA_ARCH__)
#pragma unroll
#elif !defined(__CUDACC__)
#pragma GCC unroll 10
#endif
  for (int round = 0; round < 10; round++) {
    const uint64_t p = uint64_t{0xD2511F53} * a, q = uint64_t{0xCD9E8D57} * c;
    a = uint32_t(q >> 32) ^ b ^ key0;
    b = uint32_t(q);
    c = uint32_t(p >> 32) ^ d ^ key1;
    d = uint32_t(p);
    key0 += 0x9E3779B9;
    key1 += 0xBB67AE85;
  }
  return {a, b, c, d};
}

// Maps the top 23 bits of a word to a number strictly between 0 and 1.
KERNEL_INLINE float uniform(uint32_t bits) { return (float(int32_t(bits >> 9)) + 0.5f) * 0x1p-23f; }

// Converts two words to the standard normals of one step, with the correlation RHO, by the Box-Muller transform.
KERNEL_INLINE void correlatedNormals(uint32_t radiusBits, uint32_t angleBits, float& priceNoise, float& varianceNoise) {
  // CUDA's fast logarithm has an absolute error of up to 2^-21.41 near 1, so its sign there cannot be relied on.
  const float radius = sqrtf(2 * fabsf(logf(uniform(radiusBits))));
  const float angle = float(2 * M_PI) * (uniform(angleBits) - 0.5f);
  // The sine is written as a shifted cosine, because GCC fuses sinf and cosf into a call that it cannot vectorise.
  const float first = radius * cosf(angle), second = radius * cosf(angle - float(M_PI / 2));
  priceNoise = first;
  varianceNoise = RHO * first + sqrtf(1 - RHO * RHO) * second;
}

KERNEL_INLINE void eulerStep(float& price, float& variance, float kappa, float sigma, float priceNoise,
                             float varianceNoise) {
  const float dt = DT, v = variance, volatility = sqrtf((v > 0 ? v : 0) * dt);
  price += price * (ALPHA * dt + volatility * priceNoise);
  variance = v + kappa * dt * (THETA - v) + sigma * volatility * varianceNoise;
}

// Each result needs the sums over paths of the first four powers of log(price), and then those of variance - V0. The
// shift by V0 keeps the sums from cancelling when the central moments are formed.
constexpr int POWERS = 4, SUMS = 2 * POWERS;
KERNEL_INLINE float observedLogPrice(float price) { return logf(price); }
KERNEL_INLINE float observedVariance(float variance) { return variance - V0; }

KERNEL_INLINE void addPowers(float x, float& first, float& second, float& third, float& fourth) {
  const float square = x * x;
  first += x, second += square, third += square * x, fourth += square * square;
}
