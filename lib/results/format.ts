// The report's page uses these too, so they need nothing from Node.
import { formatSize } from '../base/text/units.js';

export const NO_TLD = '(no tld)';

/** A share from 0 to 1 in percent. Only nothing shows as 0%, and only all as 100%. */
export function formatShare(share: number): string {
  if (share > 0 && share < 0.001) return '<0.1%';
  if (share < 1 && share > 0.999) return '>99.9%';
  return `${Number((100 * share).toFixed(1))}%`;
}

export function formatGrowth(bytes: number): string {
  return `${bytes > 0 ? '+' : bytes < 0 ? '−' : ''}${formatSize(Math.abs(bytes))}`;
}
