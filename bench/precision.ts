/**
 * `npm run bench:methods` makes a work-precision diagram. It runs each method on each test problem with shorter and
 * shorter steps, prints a table of the time to reach the sampling error, and plots the error against the time.
 */
import * as Plot from '@observablehq/plot';
import { parseHTML } from 'linkedom';
import { writeFileSync } from 'node:fs';
import { fixedCountWithoutBias } from '../src/estimators/fixed-count.js';
import { newLedger } from '../src/estimators/ledger.js';
import { nodePlatform } from '../src/hosts/node/platform.js';
import { chooseMethod } from '../src/methods/methods.js';
import type { Instance } from '../src/model/definition.js';
import { readDefinition } from '../src/model/parse.js';
import { MAX_TOL } from '../src/plan/tolerance.js';
import { localExecutor } from '../src/run/local-executor.js';
import { Run } from '../src/run/run.js';
import { resolveSettings, type SimulateOptions } from '../src/run/settings.js';
import { instanceOf, planRun } from '../src/run/simulate.js';
import { momentsOf } from '../src/statistics/moments.js';
import { GROUP } from '../src/statistics/sums.js';
import { SdegpuError } from '../src/util/errors.js';
import { PROBLEMS, type Problem } from './precision-problems.js';

const PATHS = 2 ** 19;
const FIGURE = 'docs/images/work-precision.svg';
/** A series of runs ends once two in succession are within this many standard errors of the exact value. */
const TARGET_STANDARD_ERRORS = 3;
/** A series also ends, from its fourth level on, once a run takes longer than this. */
const MAX_SECONDS = 2.5;
/** The other methods are variants of these, or serve models with jumps or with fast factors. */
const COMPARED_METHODS = ['taylor', 'spark', 'shark', 'slowrk', 'sde9', 'stiff', 'qe', 'euler', 'milstein'];
/** The name of the one series that tightens the tolerance instead of shortening the step. */
const BY_TOLERANCE = 'spark, by tol';

/** The result of one run. */
interface Point {
  readonly problem: string;
  /** The name of the method, or `BY_TOLERANCE`. */
  readonly series: string;
  readonly seconds: number;
  /** The distance of the mean from its exact value, in standard errors of the run. */
  readonly error: number;
}

const platform = nodePlatform();

/**
 * Runs one ensemble, and returns its error and its time without planning or compilation. Returns undefined if the
 * method cannot solve the model, if paths fail, or if the standard error is 5% of the exact value or more.
 */
async function measureRun(
  instance: Instance,
  exact: number,
  options: SimulateOptions,
): Promise<Pick<Point, 'seconds' | 'error'> | undefined> {
  const settings = resolveSettings({ ...options, paths: PATHS, backend: 'gpu', check: 0 });
  try {
    const plan = await planRun(platform, instance, settings);
    const runPaths = (count: number): Promise<Run> =>
      new Run(instance, newLedger(plan, { first: 0, count }), {}, fixedCountWithoutBias).complete(
        localExecutor(platform, settings),
      );
    // A small run compiles the kernels first.
    await runPaths(GROUP);
    const { ensemble, ledger, seconds } = await runPaths(PATHS);
    const [, { mean, meanError }] = momentsOf(ensemble.job, ledger.sums, plan.standardisation);
    return meanError < 0.05 * exact ? { seconds: seconds(), error: Math.abs(mean - exact) / meanError } : undefined;
  } catch (error) {
    if (error instanceof SdegpuError) return undefined;
    throw error;
  }
}

/** Returns the points of one series, refining the step or the tolerance until the series ends. */
async function measureSeries({ name, model, exact }: Problem, series: string): Promise<Point[]> {
  const instance = instanceOf(readDefinition(model), {});
  const span = instance.times[1];
  const points: Point[] = [];
  for (let level = 1; level <= 13; level++) {
    const options =
      series === BY_TOLERANCE
        ? { method: 'spark', step: span, tol: 0.3 ** level }
        : { method: series, step: span / 2 ** (level + 1), tol: MAX_TOL };
    const measured = await measureRun(instance, exact, options);
    if (!measured) continue;
    points.push({ problem: name, series, ...measured });
    const hasConverged = points.length > 1 && points.slice(-2).every(({ error }) => error < TARGET_STANDARD_ERRORS);
    if (hasConverged || (measured.seconds > MAX_SECONDS && level > 3)) break;
  }
  return points;
}

/**
 * Returns a series' cell in the table: the shortest time among the final runs that are all accurate enough. If the last
 * run is not accurate enough, its time is given as a lower bound.
 */
function tableCell(points: readonly Point[]): string {
  const accurate = points.slice(points.findLastIndex(({ error }) => error >= TARGET_STANDARD_ERRORS) + 1);
  if (accurate.length) return Math.min(...accurate.map(({ seconds }) => seconds)).toPrecision(2);
  return points.length ? `over ${points[points.length - 1].seconds.toPrecision(2)}` : '';
}

/** Returns the figure as SVG. It has a panel for each problem in a 3 × 2 grid, and the legend in the sixth place. */
function drawFigure(points: readonly Point[], allSeries: readonly string[]): string {
  const names = PROBLEMS.map(({ name }) => name);
  const panelIndex = ({ problem }: { problem: string }): number => names.indexOf(problem);
  const facet = {
    fx: (d: { problem: string }) => panelIndex(d) % 3,
    fy: (d: { problem: string }) => Math.floor(panelIndex(d) / 3),
  };
  const channels = { ...facet, x: 'seconds', y: (d: Point) => Math.min(Math.max(d.error, 1), 1000), stroke: 'series' };
  const legend = allSeries.map((series, i) => ({ series, y: 600 / 2 ** i }));
  const legendPlace = { fx: () => 2, fy: () => 1, y: 'y', frameAnchor: 'left' } as const;
  const svg = Plot.plot({
    document: parseHTML('<html></html>').document,
    width: 900,
    height: 560,
    marginLeft: 50,
    marginBottom: 45,
    marginTop: 30,
    style: { background: 'white', color: 'black', fontSize: '13px' },
    x: {
      type: 'log',
      label: `seconds for ${PATHS.toLocaleString('en')} paths`,
      ticks: [0.1, 1, 10],
      tickFormat: String,
      labelAnchor: 'center',
    },
    y: {
      type: 'log',
      domain: [0.8, 1500],
      label: 'error, in standard errors (shown from 1 to 1,000)',
      ticks: [1, 10, 100, 1000],
      tickFormat: String,
    },
    fx: { axis: null },
    fy: { axis: null },
    color: { domain: allSeries },
    marks: [
      Plot.ruleY(
        PROBLEMS.map(({ name }) => ({ problem: name })),
        { ...facet, y: () => TARGET_STANDARD_ERRORS, strokeDasharray: '3,3', strokeOpacity: 0.5 },
      ),
      Plot.line(points, channels),
      Plot.dot(points, { ...channels, r: 2, fill: 'series' }),
      Plot.text(
        PROBLEMS.map(({ name }) => ({ problem: name })),
        { ...facet, text: 'problem', frameAnchor: 'top-right', fontWeight: 'bold', dy: -8 },
      ),
      Plot.dot(legend, { ...legendPlace, dx: 60, r: 5, fill: 'series' }),
      Plot.text(legend, { ...legendPlace, dx: 72, text: 'series' }),
    ],
  });
  svg.setAttribute('xmlns', 'http://www.w3.org/2000/svg');
  return svg.outerHTML;
}

const allSeries = [...COMPARED_METHODS, BY_TOLERANCE];
const points: Point[] = [];
console.log(
  `Seconds until the error stays within ${TARGET_STANDARD_ERRORS} standard errors; * marks the choice of auto.\n`,
);
console.log(`| Problem | ${allSeries.join(' | ')} |\n|${' --- |'.repeat(allSeries.length + 1)}`);
for (const problem of PROBLEMS) {
  const chosen = chooseMethod(instanceOf(readDefinition(problem.model), {}), 'auto').method.name;
  const cells: string[] = [];
  for (const series of allSeries) {
    const seriesPoints = await measureSeries(problem, series);
    points.push(...seriesPoints);
    cells.push(tableCell(seriesPoints) + (series === chosen ? ' *' : ''));
  }
  console.log(`| ${problem.name} | ${cells.join(' | ')} |`);
}
writeFileSync(FIGURE, drawFigure(points, allSeries));
console.log(`\nThe figure is in ${FIGURE}.`);
