"""The folders and users that motefleet has on a host."""

from pathlib import Path

HOME = Path("/opt/motefleet")
VENV = HOME / "venv"
STAMP = VENV / "bundle"
FILES = HOME / "files"
STARTED = HOME / "started"
FETCHED = HOME / "wheels"
SECRETS = Path("/etc/motefleet")
UNITS = Path("/etc/systemd/system")
LOGS = Path("/var/log/motefleet")
PIDS = Path("/run/motefleet")
NODE_USER, BROKER_USER, RECORDER_USER = "motefleet", "motefleet-broker", "motefleet-recorder"
WORK = Path("/var/lib", NODE_USER, "work")
STATES = Path("/var/lib", NODE_USER, "state")
BAGS = Path("/var/lib", RECORDER_USER, "bags")
