// The entry point of each pool thread.
import { Pulse, type Task } from './task.js';

export interface Request {
  module: string;
  name: string;
  input: unknown;
  pulse: SharedArrayBuffer;
  memory: number;
}

/** An error crosses threads as plain fields, since cloning would drop its code and path. */
export type Reply = { output: unknown } | { error: Partial<NodeJS.ErrnoException> };

export default async function serve({ module, name, input, pulse, memory }: Request): Promise<Reply> {
  try {
    const exported = Object.values((await import(module)) as Record<string, Partial<Task<unknown, unknown>>>);
    const perform = exported.find((each) => each.perform?.name === name)?.perform;
    if (!perform) throw new Error(`${module} exports no task named ${name}`);
    const context = { pulse: new Pulse(pulse), memory };
    // The work may have been cancelled while this task waited its turn.
    context.pulse.advance();
    return { output: await perform(input, context) };
  } catch (error) {
    const { name: kind, message, stack, code, path } = error as NodeJS.ErrnoException;
    return { error: { name: kind, message, stack, code, path } };
  }
}

export async function preload(modules: string[]): Promise<void> {
  await Promise.all(modules.map((module) => import(module)));
}
