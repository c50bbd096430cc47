// Keeps the manual true where a program can tell.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { parse } from 'smol-toml';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { buildProgram } from '../../cli/main.js';
import { packagePath } from '../../lib/base/package.js';
import { siteSchema } from '../../lib/site/schema.js';

const MANUAL = readdirSync(packagePath('docs')).flatMap((name) => (name.endsWith('.md') ? `docs/${name}` : []));
const PAGES = ['README.md', 'CONTRIBUTING.md', ...MANUAL];

const read = (page) => readFileSync(packagePath(page), 'utf8');
const prose = (page) => read(page).replace(/^ *```.*?^ *```$/gms, '');
const found = (text, pattern) => [...text.matchAll(pattern)].map((match) => match[1]);
const linksOf = (page) => found(prose(page).replace(/`[^`\n]*`/g, ''), /\]\((?!https?:)([^)\s]+)\)/g);

/** As GitHub makes them from headings. */
function anchorsOf(page) {
  const headings = found(prose(page), /^#+ (.*)/gm);
  return headings.map((text) =>
    text
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );
}

test('every link leads to a file, and to a heading in it', () => {
  const links = PAGES.flatMap((page) => linksOf(page).map((link) => ({ page, link })));
  const broken = links.filter(({ page, link }) => {
    const [file, anchor] = link.split('#');
    const target = file ? join(dirname(page), file) : page;
    return !existsSync(packagePath(target)) || (anchor && !anchorsOf(target).includes(anchor));
  });
  expect(links).toContainEqual({ page: 'docs/cluster.md', link: 'architecture.md#trust' });
  expect(broken).toEqual([]);
});

test('the README links to every page', () => {
  expect(linksOf('README.md')).toEqual(expect.arrayContaining(MANUAL));
});

test('every source file that a page names exists', () => {
  const paths = PAGES.flatMap((page) => found(read(page), /`((?:lib|cli|work\w+|test|bench|infra|docs)\/[\w./@-]*)`/g));
  expect(paths).toContain('workflows/lifecycle.ts');
  expect(paths.filter((path) => !existsSync(packagePath(path)))).toEqual([]);
});

test('the architecture names every layer', () => {
  const layers = readdirSync(packagePath('lib')).map((name) => `lib/${name}/`);
  expect(found(read('docs/architecture.md'), /^\| `(lib\/\w+\/)`/gm).sort()).toEqual(layers.sort());
});

test('the manual mentions every command', async () => {
  const manual = MANUAL.map(read).join('\n');
  const names = (await buildProgram([])).commands.map((command) => command.name());
  expect(names).toContain('run');
  expect(names.filter((name) => !new RegExp(`(?:ilm |^## )${name}\\b`, 'm').test(manual))).toEqual([]);
});

/** The keys of a table and of the tables in it, leaving out names that the site chooses. */
function keysOf({ properties = {}, additionalProperties }) {
  const own = Object.entries(properties).flatMap(([key, inner]) => [key, ...keysOf(inner)]);
  return additionalProperties ? [...own, ...keysOf(additionalProperties)] : own;
}

test("the configuration's page has each key of the site file under its table's heading, and no others", () => {
  const { properties } = z.toJSONSchema(siteSchema, { io: 'input', unrepresentable: 'any' });
  const sections = read('docs/configuration.md').split(/^## /m);
  const wanted = { 'The site file': [] };
  for (const [key, schema] of Object.entries(properties)) {
    if (schema.type === 'object') wanted[`\`[${key}]\``] = keysOf(schema);
    else wanted['The site file'].push(key);
  }
  for (const [heading, keys] of Object.entries(wanted)) {
    const section = sections.find((text) => text.startsWith(`${heading}\n`)) ?? '';
    const described = found(section, /`(\w+)`/g);
    const listed = found(section, /^\| (`[^|]*)\|/gm).flatMap((cell) => found(cell, /`(\w+)`/g));
    expect(
      keys.filter((key) => !described.includes(key)),
      `missing under ${heading}`,
    ).toEqual([]);
    expect(
      listed.filter((key) => !keys.includes(key)),
      `unknown under ${heading}`,
    ).toEqual([]);
  }
});

test('every example of a site file is valid', () => {
  const examples = PAGES.flatMap((page) => found(read(page), /```toml\n(.*?)```/gs));
  expect(examples.length).toBeGreaterThan(0);
  for (const text of examples) expect(siteSchema.safeParse(parse(text)).error, text).toBeUndefined();
});
