/** Every key of a JSON value with its type, as `.rows[].bytes: number`. A null says only that the key is there. */
export function shapeOf(value) {
  const found = new Set();
  const visit = (each, path) => {
    found.add(path);
    if (each === null) return;
    if (Array.isArray(each)) for (const item of each) visit(item, `${path}[]`);
    else if (typeof each === 'object') for (const [key, item] of Object.entries(each)) visit(item, `${path}.${key}`);
    else found.add(`${path}: ${typeof each}`);
  };
  visit(value, '');
  return [...found].filter(Boolean).sort();
}
