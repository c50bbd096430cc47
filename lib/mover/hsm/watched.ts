/**
 * Whether a running `ilm watch` recalls this path when a program opens it. The mover asks before it makes a stub.
 * It seals every stub that it makes: a watcher marks the stub first, and then calls `unseal`.
 */
export type IsWatched = (path: Buffer) => boolean | Promise<boolean>;

export { isWatched } from '../watch/is-watched.js';
