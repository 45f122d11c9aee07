/**
 * Decides how the HTML report draws each statistic of a sweep at the last output. A grid in two parameters gets a heat
 * map, and any grid with few lines gets curves. Scenarios get a row each if they are few, and otherwise a scatter plot.
 */
import type { Result, SweepResult } from '../../run/result.js';
import { average, dot, largest, smallest, standardDeviation, upTo } from '../../util/numbers.js';
import { formatCount } from '../../util/text.js';
import { shorten } from '../columns.js';
import { seriesLabel, storedSeries, sweepColumns } from '../series.js';
import { gridOf, sweepLines, thinOut, type Grid, type GridAxis } from '../sweep-grid.js';
import { labelColumns } from '../sweep-statistics.js';
import { heatMap } from './heat-map.js';
import { markup } from './markup.js';
import { band, MAX_MARKED_POINTS, seriesTitle, varies, Z_95 } from './result-charts.js';
import type { LabelledRun } from './stationary-charts.js';
import { BLUE, COLOURS, INK, RED, type Chart, type Layer } from './svg-chart.js';

/** Two values of a parameter are compared better as two curves than as two stripes of a heat map. */
const MIN_HEAT_MAP_VALUES = 3;
/** A chart has about this many pixels along an axis, so it cannot show more cells. */
const MAX_HEAT_MAP_VALUES = 200;
/** A chart with a row for each scenario fits a screen up to this many rows, of `ROW_HEIGHT` pixels each. */
const MAX_SCENARIO_ROWS = 40;
const ROW_HEIGHT = 16;
/** The pixels that the margins and the horizontal axis add to those rows. */
const AXIS_HEIGHT = 64;
const MAX_ROW_LABEL_LENGTH = 18;
/** The label of a point fills at most one line of a legend. */
const MAX_POINT_LABEL_LENGTH = 48;
/** More dots than this would hide each other, and would add 11 bytes each to every chart. */
const MAX_DOTS = 2000;

/** One statistic at the last output of one point. `exact` is NaN if the model gives no closed form. */
interface FinalValue {
  readonly value: number;
  readonly error: number;
  readonly exact: number;
}

/** One statistic of one observable or derived value, across the points of a sweep. */
interface SweptStatistic {
  readonly title: string;
  readonly label: string;
  readonly at: (point: Result) => FinalValue;
}

/** One way to draw the statistics of a sweep. */
interface View {
  /** The points that are drawn. */
  readonly points: readonly Result[];
  readonly draw: (statistic: SweptStatistic) => Chart;
  /** Tells the reader what was left out. */
  readonly remark?: string | false;
}

/** Draws a curve for each line of a grid. Each curve needs its own colour, so further lines are left out. */
function curvesView(grid: Grid): View {
  const { parameter, lines } = sweepLines(grid);
  const drawn = thinOut(lines, COLOURS.length);
  const layersOf = (statistic: SweptStatistic): Layer[] =>
    drawn.flatMap(({ label, x, points }, i) => {
      const finals = points.map(statistic.at);
      const [y, errors, exact] = (['value', 'error', 'exact'] as const).map((field) =>
        finals.map((final) => final[field]),
      );
      const colour = COLOURS[i];
      // The legend explains the confidence band and the closed form only once.
      const labelOnce = (text: string): string | undefined => (i === 0 ? text : undefined);
      const layers: Layer[] = [
        { ...band(x, y, errors, Z_95), label: labelOnce('95% confidence'), colour, opacity: 0.25 },
        { x, y, label: label || statistic.label, colour, dots: x.length <= MAX_MARKED_POINTS },
      ];
      if (exact.some(Number.isFinite))
        layers.push({ x, y: exact, label: labelOnce('exact'), colour: label ? INK : RED, dash: '5,4' });
      return layers;
    });
  return {
    points: drawn.flatMap(({ points }) => points),
    draw: (statistic) => ({
      title: statistic.title,
      x: { label: parameter },
      y: { label: statistic.label },
      layers: layersOf(statistic),
    }),
    remark: drawn.length < lines.length && `The charts show ${drawn.length} of ${formatCount(lines.length)} curves.`,
  };
}

/** Draws a grid in two parameters as a heat map, with the first parameter on the horizontal axis. */
function heatMapView({ axes, points }: Grid): View {
  const [x, y] = axes.map(({ name, values }): GridAxis => ({
    name,
    values: thinOut(
      [...values].sort((a, b) => a - b),
      MAX_HEAT_MAP_VALUES,
    ),
  }));
  const byValues = new Map(points.map((point) => [`${point.parameters[x.name]} ${point.parameters[y.name]}`, point]));
  const rows = y.values.map((yValue) => x.values.map((xValue) => byValues.get(`${xValue} ${yValue}`) as Result));
  const drawn = rows.flat();
  return {
    points: drawn,
    draw: ({ title, at }) =>
      heatMap(
        title,
        x,
        y,
        rows.map((row) => row.map(at)),
      ),
    remark:
      drawn.length < points.length &&
      `The heat maps show ${x.values.length} by ${y.values.length} of the ${formatCount(points.length)} points.`,
  };
}

/** Draws each scenario in a row of its own, as a dot with its confidence interval. */
function rowsView(points: readonly Result[]): View {
  // The first scenario is at the top.
  const ticks = upTo(points.length).map((i) => -i);
  const tickLabels = points.map(({ name }, i) => shorten(name ?? `point ${i + 1}`, MAX_ROW_LABEL_LENGTH));
  const draw = ({ title, label, at }: SweptStatistic): Chart => {
    const rows = points
      .map(at)
      .map(({ value, error }, i) => ({ y: ticks[i], value, margin: Number.isFinite(error) ? Z_95 * error : 0 }))
      .filter(({ value }) => Number.isFinite(value));
    return {
      title,
      height: AXIS_HEIGHT + ROW_HEIGHT * points.length,
      x: { label, includes: withMargin(rows.flatMap(({ value, margin }) => [value - margin, value + margin])) },
      y: { label: '', ticks, tickLabels, includes: [0.5, 0.5 - points.length] },
      layers: [],
      shapes: (toX, toY) => [
        {
          colour: BLUE,
          penWidth: 1.5,
          path: rows.map(({ y, value, margin }) => `M${toX(value - margin)} ${toY(y)}H${toX(value + margin)}`).join(''),
        },
        { colour: BLUE, penWidth: 6, path: rows.map(({ y, value }) => `M${toX(value)} ${toY(y)}h0`).join('') },
      ],
      legend: markup`<span>Each bar is a 95% confidence interval.</span>`,
    };
  };
  return { points, draw };
}

/** Returns the range of the values, widened by a few per cent so that no dot lies on the frame. */
function withMargin(values: readonly number[]): number[] {
  const [low, high] = [smallest(values), largest(values)];
  return [low - 0.03 * (high - low), high + 0.03 * (high - low)];
}

/** Returns the magnitude of Pearson's correlation, or 0 if either list is constant. */
function correlationStrength(x: readonly number[], y: readonly number[]): number {
  const [xScores, yScores] = [x, y].map((values) => {
    const [mean, spread] = [average(values), standardDeviation(values)];
    return values.map((value) => (value - mean) / spread);
  });
  return Math.abs(dot(xScores, yScores)) / x.length || 0;
}

/** Draws a dot for each scenario, against the parameter with which the statistic is most strongly correlated. */
function scatterView(allPoints: readonly Result[], parameters: readonly string[]): View {
  const points = thinOut(allPoints, MAX_DOTS);
  const draw = ({ title, label, at }: SweptStatistic): Chart => {
    const drawn = points.filter((point) => Number.isFinite(at(point).value));
    const y = drawn.map((point) => at(point).value);
    const { name, x } = parameters
      .map((parameter) => {
        const values = drawn.map((point) => point.parameters[parameter]);
        return { name: parameter, x: values, strength: correlationStrength(values, y) };
      })
      .reduce((best, candidate) => (candidate.strength > best.strength ? candidate : best));
    return {
      title,
      x: { label: name, includes: withMargin(x) },
      y: { label, includes: y },
      layers: [],
      shapes: (toX, toY) => [
        { colour: BLUE, penWidth: 3, path: x.map((value, i) => `M${toX(value)} ${toY(y[i])}h0`).join('') },
      ],
      legend:
        parameters.length > 1
          ? markup`<span>Of the swept parameters, ${name} has the strongest correlation.</span>`
          : undefined,
    };
  };
  const remark =
    points.length < allPoints.length &&
    `The charts show ${formatCount(points.length)} of ${formatCount(allPoints.length)} points.`;
  return { points, draw, remark };
}

function viewsOf(result: SweepResult): View[] {
  const { sweep } = result;
  const { parameters, hasNames } = sweepColumns(result);
  const grid = gridOf(result);
  const sizes = grid?.axes.map(({ values }) => values.length) ?? [];
  const fewestValues = smallest(sizes);
  if (grid && sizes.length === 2 && fewestValues >= MIN_HEAT_MAP_VALUES)
    return fewestValues <= COLOURS.length ? [heatMapView(grid), curvesView(grid)] : [heatMapView(grid)];
  if (sweep.length <= MAX_SCENARIO_ROWS && (hasNames || !grid)) return [rowsView(sweep)];
  if (grid) return [curvesView(grid)];
  return parameters.length ? [scatterView(sweep, parameters)] : [];
}

/** Returns the statistics of the observable or the derived value `name` at `points`. */
function sweptStatistics(points: readonly Result[], name: string): SweptStatistic[] {
  const finalValues = (point: Result): FinalValue[] => {
    const last = point.times.length - 1;
    return storedSeries(point, name).map(({ value, error, exact }) => ({
      value: value[last],
      error: error[last],
      exact: exact?.[last] ?? NaN,
    }));
  };
  const byPoint = new Map(points.map((point) => [point, finalValues(point)]));
  return storedSeries(points[0], name).map((series, i) => ({
    title: seriesTitle(name, series),
    label: seriesLabel(series),
    at: (point) => (byPoint.get(point) as FinalValue[])[i],
  }));
}

/** Returns the points whose autocovariances, spectra and densities are drawn. Each has a colour of its own. */
export function labelledPoints(result: SweepResult): LabelledRun[] {
  const columns = labelColumns(result);
  return thinOut(result.sweep, COLOURS.length).map((run) => {
    const parts = columns.map(({ heading, cell, isText }) => (isText ? cell(run) : `${heading} = ${cell(run)}`));
    return { run, label: shorten(parts.join(', '), MAX_POINT_LABEL_LENGTH) };
  });
}

/**
 * Returns a function that gives the charts of an observable or a derived value, and remarks on what all charts leave
 * out. A statistic that is the same at every point gets no chart.
 */
export function planSweepCharts(result: SweepResult): { chartsOf: (name: string) => Chart[]; remarks: string[] } {
  const views = viewsOf(result);
  const chartsOf = (name: string): Chart[] =>
    views.flatMap(({ points, draw }) =>
      sweptStatistics(points, name)
        .filter(({ at }) => varies(points.map((point) => at(point).value)))
        .map(draw),
    );
  return { chartsOf, remarks: views.flatMap(({ remark }) => remark || []) };
}
