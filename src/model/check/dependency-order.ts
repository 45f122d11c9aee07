/**
 * A topological sort, which orders the parameters and definitions of a model so that each follows those that it uses.
 */

/**
 * Returns the items and everything that they depend on, each after its dependencies. It is a depth-first search with an
 * explicit stack, so that a chain of thousands of names cannot overflow the call stack. If there is a cycle, `onCycle`
 * is given its items, each of which depends on the next, and must throw.
 */
export function dependencyOrder<T>(
  items: Iterable<T>,
  dependenciesOf: (item: T) => readonly T[],
  onCycle: (cycle: T[]) => never,
): T[] {
  const finished = new Set<T>();
  const started = new Set<T>();
  const stack: { item: T; remaining: Iterator<T> }[] = [];
  const visit = (item: T): void => {
    if (finished.has(item)) return;
    if (started.has(item)) {
      const path = stack.map((frame) => frame.item);
      onCycle(path.slice(path.indexOf(item)));
    }
    started.add(item);
    stack.push({ item, remaining: dependenciesOf(item)[Symbol.iterator]() });
  };
  for (const item of items) {
    visit(item);
    while (stack.length) {
      const frame = stack[stack.length - 1];
      const dependency = frame.remaining.next();
      if (dependency.done) {
        finished.add(frame.item);
        stack.pop();
      } else {
        visit(dependency.value);
      }
    }
  }
  return [...finished];
}
