/**
 * The command `sdegpu devices`, which lists the WebGPU adapters on this machine and says which one a run would use. The
 * list is grouped by route, which is a way of reaching an adapter: the native driver, OpenGL or SwiftShader.
 */
import type { Command } from 'commander';
import { AdapterSearch, preferredAdapter, type ListedAdapter, type RouteResult } from '../hosts/node/adapter-search.js';
import { withStderrSilenced } from '../hosts/node/silence-stderr.js';
import { alignColumns } from '../report/columns.js';
import { sanitiseText } from '../util/text.js';
import { addFlags } from './flags.js';
import { platform } from './platform.js';

/**
 * Returns a row for each adapter, for each route that found none, and for the CPU. The columns are a star on the device
 * that runs use, the route, the number that `--adapter` accepts, and a description.
 */
function deviceRows(
  search: AdapterSearch,
  routes: readonly RouteResult[],
  adapters: readonly ListedAdapter[],
  chosen: ListedAdapter | undefined,
): string[][] {
  const rows: string[][] = [];
  for (const { route, problem } of routes) {
    if (problem) {
      rows.push(['', route, '', `none: ${problem}`]);
      continue;
    }
    for (const [number, adapter] of adapters.entries()) {
      if (adapter.route !== route) continue;
      // The numbers count the adapters of all routes, so they would be wrong if only one route was tried.
      const numberCell = search.onlyRoute ? '' : String(number);
      const description = `${sanitiseText(adapter.name)}, ${adapter.facts?.software ? 'software' : 'hardware'}`;
      rows.push([adapter === chosen ? '*' : '', route, numberCell, description]);
    }
  }
  rows.push([chosen ? '' : '*', 'cpu', '', `${platform.cpu.origin.device.name} (f64)`]);
  return rows;
}

function reasonForChoice({ requested, requestedBy }: AdapterSearch, isSoftware: boolean): string {
  if (requested) return `${requestedBy} is ${sanitiseText(requested)}`;
  if (isSoftware) return 'there is no hardware adapter, and it is the fastest software adapter found';
  return 'it is the first hardware adapter';
}

async function devicesCommand({ adapter }: { adapter?: string }): Promise<void> {
  const search = new AdapterSearch(withStderrSilenced, adapter);
  const routes = await search.tryRoutes(true);
  const adapters = await search.listAdapters(routes);
  const preferredRoute = preferredAdapter(routes)?.route;
  const chosen = search.pickRequested(adapters) ?? adapters.find(({ route }) => route === preferredRoute);
  console.log(alignColumns(deviceRows(search, routes, adapters, chosen), () => true));
  if (!chosen?.facts) {
    console.log(`\nRuns use the CPU. ${search.explainAbsence(routes)}`);
    return;
  }
  console.log(
    `\nRuns use ${sanitiseText(chosen.facts.name)}, since ${reasonForChoice(search, chosen.facts.software)}. ` +
      'To use another adapter, give its number or name to --adapter or SDEGPU_ADAPTER.',
  );
  const warning = search.softwareWarning(chosen.facts);
  if (warning) console.log(warning);
}

/** Adds the command to the program. */
export function addDevices(program: Command): void {
  const command = program
    .command('devices')
    .summary('list the GPU adapters, and say which one a run would use')
    .description('List the WebGPU adapters on this machine. A star marks the one that a run would use.');
  addFlags(command, (name) => name === 'adapter');
  command.action(devicesCommand);
}
