// The scan stage as a process of its own.
import { dirname } from 'node:path';
import { planBudget } from '../../dist/lib/base/threads/budget.js';
import { ThreadPool } from '../../dist/lib/base/threads/pool.js';
import { Pulse } from '../../dist/lib/base/threads/task.js';
import { scanTree } from '../../dist/lib/inventory/scan/scan.js';

const [root, output] = process.argv.slice(2);
const threads = new ThreadPool(planBudget());
const { entries } = await scanTree(
  { root, withDirs: false, data: dirname(output), output },
  threads.executor(new Pulse()),
);
console.log(entries);
await threads.close();
