/**
 * Declares the names of the methods. They have their own file so that the library's public types need not import the
 * methods.
 */

/** The name of a numerical method, as given to the `method` option. */
export type MethodName =
  | 'taylor'
  | 'taylor-rk4'
  | 'spark'
  | 'shark'
  | 'slowrk'
  | 'sde9'
  | 'stiff'
  | 'stiff-graded'
  | 'multirate'
  | 'qe'
  | 'qej'
  | 'euler'
  | 'milstein'
  | 'gillespie';

/**
 * The type of the `method` option. A misspelt string literal is a type error, but a value of the general type `string`
 * is accepted, because a program may read the name from its own settings.
 */
export interface KnownMethod<Name extends string> {
  /** The numerical method. With `'auto'`, which is the default, sdegpu chooses one that suits the model. */
  method?: string extends Name ? Name : Name extends MethodName | 'auto' ? Name : MethodName | 'auto';
}
