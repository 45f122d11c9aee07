// Prices a call at several strikes on the same noise, and prints the results as CSV.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { formatResult, parseModel, sweep } from 'sdegpu';

const model = parseModel(readFileSync(createRequire(import.meta.url).resolve('sdegpu/models/black-scholes.yaml')));
const results = await sweep(model, { K: [90, 100, 110] }, { paths: 10_000, every: 1 });
process.stdout.write(await formatResult(results, 'csv'));
