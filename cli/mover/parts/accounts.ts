import { InputError } from '../../../lib/base/errors.js';

/** A numeric id as it is, or a name looked up as the system does it, LDAP included. */
export async function accountId(database: 'passwd' | 'group', name: string | undefined): Promise<number | undefined> {
  if (name === undefined) return undefined;
  if (/^\d+$/.test(name) && Number(name) < 2 ** 32 - 1) return Number(name);
  const { execa } = await import('execa');
  const { stdout } = await execa('getent', [database, '--', name], { reject: false });
  const [found, , id] = stdout?.split(':') ?? [];
  if (found === name && id !== undefined) return Number(id);
  throw new InputError(
    `There is no ${database === 'passwd' ? 'user' : 'group'} named "${name}". Give a name that exists, or a number.`,
  );
}
