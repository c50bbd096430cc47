export interface Verdict {
  id: string;
  assumption: string;
  status: 'held' | 'differs' | 'untried';
  /** What was seen instead, or why it could not be tried. */
  detail?: string;
}

export interface Claim {
  id: string;
  text: string;
}

/** It held unless there is a difference. */
export function judge({ id, text }: Claim, difference: string | undefined): Verdict {
  return { id, assumption: text, status: difference === undefined ? 'held' : 'differs', detail: difference };
}

export function untried({ id, text }: Claim, reason: string): Verdict {
  return { id, assumption: text, status: 'untried', detail: reason };
}
