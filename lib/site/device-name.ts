import { InputError } from '../base/errors.js';

// A device's name becomes a folder's name and a part of workflow ids.
export const DEVICE_NAME: RegExp = /^[A-Za-z0-9][\w.-]{0,99}$/;
export const DEVICE_NAME_RULE =
  'must be up to 100 letters, digits, dots, dashes and underscores, and start with a letter or digit';

export function parseDeviceName(name: string): string {
  if (!DEVICE_NAME.test(name)) throw new InputError(`The device name "${name}" ${DEVICE_NAME_RULE}.`);
  return name;
}
