// Prices `heston-call` on Sobol points several times in one process, each time at another spot price. It prints the
// results as a sweep, with the median seconds of a call. A first call warms the process up, and is left out.
//
// Usage: node bench/repeated-price.js prepare|simulate PATHS STEP S0...
import { readFileSync } from 'node:fs';
import * as sdegpu from 'sdegpu';

const [call, ...numbers] = process.argv.slice(2);
const [paths, step, ...spots] = numbers.map(Number);
const model = sdegpu.parseModel(readFileSync('models/heston-call.yaml', 'utf8'));
const options = { paths, sampling: 'sobol', step };

const ranges = { S0: [Math.min(...spots), Math.max(...spots)] };
const prepared = call === 'prepare' ? await sdegpu.prepare(model, { ...options, ranges }) : undefined;
const price = (set) => (prepared ? prepared.run({ set }) : sdegpu.simulate(model, { ...options, set }));

await price({ S0: spots.at(-1) });
const sweep = [];
const durations = [];
for (const S0 of spots) {
  const start = performance.now();
  sweep.push(await price({ S0 }));
  durations.push((performance.now() - start) / 1000);
}
durations.sort((a, b) => a - b);
const median = (durations[Math.floor((spots.length - 1) / 2)] + durations[Math.floor(spots.length / 2)]) / 2;
console.log(JSON.stringify({ seconds: median, sweep }));
