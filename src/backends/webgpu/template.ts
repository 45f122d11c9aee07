/**
 * A small preprocessor for the WGSL templates in `shaders/`. It replaces each `${NAME}` by the value of a constant, and
 * expands these directives, each of which encloses the lines up to its `#end`:
 *
 *     #if NAME           keeps the lines if the constant is true or not 0; it may have an `#else`
 *     #each i COUNT      copies the lines for each number below COUNT, with that number in place of `$i`
 *     #repeat i COUNT    does the same with a scope for each copy, or writes a loop if COUNT is large
 *
 * COUNT is a number or the name of a constant. Copies index their arrays with constants, which lets a shader compiler
 * keep those arrays in registers.
 */

/** The values to fill into a template, by name. */
export type TemplateConstants = Readonly<Record<string, number | boolean>>;

/** A `#repeat` with a higher count becomes a loop. This is a heuristic that trades speed against compile time. */
const MAX_UNROLLED_REPEATS = 4;

function valueOf(name: string, constants: TemplateConstants): number | boolean {
  const value = /^\d+$/.test(name) ? Number(name) : constants[name];
  if (value === undefined) throw new Error(`A shader template uses the constant ${name}, which was given no value.`);
  return value;
}

/** The lines that a directive encloses. */
interface DirectiveBody {
  /** The lines up to `#else` or `#end`, and then those after `#else` if there is one. */
  readonly branches: readonly string[][];
  /** The index of the `#end` line. */
  readonly endIndex: number;
}

function readBody(lines: readonly string[], directiveIndex: number): DirectiveBody {
  const branches: string[][] = [[]];
  let nesting = 0;
  for (let index = directiveIndex + 1; ; index++) {
    const line = lines[index].trim();
    if (line === '#end' && nesting === 0) return { branches, endIndex: index };
    if (line === '#end') nesting--;
    else if (/^#(if|each|repeat) /.test(line)) nesting++;
    if (line === '#else' && nesting === 0) branches.push([]);
    else branches[branches.length - 1].push(lines[index]);
  }
}

/** Returns the text of an `#each` or `#repeat` directive whose body has been expanded. */
function repeatBody(directive: string, counter: string, count: number, body: string): string[] {
  const copyWith = (index: string): string => body.replace(new RegExp(`\\$${counter}\\b`, 'g'), index);
  if (directive === '#each') return Array.from({ length: count }, (_, i) => copyWith(`${i}`));
  if (count <= MAX_UNROLLED_REPEATS) return Array.from({ length: count }, (_, i) => `{\n${copyWith(`${i}u`)}\n}`);
  const continuing = `continuing { ${counter}++; break if ${counter} == ${count}u; }`;
  return [`{ var ${counter} = 0u; loop {\n${copyWith(counter)}\n${continuing} } }`];
}

function expandDirectives(lines: readonly string[], constants: TemplateConstants): string {
  const pieces: string[] = [];
  for (let index = 0; index < lines.length; index++) {
    const [directive, ...args] = lines[index].trim().split(' ');
    if (!directive.startsWith('#')) {
      pieces.push(lines[index]);
      continue;
    }
    const { branches, endIndex } = readBody(lines, index);
    index = endIndex;
    if (directive === '#if') {
      const branch = valueOf(args[0], constants) ? branches[0] : branches[1];
      const text = expandDirectives(branch ?? [], constants);
      if (text) pieces.push(text);
    } else {
      const [counter, countName] = args;
      const body = expandDirectives(branches[0], constants);
      for (const copy of repeatBody(directive, counter, Number(valueOf(countName, constants)), body)) pieces.push(copy);
    }
  }
  return pieces.join('\n');
}

/** Returns the WGSL that a template gives with these constants. */
export function expandTemplate(template: string, constants: TemplateConstants): string {
  const filled = template.replace(/\$\{(\w+)\}/g, (_, name: string) => String(valueOf(name, constants)));
  return expandDirectives(filled.split(/\r?\n/), constants);
}
