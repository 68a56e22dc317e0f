"""`motefleet node run`. It loads none of the workstation's libraries, to stay small on a Pi."""

import argparse
import signal
import sys
from collections.abc import Sequence

from msgspec.structs import replace

from motefleet.errors import InputError
from motefleet.runtime.node import Node
from motefleet.transport.broker import Broker, node_user
from motefleet.transport.session import Refused

_EXAMPLE = """example:
  motefleet launch tracking --broker mqtt://localhost --run trial --remote s17
  motefleet node run s17 --broker mqtt://localhost --run trial

on a broker from `motefleet broker config`:
  motefleet node run s17 --broker mqtts://base.local --run field \\
      --authority authority.crt --password-file node.s17.password
"""


def _broker(options: argparse.Namespace) -> Broker:
    broker = Broker.parse(options.broker)
    if options.authority is not None and not broker.tls:
        raise InputError(f"--authority is for a broker at mqtts://, not {broker}")
    user = options.user
    if user is None and options.password_file is not None:
        user = node_user(options.name)
    return replace(
        broker, authority=options.authority, user=user, password_file=options.password_file
    )


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="motefleet node run",
        description="Start one node. It gets its part of the problem from the run's launcher.",
        epilog=_EXAMPLE,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("name", help="the sensor's or agent's name in the scenario")
    parser.add_argument(
        "--broker", metavar="URL", default="mqtt://127.0.0.1:1883", help="mqtts:// for TLS"
    )
    parser.add_argument("--authority", metavar="FILE", help="the certificate to trust for TLS")
    parser.add_argument("--user", metavar="NAME", help="by default node.NAME, with a password")
    parser.add_argument("--password-file", metavar="FILE", help="its first line is the password")
    parser.add_argument("--run", metavar="NAME", default="default", help="as given to launch")
    parser.add_argument(
        "--state", metavar="DIR", help="keep the configuration there, and resume from it"
    )
    parser.add_argument(
        "--driver",
        metavar="SPEC",
        action="append",
        default=[],
        help="real readings, such as 'tag=rover serial:/dev/ttyACM0'; repeatable. "
        "See `motefleet sensor test --help`",
    )
    options = parser.parse_args(arguments)

    def say(text: str) -> None:
        print(f"{options.name}: {text}", file=sys.stderr, flush=True)

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        for text in options.driver:
            from motefleet.sensing.spec import parse

            parse(text)
        while True:
            where = options.name, _broker(options), options.run
            node = Node(*where, drivers=options.driver, state=options.state, say=say)
            node.run()
            if not node.superseded:
                break
            say("another launcher has begun a run of this name")
    except (InputError, Refused) as error:
        say(f"error: {error}")
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        return 130
    say(f"error: {node.error}" if node.error else "the run is over")
    return 1 if node.error else 0
