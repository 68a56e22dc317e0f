"""Answer the request that lies beside the program."""

import json
import os
import sys
from pathlib import Path

from motefleet_tools.deploy.on_host.converge import Work
from motefleet_tools.deploy.on_host.services import Loop, Systemd, watch
from motefleet_tools.deploy.on_host.system import Failed, Json

_LINES_OF_A_FAILURE = 8


def answer(folder: Path, manager: Systemd | Loop) -> Json:
    request = json.loads((folder / "request.json").read_bytes())
    work = Work(manager, request.get("dry_run", False))
    found: Json = {"manager": manager.name, "changes": work.changes, "warnings": work.warnings}
    try:
        if "plan" in request:
            work.converge(request["plan"], sorted(folder.glob("*.whl")))
        wanted = request.get("logs", {})
        if request.get("watch"):
            found["states"] = states = watch(manager)
            wanted = {unit: _LINES_OF_A_FAILURE for unit in states if states[unit] == "failing"}
        found["logs"] = {unit: manager.log(unit, lines) for unit, lines in wanted.items()}
    except (Failed, OSError) as error:
        found["error"] = str(error)
    return found


if __name__ == "__main__":
    os.umask(0o022)
    _booted = Path("/run/systemd/system").is_dir()  # as sd_booted(3) tells
    print(json.dumps(answer(Path(sys.argv[0]).parent, Systemd() if _booted else Loop())))
