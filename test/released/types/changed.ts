/** The keys whose types differ from the released ones, in either direction or by having become `any`. */
export type Changed<Now, Released> = {
  [Key in keyof Released]-?: Key extends keyof Now
    ? 0 extends 1 & Now[Key]
      ? Key
      : [Pick<Now, Key>, Pick<Released, Key>] extends [Pick<Released, Key>, Pick<Now, Key>]
        ? never
        : Key
    : Key;
}[keyof Released];

/** Compiles only if there are no such keys. */
export type None<Keys extends never> = Keys;
