import type * as s3 from '@aws-sdk/client-s3';
import { sdk } from './s3-client.js';
import type { RecallPriority } from './target.js';
import { statusOf, unlessStatus } from './transfer.js';

const RESTORE_DAYS = 7;
const TIERS: Record<RecallPriority, s3.Tier> = { urgent: 'Expedited', normal: 'Standard', bulk: 'Bulk' };

/** Asks in the tier that the priority calls for. That also speeds up a restore that was begun in a slower one. */
export async function requestRestore(
  client: s3.S3Client,
  object: { Bucket: string; Key: string },
  priority: RecallPriority,
  abortSignal?: AbortSignal,
): Promise<void> {
  const found = await client.send(new (sdk().HeadObjectCommand)(object), { abortSignal });
  const isBegun = found.Restore !== undefined;
  if (isRestored(found) || (isBegun && priority === 'bulk')) return;
  const ask = async (Tier: s3.Tier): Promise<void> => {
    // Intelligent-Tiering moves the object back for good, and refuses a number of days.
    const RestoreRequest = { Days: found.ArchiveStatus ? undefined : RESTORE_DAYS, GlacierJobParameters: { Tier } };
    const command = new (sdk().RestoreObjectCommand)({ ...object, RestoreRequest });
    await unlessStatus(409, client.send(command, { abortSignal }));
  };
  const isDeep = found.StorageClass === 'DEEP_ARCHIVE' || found.ArchiveStatus === 'DEEP_ARCHIVE_ACCESS';
  const tier = isDeep && priority === 'urgent' ? 'Standard' : TIERS[priority];
  try {
    await ask(tier);
  } catch (error) {
    // Amazon may be out of capacity for a quick restore, and other servers may lack that tier or the cheap one.
    const isTierRefused =
      (error as Error).name === 'GlacierExpeditedRetrievalNotAvailable' || [400, 501].includes(statusOf(error) ?? 0);
    if (tier === 'Standard' || !isTierRefused) throw error;
    await ask('Standard');
  }
}

const isRestored = ({ Restore }: s3.HeadObjectOutput): boolean => Restore?.includes('ongoing-request="false"') ?? false;

export function isCold(found: s3.HeadObjectOutput): boolean {
  const isArchived =
    ['GLACIER', 'DEEP_ARCHIVE'].includes(found.StorageClass ?? '') || found.ArchiveStatus !== undefined;
  return isArchived && !isRestored(found);
}
