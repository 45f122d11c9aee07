// Reduces WGSL to a form that does not depend on comments, layout or the names that the source declares.

const TOKEN = /[A-Za-z_]\w*|\d[\w.]*|\S/g;
const DECLARING_KEYWORDS = new Set(['fn', 'struct', 'alias', 'const', 'override', 'let', 'var']);

/**
 * Tells whether the token at `i` is the name in a declaration: of a variable, function, type, parameter or field.
 * @param {string[]} tokens
 * @param {number} i
 */
function isDeclaration(tokens, i) {
  if (!/^[A-Za-z_]/.test(tokens[i])) return false;
  const followsAddressSpace = tokens[i - 1] === '>' && tokens[i - 4] === 'var';
  const hasType = tokens[i + 1] === ':' && tokens[i] !== 'default' && tokens[i - 1] !== 'case';
  return DECLARING_KEYWORDS.has(tokens[i - 1]) || followsAddressSpace || hasType;
}

/**
 * Numbers the module's own names and the fields of its structures. WGSL may use these before it declares them.
 * @param {string[]} tokens
 */
function moduleNames(tokens) {
  const globals = new Map();
  const fields = new Map();
  let depth = 0;
  let isInStructure = false;
  for (const [i, token] of tokens.entries()) {
    if (token === '{' || token === '(') depth++;
    if (token === '}' || token === ')') depth--;
    if (depth === 0 && DECLARING_KEYWORDS.has(token)) isInStructure = token === 'struct';
    if (!isDeclaration(tokens, i)) continue;
    if (depth === 0) globals.set(token, `global${globals.size}`);
    else if (isInStructure && !fields.has(token)) fields.set(token, `field${fields.size}`);
  }
  return { globals, fields };
}

/**
 * Returns the source with one statement on each line, and with every declared name replaced by a number.
 * @param {string} source
 * @returns {string}
 */
export function normaliseWgsl(source) {
  const tokens = source.replace(/\/\/.*|\/\*[^]*?\*\//g, '').match(TOKEN) ?? [];
  const { globals, fields } = moduleNames(tokens);
  const scopes = [globals];
  let localCount = 0;
  let isInStructure = false;
  let parameters = new Map();
  let isInSignature = false;

  const normalised = tokens.map((token, i) => {
    if (scopes.length === 1 && DECLARING_KEYWORDS.has(token)) {
      isInStructure = token === 'struct';
      isInSignature = token === 'fn';
      localCount = 0;
    }
    if (token === '{') {
      scopes.push(parameters);
      parameters = new Map();
      isInSignature = false;
    }
    if (token === '}') scopes.pop();
    if (tokens[i - 1] === '.') return fields.get(token) ?? token;
    if (isDeclaration(tokens, i)) {
      if (isInStructure && scopes.length > 1) return fields.get(token);
      if (isInSignature && tokens[i - 1] !== 'fn') parameters.set(token, `local${localCount++}`);
      else if (scopes.length > 1) scopes.at(-1).set(token, `local${localCount++}`);
    }
    return [...scopes, parameters].findLast((scope) => scope.has(token))?.get(token) ?? token;
  });
  return normalised
    .join(' ')
    .replace(/, ([)}])/g, '$1')
    .replace(/([;{}]) /g, '$1\n');
}
