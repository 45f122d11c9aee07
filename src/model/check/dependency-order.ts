/** Each item after all that it needs, without recursion. `onCycle` gets the items of a cycle and must throw. */
export function dependencyOrder<T>(
  items: Iterable<T>,
  needs: (item: T) => readonly T[],
  onCycle: (cycle: T[]) => never,
): T[] {
  const done = new Set<T>();
  const entered = new Set<T>();
  const path: { item: T; waiting: Iterator<T> }[] = [];
  const enter = (item: T): void => {
    if (done.has(item)) return;
    if (entered.has(item)) onCycle(path.slice(path.findIndex((step) => step.item === item)).map((step) => step.item));
    entered.add(item);
    path.push({ item, waiting: needs(item)[Symbol.iterator]() });
  };
  for (const item of items) {
    enter(item);
    for (let top = path.at(-1); top; top = path.at(-1)) {
      const next = top.waiting.next();
      if (!next.done) enter(next.value);
      else {
        done.add(top.item);
        path.pop();
      }
    }
  }
  return [...done];
}
