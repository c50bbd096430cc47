import { RESERVED, rootOf } from '../config/naming.js';
import type { TargetConfig } from '../config/types.js';
import type { Surroundings, Target } from './target.js';

/** Loads only the SDK that the target needs. Makes no request. */
export async function connect(config: TargetConfig, surroundings: Surroundings): Promise<Target> {
  const { service } = config;
  switch (service.type) {
    case 'FS':
      return new (await import('./fs.js')).FsTarget(service);
    case 'AmazonS3':
      return new (await import('./s3.js')).S3Target(service);
    case 'Azure':
      return new (await import('./azure.js')).AzureTarget(service);
    case 'Google':
      return new (await import('./google.js')).GoogleTarget(
        service,
        `${rootOf(config, config.store)}${RESERVED}parts/`,
      );
    case 'BlackPearl':
      return new (await import('./blackpearl.js')).BlackPearlTarget(service, surroundings);
  }
}
