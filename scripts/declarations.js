// Writes the package's type declarations: one self-contained .d.ts file for each entry point.
//
// TypeScript first emits a declaration file for each source file, in memory. For each entry point, this script then
// collects the statements that its exports refer to, directly or indirectly, and joins them with their doc comments.
// Editors and TypeDoc both read the documentation from the resulting files.
import { mkdirSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, resolve } from 'node:path';

// With `import`, Node would first scan all 9 MB of TypeScript for named exports.
const ts = createRequire(import.meta.url)('typescript');

const COMPILER_OPTIONS = {
  target: ts.ScriptTarget.ES2022,
  module: ts.ModuleKind.ESNext,
  moduleResolution: ts.ModuleResolutionKind.Bundler,
  lib: ['lib.es2023.d.ts'],
  types: [],
  strict: true,
  declaration: true,
  emitDeclarationOnly: true,
  stripInternal: true,
  // `npm run lint` checks the types, so the build need not.
  noCheck: true,
};

/** Global types that a user's project may lack, each with a minimal structural type to use in that case. */
const OPTIONAL_GLOBALS = {
  GPUDevice: '{ createBuffer(descriptor: never): unknown }',
  AbortSignal: '{ readonly aborted: boolean; throwIfAborted(): void }',
};

/** Declares a type that is the global one of the same name if the user's project has it, and else the fallback. */
function declareOptionalGlobal([name, fallback]) {
  return (
    `/** The global \`${name}\` type if your project declares one, and otherwise a minimal substitute. */\n` +
    `type ${name} = typeof globalThis extends { ${name}: { prototype: infer Instance } } ? Instance : ${fallback};`
  );
}

/**
 * Creates a TypeScript program from the project's own files, which `readFile` supplies and which have the given
 * extension. Imports of packages are left unresolved, because no public type refers to a dependency.
 */
function createProgram(rootFiles, extension, readFile) {
  const host = ts.createCompilerHost(COMPILER_OPTIONS);
  host.jsDocParsingMode = ts.JSDocParsingMode.ParseNone;
  host.readFile = (file) => (file.includes('/typescript/lib/') ? ts.sys.readFile(file) : readFile(file));
  host.resolveModuleNameLiterals = (specifiers, importer) =>
    specifiers.map(({ text }) => {
      const isProjectFile = /^\..*\.js$/.test(text);
      const resolvedFileName = resolve(dirname(importer), text.replace(/\.js$/, extension));
      return { resolvedModule: isProjectFile ? { resolvedFileName, extension } : undefined };
    });
  return ts.createProgram(rootFiles, COMPILER_OPTIONS, host);
}

/** Returns the doc comment that directly precedes a node, if there is one. */
function docCommentOf(node) {
  const leadingText = node.getFullText().slice(0, node.getLeadingTriviaWidth());
  return leadingText.match(/\/\*\*[^]*?\*\//g)?.at(-1);
}

/** Returns the symbol that an imported or re-exported name stands for. */
function resolveAlias(checker, symbol) {
  return symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
}

/** If a statement declares a single constant that is a function, returns its name and the node of its signature. */
function constantFunctionOf(checker, statement) {
  if (!ts.isVariableStatement(statement)) return undefined;
  const { declarations } = statement.declarationList;
  const signatures = checker.getTypeAtLocation(declarations[0].name).getCallSignatures();
  if (declarations.length !== 1 || signatures.length !== 1) return undefined;
  return { name: declarations[0].name.text, signature: signatures[0].declaration };
}

/** Returns the text of a node without the module qualifiers of types, which all end up in one file. */
function unqualifiedText(node) {
  const namespaces = node
    .getSourceFile()
    .statements.flatMap((statement) => statement.importClause?.namedBindings?.name?.text ?? []);
  return node
    .getText()
    .replace(/\b(\w+)\.(?=[A-Z])/g, (qualifier, name) => (namespaces.includes(name) ? '' : qualifier))
    .replace(/import\("\.[^"]*"\)\./g, '');
}

/**
 * Returns the text of a top-level statement with its doc comment.
 *
 * A constant such as `const fit: Library['fit']` is written as a function declaration. If it has no comment of its
 * own, it takes that of its signature, because an editor would otherwise show none for the imported name.
 */
function printStatement(checker, statement) {
  let comment = docCommentOf(statement);
  let code = unqualifiedText(statement).replace(/^export /, '');
  const constantFunction = constantFunctionOf(checker, statement);
  if (constantFunction) {
    const { name, signature } = constantFunction;
    const typeParameters = signature.typeParameters
      ? `<${signature.typeParameters.map(unqualifiedText).join(', ')}>`
      : '';
    const parameters = signature.parameters.map(unqualifiedText).join(', ');
    comment ??= docCommentOf(signature)?.replace(/^ +\*/gm, ' *');
    code = `declare function ${name}${typeParameters}(${parameters}): ${unqualifiedText(signature.type)};`;
  }
  return comment ? `${comment}\n${code}` : code;
}

/** Returns the top-level statements that declare the given symbols and everything that those refer to. */
function reachableStatements(program, symbols) {
  const checker = program.getTypeChecker();
  const statements = new Set();
  const symbolsByName = new Map();

  function includeSymbol(symbol) {
    for (const declaration of symbol.declarations ?? []) {
      const statement = ts.isVariableDeclaration(declaration) ? declaration.parent.parent : declaration;
      const file = statement.parent;
      if (!file || !ts.isSourceFile(file) || program.isSourceFileDefaultLibrary(file)) continue;
      if ((symbolsByName.get(symbol.name) ?? symbol) !== symbol)
        throw new Error(`Two public types are called ${symbol.name}. Rename one of them.`);
      symbolsByName.set(symbol.name, symbol);
      if (statements.has(statement)) continue;
      statements.add(statement);
      includeReferences(constantFunctionOf(checker, statement)?.signature ?? statement);
    }
  }
  function includeReferences(node) {
    const symbol = ts.isIdentifier(node) && checker.getSymbolAtLocation(node);
    if (symbol) includeSymbol(resolveAlias(checker, symbol));
    ts.forEachChild(node, includeReferences);
  }

  for (const symbol of symbols) includeSymbol(resolveAlias(checker, symbol));
  return [...statements];
}

/** Returns the text of the declaration file for one entry point. */
function bundleDeclarations(program, entryFile) {
  const checker = program.getTypeChecker();
  const exportedSymbols = checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(entryFile)));
  const exportSpecifiers = exportedSymbols.map((symbol) => {
    const declaredName = resolveAlias(checker, symbol).name;
    return declaredName === symbol.name ? symbol.name : `${declaredName} as ${symbol.name}`;
  });
  return [
    ...Object.entries(OPTIONAL_GLOBALS).map(declareOptionalGlobal),
    ...reachableStatements(program, exportedSymbols).map((statement) => printStatement(checker, statement)),
    `export { ${exportSpecifiers.join(', ')} };\n`,
  ].join('\n');
}

/** Writes `folder/NAME.d.ts` for each NAME in `entries`, which maps the names to their source files. */
export function writeDeclarations(entries, folder) {
  const sourceFiles = Object.values(entries).map((file) => resolve(file));
  const sourceProgram = createProgram(sourceFiles, '.ts', ts.sys.readFile);
  // Declarations are emitted on demand, so files that no public declaration imports are skipped.
  const emitDeclarationFile = (file) => {
    if (!file.endsWith('.d.ts')) return undefined;
    let emitted;
    sourceProgram.emit(sourceProgram.getSourceFile(file.replace(/\.d\.ts$/, '.ts')), (_, text) => (emitted = text));
    return emitted;
  };
  const entryFiles = sourceFiles.map((file) => file.replace(/\.ts$/, '.d.ts'));
  const declarationProgram = createProgram(entryFiles, '.d.ts', emitDeclarationFile);
  mkdirSync(folder, { recursive: true });
  Object.keys(entries).forEach((name, i) =>
    writeFileSync(`${folder}/${name}.d.ts`, bundleDeclarations(declarationProgram, entryFiles[i])),
  );
}
