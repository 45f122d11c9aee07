// Translates the command-line flags of a case into options of the library, whose names are the flags in camel case.

const asList = (text) => text.split(',');
const asNumberOrText = (text) => (Number.isNaN(Number(text)) ? text : Number(text));

/** Each reader takes the flag's argument, and the value of an earlier use of the same flag. */
const READERS = {
  quantiles: (text) => asList(text).map(Number),
  sensitivity: asList,
  covariance: asList,
  control: asList,
  set: (text, earlier) => ({ ...earlier, [text.split('=')[0]]: Number(text.split('=')[1]) }),
};

export function optionsFromFlags(words) {
  const options = {};
  for (const [i, word] of words.entries()) {
    if (!word.startsWith('--')) continue;
    const name = word.slice(2).replace(/-(\w)/g, (_, letter) => letter.toUpperCase());
    const isSwitch = words[i + 1]?.startsWith('--') ?? true;
    options[name] = isSwitch || (READERS[name] ?? asNumberOrText)(words[i + 1], options[name]);
  }
  return options;
}
