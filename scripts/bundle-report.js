// Bundles the script and the style that every report embeds.
import { readFileSync } from 'node:fs';
import { build } from 'esbuild';

const notice = readFileSync('node_modules/echarts/NOTICE', 'utf8').trim();

await build({
  entryPoints: {
    'report-page': 'lib/results/report/browser/main.ts',
    'report-style': 'lib/results/report/browser/style.css',
  },
  outdir: 'dist',
  bundle: true,
  minify: true,
  target: ['chrome111', 'firefox115', 'safari16.4'],
  define: { 'process.env.NODE_ENV': '"production"' },
  banner: { js: `/*! Includes ECharts (Apache License 2.0) and ZRender (BSD 3-Clause License).\n${notice} */` },
  logLevel: 'warning',
});
