// Everything on the page is built from nodes and text, never from markup, so no name can become markup.
type Child = Node | string | false | undefined;

export function element<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  attributes: Record<string, string> = {},
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children.filter((child) => child !== false && child !== undefined));
  return made;
}

export function button(
  attributes: Record<string, string>,
  onClick: () => void,
  ...children: Child[]
): HTMLButtonElement {
  const made = element('button', { type: 'button', ...attributes }, ...children);
  made.addEventListener('click', onClick);
  return made;
}

export interface Panel {
  id: string;
  title: string;
  lead: string;
  isHalf?: boolean;
  tools?: Child;
}

export function panel({ id, title, lead, isHalf, tools }: Panel, ...body: Child[]): HTMLElement {
  const heading = element('div', {}, element('h2', {}, title), element('p', { class: 'lead' }, lead));
  return element(
    'section',
    { id, class: `card panel${isHalf ? ' half' : ''}` },
    element('div', { class: 'top' }, heading, tools),
    ...body,
  );
}

export function emptyNote(text: string): HTMLElement {
  return element('p', { class: 'empty' }, text);
}

/** Buttons of which one is pressed, at first the first. */
export function choice<Option extends string>(
  options: readonly Option[],
  onChoose: (option: Option) => void,
): HTMLElement {
  const buttons = options.map((option, at) =>
    button(
      { 'aria-pressed': String(at === 0) },
      () => {
        for (const [other, each] of buttons.entries()) each.setAttribute('aria-pressed', String(other === at));
        onChoose(option);
      },
      option,
    ),
  );
  return element('div', { class: 'choice', role: 'group' }, ...buttons);
}

/** Calls `onFilter` with a test for names. */
export function filterBox(label: string, onFilter: (matches: (name: string) => boolean) => void): HTMLInputElement {
  const box = element('input', { type: 'search', placeholder: 'Filter', 'aria-label': label });
  box.addEventListener('input', () => {
    const wanted = box.value.trim().toLowerCase();
    onFilter((name) => name.toLowerCase().includes(wanted));
  });
  return box;
}

export function meter(share: number, color: string = 'var(--accent)'): HTMLElement {
  const style = `width:${100 * Math.max(0, Math.min(share, 1))}%;background:${color}`;
  return element('span', { class: 'meter' }, element('i', { style }));
}

/** A row of color steps between two words. */
export function scale(low: string, colors: string[], high: string): HTMLElement {
  const steps = element('i', { style: `background:linear-gradient(90deg,${colors.join(',')})` });
  return element('p', { class: 'scale' }, low, steps, high);
}
