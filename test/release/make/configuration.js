import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './neutral-place.js';

const storage = (name, key, served) => `[Storage ${name}]
StorageType=FS
StorageKey=${key}
ConfigFile=${name}.conf
LocalFileRegex=${ROOT}/tree/(${served})
RemoteLocationXAttrRegex=${name}:(.+)
`;

const target = (name, metadata) => `[General]
RemoteLocationXAttr=${name}:$1
StoreObjectName=$1
RetrieveObjectName=$1
StoreObjectBasePath=${ROOT}/${name}
RetrieveObjectBasePath=${ROOT}/${name}
EnsureMountPoint=/
ObjectXAttrManipulationMode=${metadata}
`;

const policy = (folder) => `RULE EXTERNAL POOL 'archive' EXEC ''
RULE '${folder}' MIGRATE TO POOL 'archive' WHERE PATH_NAME LIKE '%/${folder}/%' AND MISC_ATTRIBUTES NOT LIKE '%V%'
`;

const FILES = {
  'site.toml': `data = "${ROOT}/data"

[slurm]
enabled = false

[devices.fs]
path = "${ROOT}/tree"

[schedules.yearly]
device = "fs"
cron = "0 4 29 2 *"

[tiering]
ngenea_conf = "${ROOT}/ngenea.conf"
mover = "built-in"
unwatched_stubs = true
batch_files = 2
`,
  'ngenea.conf': storage('store', '01', '.+') + storage('mirror', '02', 'kinds/mirrored.*'),
  'store.conf': target('store', 'native'),
  'mirror.conf': target('mirror', 'shadow'),
  'cold.pol': policy('cold'),
  'waiting.pol': policy('waiting'),
  'list.pol': `RULE EXTERNAL LIST 'all' EXEC ''\nRULE LIST 'all'\n`,
};

export function writeConfiguration() {
  for (const [name, text] of Object.entries(FILES)) writeFileSync(join(ROOT, name), text, { mode: 0o600 });
}
