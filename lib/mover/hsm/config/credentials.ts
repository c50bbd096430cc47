import { statSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { hasStrayByte } from '../../../base/text/stray-bytes.js';
import { type Fields, flag, text, word } from './fields.js';
import { NOT_UTF8, type Place, readReferenced } from './ini.js';
import { type S3Service, Secret } from './types.js';

/** One target's file while it is being read. */
export interface TargetSource {
  fields: Fields;
  /** The folder of the master file. */
  folder: string;
  /** Collects the files that are read. */
  files: string[];
}

export function warnIfExposed({ fields }: TargetSource, file: string, place: Place): void {
  if ((statSync(file).mode & 0o004) === 0) return;
  fields.problems.warn(place, `${file} holds a secret and every user can read it. Run chmod o-r on it.`);
}

export function readNamedFile(
  source: TargetSource,
  name: string,
  place: Place,
): { file: string; content: string } | undefined {
  // The manuals do not say what a relative path starts from, so both likely folders are tried.
  const choices = [resolve(dirname(place.file), name), resolve(source.folder, name)];
  const file = choices.find((path) => statSync(path, { throwIfNoEntry: false })) ?? resolve(dirname(place.file), name);
  const content = readReferenced(file, place, source.fields.problems);
  if (content === undefined) return undefined;
  source.files.push(file);
  return { file, content };
}

function readFile(source: TargetSource, name: string, place: Place): string | undefined {
  const found = readNamedFile(source, name, place);
  if (found === undefined) return undefined;
  const { file } = found;
  const { problems } = source.fields;
  warnIfExposed(source, file, place);
  const content = withoutComments(found.content);
  if (hasStrayByte(content)) return problems.error(place, `${file} ${NOT_UTF8}`);
  return content || problems.error(place, `${file} is empty. Put the credential in it.`);
}

/** A file of one line is the key, whatever it starts with. */
function withoutComments(content: string): string {
  const lines = content.trim().split('\n');
  const kept = lines.length === 1 ? lines : lines.filter((line) => !/^\s*[;#]/.test(line));
  return kept.join('\n').trim();
}

/** A secret given in place under `keyword`, or in the file that CredentialsFile names. */
function readEither(source: TargetSource, keyword: string): { value?: string; place: Place } {
  const { fields } = source;
  const inline = fields.optional(keyword, text);
  const name = fields.optional('CredentialsFile', text);
  const place = fields.placeOf(name === undefined ? keyword : 'CredentialsFile');
  if (inline && name) fields.problems.error(place, `${keyword} and CredentialsFile are both set. Keep one of the two.`);
  if (inline) warnIfExposed(source, place.file, fields.placeOf(keyword));
  return { value: name === undefined ? inline : readFile(source, name, place), place };
}

export function readSecret(source: TargetSource, keyword: string): Secret {
  const { fields } = source;
  const { value, place } = readEither(source, keyword);
  if (!fields.has(keyword) && !fields.has('CredentialsFile')) {
    fields.problems.error(place, `${keyword} or CredentialsFile is required. Add one to this section.`);
  }
  if (value?.includes('\n')) fields.problems.error(place, 'CredentialsFile must hold the key alone, on one line.');
  return new Secret(value ?? '');
}

export function readS3Credentials(
  source: TargetSource,
): Pick<S3Service, 'accessKeyId' | 'secretKey' | 'sessionToken' | 'profile'> {
  const { fields } = source;
  const profile = fields.optional('Profile', text);
  const usesChain = fields.optional('UseCredentialChain', flag) ?? profile !== undefined;
  if (usesChain) {
    for (const keyword of ['AccessKeyId', 'SecretAccessKey', 'CredentialsFile', 'SessionToken']) {
      if (fields.optional(keyword, text) === undefined) continue;
      const other = fields.has('UseCredentialChain') ? 'UseCredentialChain' : 'Profile';
      fields.problems.error(fields.placeOf(keyword), `${keyword} and ${other} are both set. Keep one of the two.`);
    }
    return { profile };
  }
  if (profile) fields.problems.error(fields.placeOf('Profile'), 'Profile needs UseCredentialChain=True.');
  const token = fields.optional('SessionToken', word);
  return {
    accessKeyId: new Secret(fields.required('AccessKeyId', text, '')),
    secretKey: readSecret(source, 'SecretAccessKey'),
    sessionToken: token === undefined ? undefined : new Secret(token),
  };
}

export function readGoogleCredentials(source: TargetSource): Secret | undefined {
  const { fields } = source;
  const { value, place } = readEither(source, 'CredentialsJSON');
  const isSet = fields.has('CredentialsJSON') || fields.has('CredentialsFile');
  const fromEnvironment = isSet ? undefined : process.env.GOOGLE_APPLICATION_CREDENTIALS;
  if (!isSet && !fromEnvironment && !fields.has('Endpoint')) {
    fields.problems.error(
      place,
      'Set CredentialsFile, CredentialsJSON or the variable GOOGLE_APPLICATION_CREDENTIALS.',
    );
  }
  const json = fromEnvironment ? readFile(source, resolve(fromEnvironment), place) : value;
  if (json === undefined) return undefined;
  if (isUsableKey(json)) return new Secret(json);
  return fields.problems.error(
    place,
    'The Google credentials must be the JSON key of a service account (client_email, private_key) or of a user (refresh_token).',
  );
}

function isUsableKey(json: string): boolean {
  try {
    const key = JSON.parse(json) as Record<string, unknown>;
    if (key.type === 'authorized_user') return Boolean(key.refresh_token);
    return (key.type ?? 'service_account') === 'service_account' && Boolean(key.client_email && key.private_key);
  } catch {
    // The parser's message would quote the key.
    return false;
  }
}
