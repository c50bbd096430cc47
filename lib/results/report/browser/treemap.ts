import type { ReportData } from '../model.js';
import { chart } from './chart.js';
import { button, element, emptyNote, panel, scale } from './dom.js';
import { ancestry, canOpen, type Folder, partsOf, topFolder } from './folders.js';
import { type Block, Look, WARM_TO_COLD } from './treemap-look.js';

export function treemapPanel(report: ReportData): HTMLElement {
  const hasSize = Boolean(report.totals.bytes);
  const about = {
    id: 'treemap',
    title: hasSize ? 'Where the space is' : 'Where the files are',
    lead: 'Choose a directory to look inside.',
  };
  const top = topFolder(report);
  if (!top) return panel(about, emptyNote('The snapshot has no files.'));
  const look = new Look(hasSize, hasSize && report.totals.cold !== null);
  let current = top;
  const [trail, list] = [element('nav', { class: 'trail', 'aria-label': 'Path' }), element('ol', { class: 'folders' })];
  const map = chart(
    'A treemap of the directories that are listed beside it',
    (width, height) => look.options(current, width * height),
    (block) => open(partsOf(current)[(block as Block | undefined)?.opens ?? -1]),
  );
  function open(folder?: Folder): void {
    if (!folder || !canOpen(folder)) return;
    const hadFocus = [trail, list].some((part) => part.contains(document.activeElement));
    current = folder;
    const steps = ancestry(folder).map((each) =>
      button(each === folder ? { 'aria-current': 'location' } : {}, () => open(each), each.name),
    );
    trail.replaceChildren(...steps, element('span', {}, look.summary(folder)));
    const parts = partsOf(folder);
    const largest = look.weight(parts[0] ?? folder);
    list.replaceChildren(...parts.map((part) => look.entry(part, largest, () => open(part))));
    list.scrollTop = 0;
    if (hadFocus) steps.at(-1)?.focus({ preventScroll: true });
    map.draw();
  }
  open(top);
  const tools = look.hasCold && scale('In use', WARM_TO_COLD, 'Cold');
  return panel({ ...about, tools }, trail, element('div', { class: 'explorer' }, map.node, list));
}
