import { posix } from 'node:path';
import { InputError } from '../../../base/errors.js';
import { type ByteString, toByteString } from '../bytes.js';
import type { TargetSource } from './credentials.js';
import { absolute, type Fields, flag, integer, oneOf, type Parse, text } from './fields.js';
import { SERVICE_READERS } from './services.js';
import type { NameRule, Service, TargetConfig } from './types.js';

export type TargetFile = Omit<TargetConfig, 'name' | 'storageKey' | 'localFiles' | 'locations'>;

export function readTargetFile(type: Service['type'], source: TargetSource): TargetFile {
  const { fields } = source;
  const ifType = <T>(types: Service['type'][], keyword: string, parse: Parse<T>): T | undefined =>
    types.includes(type) ? fields.optional(keyword, parse) : undefined;
  const folderNames = ifType(['AmazonS3'], 'ShadowFolderMetadataMode', oneOf('auto', 'native', 'shadow'));
  const target: TargetFile = {
    service: SERVICE_READERS[type](source),
    locationTemplate: fields.optional('RemoteLocationXAttr', template) ?? '$0',
    store: readNameRule(fields, 'Store', type),
    retrieve: readNameRule(fields, 'Retrieve', type),
    escapeNames: ifType(['AmazonS3', 'Azure', 'Google'], 'EscapeNames', flag) ?? type !== 'FS',
    deleteOnRecall: fields.optional('DeleteOnRecall', flag) ?? false,
    saveAcls: fields.optional('ACLSave', flag) ?? false,
    // A file system has the folders anyway, so they always get their metadata.
    saveFolders: fields.optional('ShadowFolderMetadataSave', flag) ?? type === 'FS',
    folderNames: folderNames ?? (type === 'AmazonS3' ? 'auto' : 'native'),
    symlinks: ifType(['AmazonS3'], 'SymlinkMode', oneOf('object', 'metadata')) ?? 'object',
    xattrLimit:
      ifType(['AmazonS3', 'Azure', 'Google', 'BlackPearl'], 'MaxXAttrNativeMetadataSize', integer(0, 16384)) ?? 0,
  };
  fields.finish(`a target of type ${type}`);
  return target;
}

function template(value: string): ByteString {
  if (/\$\d/.test(value)) return toByteString(value);
  throw new InputError(`must hold one of $0 to $9, or every file would get the name "${value}".`);
}

function readNameRule(fields: Fields, side: 'Store' | 'Retrieve', type: Service['type']): NameRule {
  const base = fields.optional(`${side}ObjectBasePath`, type === 'FS' ? absolute : text);
  return {
    base: base === undefined ? '' : toByteString(posix.normalize(`${base}/`)).replace(/^\.\//, ''),
    template: fields.optional(`${side}ObjectName`, template) ?? '$0',
  };
}
