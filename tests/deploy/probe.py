"""A driver that uses lgpio, as many on a Pi do, and writes down what its sandbox allows."""

import ctypes
import grp
import json
import os
import sys
from pathlib import Path

import lgpio  # noqa: F401  (it makes a pipe in the working directory, or fails)

PLACES = ("/sys/fs/fuse", "/home/pi/my logs", "/srv/granted", "/srv/other", "/var/lib/motefleet")

found = {
    "arguments": sys.argv[1:],
    "groups": [grp.getgrgid(number).gr_name for number in os.getgroups()],
    "writable": [place for place in PLACES if os.access(place, os.W_OK)],
    "home": [path.name for path in Path("/home").glob("*/*")],
    "clock state": ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(512)),  # only reads
    "capabilities": Path("/proc/self/status").read_text().partition("CapBnd:")[2].split()[0],
}
Path("found.json").write_text(json.dumps(found))
print('{"target": "tag1"}', flush=True)
sys.stdin.read()
