"""Stands in for systemd: runs a command, keeps the descriptor that it stores, and restarts it if it is killed."""

import json
import os
import select
import signal
import socket
import sys

address, *command = sys.argv[1:]
inbox = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
inbox.bind(address)
stored = {}


def say(message, **fields):
    print(json.dumps({"message": message, **fields}), file=sys.stderr, flush=True)


def start():
    pid = os.fork()
    if pid:
        say("Started", pid=pid)
        return pid
    for at, fd in enumerate(stored.values()):
        os.dup2(fd, 3 + at)
    passed = {"LISTEN_PID": str(os.getpid()), "LISTEN_FDS": str(len(stored)), "LISTEN_FDNAMES": ":".join(stored)}
    os.execvpe(command[0], command, {**os.environ, "NOTIFY_SOCKET": address, **(passed if stored else {})})


def receive():
    while select.select([inbox], [], [], 0.01)[0]:
        text, fds, _, _ = socket.recv_fds(inbox, 4096, 1)
        fields = dict(line.split("=") for line in text.decode().split("\n"))
        if "FDSTORE" in fields:
            stored[fields["FDNAME"]] = fds[0]
        if "FDSTOREREMOVE" in fields and fields["FDNAME"] in stored:
            os.close(stored.pop(fields["FDNAME"]))
        if "READY" in fields:
            say("Ready")


# The test says when to restart.
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR2])
child = start()
while True:
    receive()
    ended, status = os.waitpid(child, os.WNOHANG)
    if ended and os.WIFEXITED(status):
        receive()
        say("Stopped", stored=len(stored))
        sys.exit(os.WEXITSTATUS(status))
    if ended:
        signal.sigwait([signal.SIGUSR2])
        child = start()
