export { gc } from './gc.js';
export { ingest } from './ingest.js';
export { lifecycle } from './lifecycle.js';
export { recallDesk } from './recall-desk.js';
export { scrub } from './scrub.js';
export { tier } from './tier.js';
