/** Lets TypeScript import a shader. The build turns each `.wgsl` file into a module that exports its text. */
declare module '*.wgsl' {
  const text: string;
  export default text;
}
