import { defineConfig } from 'vitest/config';

const SLOW = 'test/**/*.slow.test.ts';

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
          exclude: [SLOW],
        },
      },
      { extends: true, test: { name: 'slow', include: [SLOW] } },
    ],
  },
});
