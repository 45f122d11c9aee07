/** The demo's controls for further statistics: menus of observables, and a field for the burn-in. */
import { OBSERVABLE_SETTINGS, type FurtherStatistics, type ModelOutline } from '../shared/protocol.js';
import { byId } from './dom.js';

const menuOf = (setting: string): HTMLSelectElement => byId(`${setting}-menu`);

/** Makes the controls report each change by the user. */
export function setUpStatisticControls(onChange: (changes: FurtherStatistics) => void): void {
  for (const setting of OBSERVABLE_SETTINGS)
    menuOf(setting).onchange = () => onChange({ [setting]: menuOf(setting).value || undefined });
  const burnIn = byId<HTMLInputElement>('burn-in');
  burnIn.onchange = () => {
    if (burnIn.reportValidity()) onChange({ burnIn: burnIn.value ? burnIn.valueAsNumber : undefined });
  };
}

/** Fills the menus with a model's observables, and shows the user's choices. */
export function showStatisticControls(observables: ModelOutline['observables'], chosen: FurtherStatistics): void {
  for (const setting of OBSERVABLE_SETTINGS) {
    // A condition selects other paths at each time, so a conditional observable has no autocovariance or spectrum.
    const allowsConditions = setting === 'densityX' || setting === 'densityY';
    const names = observables.filter(({ isConditional }) => allowsConditions || !isConditional).map(({ name }) => name);
    const menu = menuOf(setting);
    if (JSON.stringify([...menu.options].map(({ value }) => value)) !== JSON.stringify(['', ...names]))
      menu.replaceChildren(new Option('none', ''), ...names.map((name) => new Option(name, name)));
    menu.value = names.find((name) => name === chosen[setting]) ?? '';
  }
  const burnIn = byId<HTMLInputElement>('burn-in');
  if (document.activeElement !== burnIn) burnIn.value = String(chosen.burnIn ?? '');
  const [x, y] = [menuOf('densityX').value, menuOf('densityY').value];
  byId('density-hint').hidden = x && y ? x !== y : !x && !y;
}

/** Unfolds the controls if any of them is in use, so that a link does not bring in settings that cannot be seen. */
export function revealStatisticControls(chosen: FurtherStatistics): void {
  if (OBSERVABLE_SETTINGS.some((setting) => chosen[setting])) byId<HTMLDetailsElement>('statistics').open = true;
}
