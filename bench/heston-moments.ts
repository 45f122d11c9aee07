/** Exact moments of the bundled Heston models, `cir` and `heston-call`, as functions of their parameters. */
import type { Expected } from './answers.js';
import { HESTON_CALL } from './error-jobs.js';
import type { ParameterSet } from './job.js';

/** The parameters in models/cir.yaml and models/heston-call.yaml that the moments depend on. */
const CIR = { V0: 0.1, alpha: 0.1, kappa: 0.29368, theta: 0.07935, sigma: 0.11425 };
const CALL = { S0: 100, r: 0.03, V0: 0.04, kappa: 2, theta: 0.04, sigma: 0.5 };

/**
 * Returns the mean and the variance of V, where dV = κ(θ - V) dt + σ √V dW. V(t) is c times a noncentral chi-square
 * variable, with c = σ²(1 - e^(-κt))/(4κ). Its n-th cumulant is (2c)^(n-1) (n - 1)! (θ(1 - e^(-κt)) + n V0 e^(-κt)).
 */
function varianceProcessMoments({ V0, kappa, theta, sigma }: ParameterSet, time: number): Expected[] {
  const decay = Math.exp(-kappa * time);
  const twiceC = (sigma ** 2 * (1 - decay)) / (2 * kappa);
  const weight = (n: number): number => theta * (1 - decay) + n * V0 * decay;
  const [mean, variance, fourthCumulant] = [weight(1), twiceC * weight(2), 6 * twiceC ** 3 * weight(4)];
  return [
    { of: 'mean', observable: 'V', time, value: mean, spread: Math.sqrt(variance) },
    { of: 'variance', observable: 'V', time, value: variance, spread: Math.sqrt(fourthCumulant + 2 * variance ** 2) },
  ];
}

/**
 * Returns moments of `cir` at its end time, with an allowance for the bias of Euler steps of h = 0.01. Those steps move
 * the moments of V by less than κh of their size, and the mean of lnP by h ∫ (α E[V] - α²/2 - 3 E[V²]/4) dt, which is
 * below 1e-3 in size while E[V²] is below 0.017.
 */
export function cirEulerMoments(set: ParameterSet): Expected[] {
  const parameters = { ...CIR, ...set };
  const { V0, alpha, kappa, theta } = parameters;
  const [time, step] = [10, 0.01];
  const integratedVariance = theta * time + ((V0 - theta) * (1 - Math.exp(-kappa * time))) / kappa;
  return [
    { of: 'mean', observable: 'lnP', time, value: alpha * time - integratedVariance / 2, bias: 1e-3 },
    ...varianceProcessMoments(parameters, time).map((moment) => ({ ...moment, bias: kappa * step * moment.value })),
  ];
}

/**
 * Returns moments of `heston-call` at its end time, and the price too if the parameters are the model's own. The
 * model's method, `qe`, keeps the mean and the variance of V at any step. The allowance for the bias of S and of the
 * price is a heuristic: it is a hundredth of S0 times the step.
 */
export function hestonCallMoments(set: ParameterSet, step: number): Expected[] {
  const parameters = { ...CALL, ...set };
  const { S0, r } = parameters;
  const bias = 0.01 * S0 * step;
  const isUnchanged = Object.entries(CALL).every(([name, value]) => value === (set[name] ?? value));
  return [
    { of: 'mean', observable: 'S', time: 1, value: S0 * Math.exp(r), bias },
    ...varianceProcessMoments(parameters, 1),
    ...(isUnchanged ? [{ ...HESTON_CALL, bias }] : []),
  ];
}
