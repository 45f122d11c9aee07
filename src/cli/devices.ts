import type { Command } from 'commander';
import { preferredAdapter, AdapterSearch } from '../hosts/node/adapter-search.js';
import { withStderrSilenced } from '../hosts/node/silence-stderr.js';
import { alignColumns } from '../report/columns.js';
import { addFlags } from './flags.js';
import { sanitiseText } from '../util/text.js';
import { platform } from './platform.js';

async function action({ adapter }: { adapter?: string }): Promise<void> {
  const search = new AdapterSearch(withStderrSilenced, adapter);
  const findings = await search.tryRoutes(true);
  const listed = await search.listAdapters(findings);
  const best = preferredAdapter(findings);
  const chosen = search.pickRequested(listed) ?? listed.find(({ route }) => route === best?.route);
  const rows = findings.flatMap(({ route, problem }) =>
    problem
      ? [['', route, '', `none: ${problem}`]]
      : listed.flatMap((own, number) => {
          const name = `${sanitiseText(own.name)}, ${own.facts?.software ? 'software' : 'hardware'}`;
          // The numbers count the adapters of all ways.
          return own.route === route
            ? [[own === chosen ? '*' : '', route, search.onlyRoute ? '' : `${number}`, name]]
            : [];
        }),
  );
  const cpu = [chosen ? '' : '*', 'cpu', '', `${platform.cpu.origin.device.name} (f64)`];
  console.log(alignColumns([...rows, cpu], () => true));
  if (!chosen?.facts) return console.log(`\nRuns use the CPU. ${search.explainAbsence(findings)}`);
  const merit = chosen.facts.software
    ? 'there is no hardware adapter, and it is the fastest software one found'
    : 'it is the first hardware adapter';
  const reason = search.requested ? `${search.requestedBy} is ${sanitiseText(search.requested)}` : merit;
  console.log(
    `\nRuns use ${sanitiseText(chosen.facts.name)}, since ${reason}. --adapter or SDEGPU_ADAPTER picks another by its number or name.`,
  );
  const warning = search.softwareWarning(chosen.facts);
  if (warning) console.log(warning);
}

export function addDevices(program: Command): void {
  addFlags(program.command('devices'), (name) => name === 'adapter')
    .description('the adapters found, which one would be used, and why')
    .action(action);
}
