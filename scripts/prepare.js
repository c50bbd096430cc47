// npm runs this when it packs a checkout or installs from one.
const { _PACOTE_NO_PREPARE_: gitUrls, npm_config_global: isGlobal, npm_config_location: location } = process.env;

// To build a git URL, npm starts a second npm in a temporary clone. That one inherits -g, and links the clone to the very
// folder that the first is filling. They then overwrite each other's files, which no script of ours can prevent.
if (gitUrls && (isGlobal === 'true' || location === 'global')) {
  const url = gitUrls.split('\n').at(-1);
  console.error(`npm cannot build a git URL under -g, and removes an earlier installation in the attempt.
Pack the URL first, and install the file:

    npm install -g "./$(npm pack --silent '${url}')"
`);
  process.exit(1);
}

await import('./build.js');
