// Prices a call at several strikes, using the same random numbers for each, and prints the results as CSV.
// Run it with: node examples/strikes.js
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { formatResult, parseModel, sweep } from 'sdegpu';

// The bundled models are ordinary files in the package.
const modelPath = createRequire(import.meta.url).resolve('sdegpu/models/black-scholes.yaml');
const model = parseModel(readFileSync(modelPath));

// The model ends at t = 1, so `every: 1` gives outputs only at the start and at expiry.
const results = await sweep(model, { K: [90, 100, 110] }, { paths: 10_000, every: 1 });
process.stdout.write(await formatResult(results, 'csv'));
