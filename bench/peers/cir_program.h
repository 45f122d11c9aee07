// The command line and the output that the C++ and CUDA peers for `cir` share. They print moments in the form of
// sdegpu's JSON result.
//
// Usage: PROGRAM PATHS all|end|sweep
//   all    reports the moments after every step.
//   end    reports them only after the last step.
//   sweep  reports them after the last step, with PATHS paths at each point of a grid of kappa and sigma.
#pragma once
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <vector>

#include "cir.h"

enum class Mode { all, end, sweep };

struct Request {
  int64_t paths;
  Mode mode;

  // Returns the number of rows of SUMS sums. There is a row for each output time, or for each point of the sweep.
  int rows() const { return mode == Mode::all ? STEPS : mode == Mode::end ? 1 : KAPPAS * SIGMAS; }
};

// Reads the command line, or exits with the usage. A path's number must fit in one word of Philox's counter.
inline Request parseRequest(int argc, char** argv) {
  const double paths = argc == 3 ? atof(argv[1]) : 0;
  if (paths >= 2 && paths <= 4e9) {
    if (!strcmp(argv[2], "all")) return {int64_t(paths), Mode::all};
    if (!strcmp(argv[2], "end")) return {int64_t(paths), Mode::end};
    if (!strcmp(argv[2], "sweep")) return {int64_t(paths), Mode::sweep};
  }
  fprintf(stderr, "usage: %s PATHS all|end|sweep, with 2 to 4e9 paths\n", argv[0]);
  exit(2);
}

inline void printSeries(const char* name, const std::vector<double>& values, const char* suffix) {
  printf("\"%s\":[", name);
  for (size_t i = 0; i < values.size(); i++) printf("%s%.10g", i ? "," : "", values[i]);
  printf("]%s", suffix);
}

// Prints one observable's mean, variance and standard errors at each output, as JSON fields. `sums` points to the
// observable's first sum in the row of the first output.
inline void printMoments(const double* sums, int outputs, double shift, double paths) {
  std::vector<double> mean, meanError, variance, varianceError;
  for (int output = 0; output < outputs; output++) {
    const double* power = sums + output * SUMS;
    const double m = power[0] / paths, m2 = power[1] / paths;
    const double second = m2 - m * m;
    const double fourth = (power[3] - 4 * m * power[2]) / paths + 6 * m * m * m2 - 3 * m * m * m * m;
    mean.push_back(shift + m);
    meanError.push_back(sqrt(second / paths));
    variance.push_back(second * paths / (paths - 1));
    varianceError.push_back(sqrt(fmax(fourth - second * second, 0.0) / paths));
  }
  printSeries("mean", mean, ",");
  printSeries("meanError", meanError, ",");
  printSeries("variance", variance, ",");
  printSeries("varianceError", varianceError, "");
}

// Prints the JSON fields of one ensemble, which has evenly spaced outputs.
inline void printEnsemble(const double* sums, int outputs, int64_t paths) {
  std::vector<double> times;
  for (int output = 1; output <= outputs; output++) times.push_back(output * (STEPS / outputs) * DT);
  printf("\"paths\":%lld,", (long long)paths);
  printSeries("times", times, ",\"observables\":{\"lnP\":{");
  printMoments(sums, outputs, 0, paths);
  printf("},\"V\":{");
  printMoments(sums + POWERS, outputs, V0, paths);
  printf("}}");
}

// Prints the whole answer. `gpu` is the name of the GPU that computed it, if one did.
inline void printAnswer(const Request& request, const std::vector<double>& sums, double seconds,
                        const char* gpu = nullptr) {
  printf("{\"seconds\":%.6f,", seconds);
  if (gpu) printf("\"gpu\":\"%s\",", gpu);
  if (request.mode == Mode::sweep) {
    printf("\"sweep\":[");
    for (int point = 0; point < request.rows(); point++) {
      printf("%s{\"parameters\":{\"kappa\":%.10g,\"sigma\":%.10g},", point ? "," : "", sweptKappa(point / SIGMAS),
             sweptSigma(point % SIGMAS));
      printEnsemble(&sums[point * SUMS], 1, request.paths);
      printf("}");
    }
    printf("]");
  } else {
    printEnsemble(sums.data(), request.rows(), request.paths);
  }
  printf("}\n");
}
