// A TypeDoc plugin that documents the types that the package's exports refer to but that are not exported themselves.
// TypeDoc leaves such types out, so a reader could not follow `FitResult` to the fields of `FittedRow`. The plugin
// lists them in a namespace of each entry point. Add a name here when TypeDoc warns that a type is not included.
import { Comment, Converter, ReflectionKind } from 'typedoc';

const SUPPORTING_TYPES = [
  'AnyResult',
  'FittedParameter',
  'FittedRow',
  'FreeParameters',
  'KnownMethod',
  'MethodName',
  'Range',
  'Reportable',
  'ResultHeader',
  'SimulateOptions',
];

const DESCRIPTION = 'These types appear in the signatures and results of the library, but cannot be imported by name.';

/** Adds the supporting types to the documentation of one entry point. */
function addSupportingTypes(context, entryPoint) {
  const moduleSymbol = context.getSymbolFromReflection(entryPoint);
  const moduleContext = context.withScope(entryPoint);
  const namespace = moduleContext.createDeclarationReflection(
    ReflectionKind.Namespace,
    undefined,
    undefined,
    'supporting types',
  );
  context.finalizeDeclarationReflection(namespace);
  namespace.comment = new Comment([{ kind: 'text', text: DESCRIPTION }]);
  for (const name of SUPPORTING_TYPES) {
    const symbol = moduleSymbol.valueDeclaration.locals.get(name);
    // One entry point may export a type that the other only refers to.
    if (!context.getReflectionFromSymbol(symbol))
      context.converter.convertSymbol(moduleContext.withScope(namespace), symbol);
  }
}

/** TypeDoc calls this when it loads the plugin. */
export function load(application) {
  application.converter.on(Converter.EVENT_RESOLVE_BEGIN, (context) => {
    context.setActiveProgram(context.programs[0]);
    for (const entryPoint of context.project.children) addSupportingTypes(context, entryPoint);
    context.setActiveProgram(undefined);
  });
}
