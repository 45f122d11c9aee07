// A benchmark peer: Euler's scheme for the `cir` model in f32, as hand-written CUDA kernels. cir_program.h describes
// its command line and its output.
//
// States stay in registers from the first step to the last. Sums go from a thread's registers through a warp's shuffles
// to the block's shared memory in f32, and from there to global memory in f64, which needs compute capability 6.0.
#include <cuda_runtime.h>

#include <algorithm>
#include <chrono>

#include "cir_program.h"

constexpr int WARP = 32;
constexpr int THREADS = 256;
// A warp's reduction takes 40 shuffles, which is comparable to a step, so each thread shares it among several paths.
// This number and THREADS are conventional choices, and have not been tuned on a GPU.
constexpr int PATHS_PER_THREAD = 8;
// The paths of one launch, over all parameter sets. Their 4e9 steps take 0.4 s even at 1e10 steps a second, which is
// well below the 2 s after which Windows resets a device. A large GPU overlaps the launches of the two streams, so that
// it is not left partly idle while the last blocks of a launch finish.
constexpr int64_t PATHS_PER_LAUNCH = 1 << 22;
constexpr int STREAMS = 2;

static_assert(STEPS % 2 == 0, "One call of Philox serves two steps.");

#define CHECK(call) check(call, #call)

static void check(cudaError_t status, const char* call) {
  if (status == cudaSuccess) return;
  fprintf(stderr, "%s failed: %s\n", call, cudaGetErrorString(status));
  exit(1);
}

// A thread's part of one row of sums. It is indexed only in unrolled loops, which keeps it in registers.
struct ThreadSums {
  float value[SUMS] = {};

  __device__ __forceinline__ void addPath(float price, float variance) {
    addPowers(observedLogPrice(price), value[0], value[1], value[2], value[3]);
    addPowers(observedVariance(variance), value[4], value[5], value[6], value[7]);
  }

  // Adds the warp's totals to a row in shared memory, with one lane for each sum. The whole warp must call it.
  __device__ __forceinline__ void addWarpTotals(float* row) const {
    const int lane = threadIdx.x % WARP;
    float laneTotal = 0;
#pragma unroll
    for (int k = 0; k < SUMS; k++) {
      float total = value[k];
#pragma unroll
      for (int distance = WARP / 2; distance > 0; distance /= 2) total += __shfl_xor_sync(0xFFFFFFFF, total, distance);
      if (lane == k) laneTotal = total;
    }
    if (lane < SUMS) atomicAdd(row + lane, laneTotal);
  }
};

__device__ __forceinline__ void clearBlockSums(float* blockSums, int count) {
  for (int i = threadIdx.x; i < count; i += THREADS) blockSums[i] = 0;
  __syncthreads();
}

__device__ __forceinline__ void flushBlockSums(const float* blockSums, int count, double* sums) {
  __syncthreads();
  for (int i = threadIdx.x; i < count; i += THREADS) atomicAdd(sums + i, double(blockSums[i]));
}

// Runs the paths from `begin` up to `end` with the model's own parameters, and adds to the row of each output. A thread
// whose paths lie beyond `end` steps them all the same, because every lane must take part in the shuffles.
template <int OUTPUTS>
__global__ void __launch_bounds__(THREADS) ensembleKernel(uint32_t begin, uint32_t end, double* sums) {
  constexpr int STEPS_PER_OUTPUT = STEPS / OUTPUTS;
  __shared__ float blockSums[OUTPUTS * SUMS];
  clearBlockSums(blockSums, OUTPUTS * SUMS);
  const uint32_t firstPath = begin + (blockIdx.x * THREADS + threadIdx.x) * PATHS_PER_THREAD;
  float price[PATHS_PER_THREAD], variance[PATHS_PER_THREAD];
#pragma unroll
  for (int i = 0; i < PATHS_PER_THREAD; i++) price[i] = P0, variance[i] = V0;

  for (int n = 0; n < STEPS; n += 2) {
    Words words[PATHS_PER_THREAD];
#pragma unroll
    for (int i = 0; i < PATHS_PER_THREAD; i++) words[i] = philox(firstPath + i, n / 2);
#pragma unroll
    for (int half = 0; half < 2; half++) {
#pragma unroll
      for (int i = 0; i < PATHS_PER_THREAD; i++) {
        float priceNoise, varianceNoise;
        correlatedNormals(half ? words[i].c : words[i].a, half ? words[i].d : words[i].b, priceNoise, varianceNoise);
        eulerStep(price[i], variance[i], KAPPA, SIGMA, priceNoise, varianceNoise);
      }
      if ((n + half + 1) % STEPS_PER_OUTPUT != 0) continue;
      ThreadSums threadSums;
#pragma unroll
      for (int i = 0; i < PATHS_PER_THREAD; i++)
        if (firstPath + i < end) threadSums.addPath(price[i], variance[i]);
      threadSums.addWarpTotals(blockSums + (n + half) / STEPS_PER_OUTPUT * SUMS);
    }
  }
  flushBlockSums(blockSums, OUTPUTS * SUMS, sums);
}

// Runs the paths from `begin` up to `end` at every point of the sweep. `blockIdx.y` selects kappa. A thread follows one
// path for all the values of sigma, so it draws the noise only once for them.
__global__ void __launch_bounds__(THREADS) sweepKernel(uint32_t begin, uint32_t end, double* sums) {
  __shared__ float blockSums[SIGMAS * SUMS];
  clearBlockSums(blockSums, SIGMAS * SUMS);
  const uint32_t path = begin + blockIdx.x * THREADS + threadIdx.x;
  const float kappa = sweptKappa(blockIdx.y);
  float price[SIGMAS], variance[SIGMAS];
#pragma unroll
  for (int s = 0; s < SIGMAS; s++) price[s] = P0, variance[s] = V0;

  for (int n = 0; n < STEPS; n += 2) {
    const Words words = philox(path, n / 2);
#pragma unroll
    for (int half = 0; half < 2; half++) {
      float priceNoise, varianceNoise;
      correlatedNormals(half ? words.c : words.a, half ? words.d : words.b, priceNoise, varianceNoise);
#pragma unroll
      for (int s = 0; s < SIGMAS; s++)
        eulerStep(price[s], variance[s], kappa, sweptSigma(s), priceNoise, varianceNoise);
    }
  }
#pragma unroll
  for (int s = 0; s < SIGMAS; s++) {
    ThreadSums threadSums;
    if (path < end) threadSums.addPath(price[s], variance[s]);
    threadSums.addWarpTotals(blockSums + s * SUMS);
  }
  flushBlockSums(blockSums, SIGMAS * SUMS, sums + blockIdx.y * SIGMAS * SUMS);
}

// Queues all the paths of a request on the streams.
static void launchPaths(const Request& request, const cudaStream_t* streams, double* sums) {
  const bool isSweep = request.mode == Mode::sweep;
  const auto kernel = isSweep ? sweepKernel : request.mode == Mode::all ? ensembleKernel<STEPS> : ensembleKernel<1>;
  const int pathsPerBlock = isSweep ? THREADS : THREADS * PATHS_PER_THREAD;
  const int parameterSets = isSweep ? KAPPAS * SIGMAS : 1;
  const int64_t stride = PATHS_PER_LAUNCH / parameterSets / pathsPerBlock * pathsPerBlock;
  for (int64_t begin = 0; begin < request.paths; begin += stride) {
    const int64_t end = std::min(begin + stride, request.paths);
    const dim3 blocks((end - begin + pathsPerBlock - 1) / pathsPerBlock, isSweep ? KAPPAS : 1);
    kernel<<<blocks, THREADS, 0, streams[begin / stride % STREAMS]>>>(begin, end, sums);
    CHECK(cudaGetLastError());
  }
}

int main(int argc, char** argv) {
  const Request request = parseRequest(argc, argv);
  cudaDeviceProp device;
  CHECK(cudaGetDeviceProperties(&device, 0));
  std::vector<double> sums(request.rows() * SUMS);
  const size_t bytes = sums.size() * sizeof(double);
  double* deviceSums;
  CHECK(cudaMalloc(&deviceSums, bytes));
  CHECK(cudaMemset(deviceSums, 0, bytes));
  cudaStream_t streams[STREAMS];
  for (cudaStream_t& stream : streams) CHECK(cudaStreamCreate(&stream));
  CHECK(cudaDeviceSynchronize());

  const auto start = std::chrono::steady_clock::now();
  launchPaths(request, streams, deviceSums);
  CHECK(cudaDeviceSynchronize());
  CHECK(cudaMemcpy(sums.data(), deviceSums, bytes, cudaMemcpyDeviceToHost));
  const std::chrono::duration<double> seconds = std::chrono::steady_clock::now() - start;

  for (cudaStream_t stream : streams) CHECK(cudaStreamDestroy(stream));
  CHECK(cudaFree(deviceSums));
  printAnswer(request, sums, seconds.count(), device.name);
}
