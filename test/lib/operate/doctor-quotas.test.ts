import { expect, test } from 'vitest';
import { checkQuotas } from '../../../lib/operate/doctor/quotas.js';
import { quotaRow, quotaSite, quotaText } from '../../helpers/quotas.js';
import { scratch } from '../../helpers/scratch.js';

test('doctor warns of quotas that the site file asks for and a run could not read', async () => {
  const { context, save } = await quotaSite({}, { gpfs: { bin: scratch() } });
  const found = (keys) => {
    Object.assign(context.site.devices.fs, keys);
    return checkQuotas(context).map(({ status, text }) => `${status}: ${text}`);
  };
  expect(found({})).toEqual([]);
  expect(found({ read_quotas: true })).toEqual(['warn: This host cannot read the quotas of fs.']);
  expect(found({ quota_file: save(quotaText([quotaRow('USR', 1, 'ana')])), fileset_file: save('a table\n') })).toEqual([
    expect.stringMatching(/^ok: .* has 1 quota\.$/),
    expect.stringMatching(/^warn: .* no header line of `mmlsfileset -Y`/),
  ]);
  expect(found({ read_quotas: false })).toEqual([]);
});
