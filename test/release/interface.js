// What a built checkout offers to other programs, one fact a line. A later release must offer all of them.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';

export async function recordInterface(checkout) {
  const load = (path) => import(pathToFileURL(join(checkout, path)).href);
  const { bin, exports } = JSON.parse(readFileSync(join(checkout, 'package.json'), 'utf8'));
  const library = await load('dist/index.js');
  const contracts = await load('dist/workflows/contracts.js');
  const facts = [
    ...Object.keys(bin).map((name) => `program ${name}`),
    ...Object.keys(exports).map((name) => `package export ${name}`),
    ...Object.entries(library).map(([name, value]) => `library ${typeof value} ${name}`),
    ...typeExports(readFileSync(join(checkout, 'index.ts'), 'utf8')).map((name) => `library type ${name}`),
    ...publicMethods(library.IlmClient, checkout).map((name) => `library method IlmClient.${name}`),
    ...Object.entries(library.QUEUES).map(([pool, queue]) => `queue ${pool} ${queue}`),
    ...Object.keys(await load('dist/workflows/index.js')).map((name) => `workflow ${name}`),
    ...Object.values(contracts).flatMap((value) => (typeof value === 'string' ? `message ${value}` : [])),
    ...(await commandFacts(load)),
  ];
  return [...new Set(facts)];
}

function typeExports(source) {
  const lists = [...source.matchAll(/export (type )?\{([^}]*)\}/g)];
  const listed = lists.flatMap(([, allTypes, names]) => names.match(allTypes ? /\w+/g : /(?<=\btype )\w+/g) ?? []);
  const declared = [...source.matchAll(/export (?:type|interface) (\w+)/g)].map(([, name]) => name);
  return [...listed, ...declared];
}

function publicMethods(type, checkout) {
  const source = readFileSync(join(checkout, 'workers/ilm-client.ts'), 'utf8');
  const isPrivate = (name) => new RegExp(`private (async )?${name}\\b`).test(source);
  return Object.getOwnPropertyNames(type.prototype).filter((name) => !isPrivate(name));
}

/** The help leaves hidden flags out, so this takes the program from `main` just before it would parse. */
async function commandFacts(load) {
  const { Command } = await load('node_modules/commander/esm.mjs');
  const { main } = await load('dist/cli/main.js');
  const { parseAsync } = Command.prototype;
  let program;
  Command.prototype.parseAsync = function () {
    program = this;
  };
  process.stdout.setMaxListeners(0);
  try {
    await main([]);
    const facts = [];
    for (const name of program.commands.map((command) => command.name())) {
      await main([name]);
      facts.push(
        ...factsOf(
          program.commands.find((command) => command.name() === name),
          'ilm',
        ),
      );
    }
    return facts;
  } finally {
    Command.prototype.parseAsync = parseAsync;
  }
}

function factsOf(command, parent) {
  const name = `${parent} ${command.name()}`;
  const { options, registeredArguments: operands } = command;
  const flags = options.flatMap((option) => {
    const value = option.required || option.optional ? ' VALUE' : '';
    const spellings = [option.short, option.long].filter(Boolean);
    return [
      ...spellings.map((flag) => `${name} ${flag}${value}`),
      ...(option.argChoices ?? []).map((choice) => `${name} ${spellings.at(-1)} ${choice}`),
      ...(option.mandatory ? [] : [`${name} works without ${spellings.at(-1)}`]),
    ];
  });
  const positions = operands.flatMap(({ required, variadic }, at) => [
    `${name} takes argument ${at + 1}`,
    ...(variadic ? [`${name} repeats argument ${at + 1}`] : []),
    ...(required ? [] : [`${name} works without argument ${at + 1}`]),
  ]);
  return [name, ...flags, ...positions, ...command.commands.flatMap((each) => factsOf(each, name))];
}
