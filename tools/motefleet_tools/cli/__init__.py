"""The `motefleet` command: one thin file a verb."""

import gc
import sys


def main() -> int:
    try:
        if sys.argv[1:3] == ["node", "run"]:  # a node must not pay for the workstation's libraries
            from motefleet.runtime.command import main as run_node

            return run_node(sys.argv[3:])

        gc.set_threshold(20_000)  # at the usual 700, collecting takes a sixth of a short command
        from motefleet_tools.cli.app import run

        return run(sys.argv[1:])
    except KeyboardInterrupt:  # while still loading
        return 130
    finally:
        gc.freeze()  # the collections at exit would take a tenth of a command that draws
