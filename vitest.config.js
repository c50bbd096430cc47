import { readdirSync, readFileSync } from 'node:fs';
import { defineConfig } from 'vitest/config';

const SLOW = 'test/**/*.slow.test.ts';
// The catalogue's event times never go back, so a faked future would outlast its test in a shared process.
const FAKING_TIME = readdirSync('test', { recursive: true })
  .map((name) => `test/${name}`)
  .filter((path) => path.endsWith('.test.ts') && readFileSync(path, 'utf8').includes('useFakeTimers'));

export default defineConfig({
  test: {
    // Tests start real servers, which is slow on a busy machine. No test asserts a time.
    testTimeout: 180_000,
    hookTimeout: 300_000,
    maxWorkers: 2,
    projects: [
      // These need nothing but npm's packages and Temporal. They share processes, so that modules load once.
      {
        extends: true,
        test: {
          name: 'quick',
          isolate: false,
          unstubEnvs: true,
          restoreMocks: true,
          include: ['test/**/*.test.ts'],
          exclude: [SLOW, ...FAKING_TIME],
        },
      },
      {
        extends: true,
        test: { name: 'quick-alone', unstubEnvs: true, restoreMocks: true, include: FAKING_TIME, exclude: [SLOW] },
      },
      { extends: true, test: { name: 'slow', include: [SLOW] } },
    ],
  },
});
