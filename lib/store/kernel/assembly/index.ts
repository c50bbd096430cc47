// The hot loops, in AssemblyScript. They allocate nothing: JavaScript hands them all their memory.
export { countLines, hasDotName } from './bytes';
export * from './churn';
export { setClassBounds } from './classes';
export * from './decode';
export * from './encode';
export * from './merge';
export * from './parse';
export { clearRecords, recordCount, sortRecords, tableRecords } from './records';
export * from './rollup';
export { finishRow, setRoots, setSeed } from './rows';
export * from './sort';
export * from './transpose';

export function heapStart(): usize {
  return __heap_base;
}
