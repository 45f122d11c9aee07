/**
 * The `bridges` family: Brownian bridges and their generalisations, dX = alpha (pin - X) / (T - t) dt + sigma dW, or
 * their exponentials. The drift forces X to the value `pin` at time T, and is singular there.
 */
import { fromChance } from '../oracle/answer.js';
import { twoDigits } from '../random.js';
import { normalAnswer } from './variables.js';

export function bridges(random, time) {
  const { start, span, outputs } = time;
  const [alpha, T] = [random.pick(1, 1, 1, 2, 0.75), time.at(random.pick(1, 1, 1.001, 1.05))];
  const isPrice = random.chance(0.3);
  const parameters = {
    x0: random.pick(0, 0.3),
    pin: random.pick(0, 0.2, -0.5),
    sigma: twoDigits(Math.sqrt(time.rate(0.1, 0.8))),
  };
  const drift = `${alpha === 1 ? '' : `${alpha}*`}(pin - ${isPrice ? 'log(X)' : 'X'})/(${T} - t)`;
  const model = {
    parameters,
    initial: { X: isPrice ? 'exp(x0)' : 'x0' },
    equations: [isPrice ? `dX = X*((${drift} + sigma^2/2)*dt + sigma*dW)` : `dX = ${drift}*dt + sigma*dW`],
  };
  const toState = isPrice ? Math.exp : (x) => x;

  const stateAnswers = ({ x0, pin, sigma }) =>
    outputs.map((t) => {
      const remaining = (T - t) / (T - start);
      const variance = (sigma ** 2 * (T - start) * (remaining - remaining ** (2 * alpha))) / (2 * alpha - 1);
      return normalAnswer(pin + (x0 - pin) * remaining ** alpha, variance, toState);
    });
  const observables = [{ text: 'X', answers: stateAnswers }];
  // The probability that a Brownian bridge crosses a threshold is known, but only over its full length.
  if (alpha === 1 && T === outputs.at(-1) && !isPrice) {
    const crossing = ({ x0, pin, sigma }) =>
      fromChance(Math.exp((-2 * (0.5 - x0) * (0.5 - pin)) / (sigma ** 2 * span)));
    observables.push({
      text: 'highest(X) > 0.5',
      answers: (p) => outputs.map((t) => (t < T ? undefined : crossing(p))),
    });
  }
  return { model, observables };
}
