// How Slurm's programs say that they could not get an answer, as against an answer of no. The words are those of
// slurm_errno.c, fetch_config.c and the munge plugin, and of the system errors that they pass on.
const PASSING = [
  // The controller is down, busy, or handing over to its backup.
  /unable to contact|standby|shutting down|rate limit/i,
  /temporar(?:y|ily)|try again|queue full|MaxJobCount|submissions disabled|presently disabled|I\/O error writing script/i,
  // The connection broke.
  /timed? ?out|connection (?:refused|reset|rejected|forced closed)|no route to host|network is unreachable/i,
  /communication \w+ failure|message (?:send|receive) failure|broken pipe|transport endpoint|socket error/i,
  /zero bytes|unexpected message|header lengths|insane message|unable to process \w+ (?:and \w+ )?file descriptor/i,
  // munged or sackd is away, or the clocks differ.
  /munge (?:en|de)code|authentication (?:error|credential)|cannot unpack credential/i,
  // A configless host asks the controller for slurm.conf, and DNS for the controller.
  /configuration source|failed to fetch|unable to establish control|unable to resolve "/i,
  // The accounting database, which a job for another cluster needs.
  /connect to database|persistent connection|can't be reached now/i,
];

export const isPassing = (error: string): boolean => PASSING.some((pattern) => pattern.test(error));
