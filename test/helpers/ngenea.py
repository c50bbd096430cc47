#!/usr/bin/env python3
"""Stands in for Ngenea's ngmigrate, ngrecall and ngls, by the name that it is called under.

It knows only flags that the vendor documents, and refuses more files than the master file allows in a call. Its
messages, its attribute and the exit codes of ngrecall are our own. Objects and a log of calls are kept beside it.
"""

import json
import os
import re
import sys
import uuid

NAME = os.path.basename(sys.argv[0])
HOME = os.path.dirname(os.path.dirname(os.path.abspath(sys.argv[0])))
ATTRIBUTE = "user.standin"
COMMON = r"--config-file=.+|-v\d?|--endpoint(-exclude)?=.+|"
FLAGS = {
    "ngmigrate": COMMON + r"-p|--premigrate|--(default|force)-stub-size=\d+",
    "ngrecall": COMMON + r"--no-delete-remote|--delete-remote",
    "ngls": r"--output=%S",
}[NAME]


def state_of(path):
    os.lstat(path)
    try:
        return os.getxattr(path, ATTRIBUTE).decode().split()
    except OSError:
        return ["-", str(uuid.uuid4())]


def move(path, flags):
    state, key = state_of(path)
    stat, stored = os.lstat(path), os.path.join(HOME, "store1", key)
    if NAME == "ngrecall":
        if state == "m":
            with open(stored, "rb") as source, open(path, "r+b") as file:
                file.write(source.read())
            state = "p"
        if state == "p" and "--delete-remote" in flags:
            os.remove(stored)
            state = "-"
    elif state != "m":
        if state == "-":
            with open(path, "rb") as file, open(stored, "wb") as target:
                target.write(file.read())
        state = "p" if {"-p", "--premigrate"} & set(flags) else "m"
        if state == "m":
            os.truncate(path, 0)
            os.truncate(path, stat.st_size)
    os.setxattr(path, ATTRIBUTE, f"{state} {key}".encode())
    os.utime(path, ns=(stat.st_atime_ns, stat.st_mtime_ns))


def limit(flags):
    with open(next(flag for flag in flags if flag.startswith("--config-file=")).split("=", 1)[1]) as file:
        found = dict(re.findall(r"^(Max\w+)=(\d+)", file.read(), re.M))
    files = int(found.get("MaxJobPartFileCount", 512))
    return min(files, int(found.get("MaxTransparentRecallLockCount", 19))) if NAME == "ngrecall" else files


def main(args):
    if args in (["--version"], ["-V"]):
        return 0
    flags = [arg for arg in args if arg.startswith("-")]
    paths = [os.fsencode(arg) for arg in args if not arg.startswith("-")]
    if not paths or not all(re.fullmatch(FLAGS, flag) for flag in flags):
        sys.exit(f"{NAME}: bad usage")
    if NAME == "ngls":
        print("ST")
        for path in sorted(paths):
            if os.path.lexists(path):
                print(state_of(path)[0])
        return 0
    with open(os.path.join(HOME, "calls.jsonl"), "a") as log:
        log.write(json.dumps({"name": NAME, "flags": flags, "paths": [path.hex() for path in paths]}) + "\n")
    if len(paths) > limit(flags):
        sys.exit(f"{NAME}: too many files")
    failed = 0
    for path in paths:
        try:
            move(path, flags)
        except OSError as error:
            failed += 1
            print(f"{NAME}: {error.strerror}", file=sys.stderr)
    return 0 if failed == 0 else 1 if failed == len(paths) else 2


sys.exit(main(sys.argv[1:]))
