"""Recording run after run into a folder, for ever: `motefleet bag record --follow`.

`python -m motefleet_tools.bag.service` does the same, and loads only a node's libraries and mcap.
Each run gets a numbered folder. A run that has one already goes on there, in a further part.
"""

import argparse
import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from time import monotonic

from msgspec.structs import replace

from motefleet.errors import InputError
from motefleet.transport.broker import Broker
from motefleet.transport.session import Refused, Session
from motefleet.transport.topics import Topics
from motefleet_tools.bag import limits as options
from motefleet_tools.bag.capture import Capture
from motefleet_tools.bag.limits import Limits
from motefleet_tools.bag.selection import Selection
from motefleet_tools.bag.split_writer import SplitWriter, last_part
from motefleet_tools.bag.writer import new_label
from motefleet_tools.formats.bag_parts import RUN_BAG, run_folder, run_folders
from motefleet_tools.timeline.gaps import in_words

_EMPTY_S = 3.0
"""A part is finished this long after the last node or launcher has left."""


def follow(
    folder: Path,
    broker: Broker,
    topics: Topics,
    filters: Sequence[str] = ("#",),
    *,
    limits: Limits,
    say: Callable[[str], None],
) -> None:
    """Return on Ctrl-C. Raises `Refused` if the broker will not have this user."""
    selection = Selection(filters, topics)
    client_id = topics.client_id(f"recorder/{os.urandom(4).hex()}")
    with _locked(folder), closing(Session(broker, client_id, selection.filters)) as session:
        follower = _Follower(folder, session, topics, selection, limits, say)
        with closing(follower), suppress(KeyboardInterrupt):
            while True:
                follower.poll()


class _Follower:
    def __init__(
        self,
        folder: Path,
        session: Session,
        topics: Topics,
        selection: Selection,
        limits: Limits,
        say: Callable[[str], None],
    ) -> None:
        self._folder, self._session, self._topics = folder, session, topics
        self._filtered, self._limits, self._say = selection.keep is not None, limits, say
        self._capture = Capture(
            session, topics, say, keep=selection.keep, wanted=selection.streams, on_run=self._open
        )
        self._connected: bool | None = None

    def poll(self) -> None:
        session = self._session
        self._capture.poll()
        if session.connected != self._connected and (session.connected or session.trouble):
            self._connected = session.connected
            if session.connected:
                self._say(f"connected to {session.broker}; following run {self._topics.run}")
            else:
                self._say(f"cannot reach {session.broker} ({session.trouble}); trying on")
        if monotonic() > self._capture.watch.empty_since + _EMPTY_S:
            self.close()

    def close(self) -> None:
        if (writer := self._capture.writer) is not None:
            self._capture.stop()
            self._say(f"{writer.count:,} messages in {writer.path}")
            if gaps := self._capture.streams.gaps():
                self._say(f"{writer.path}: {in_words(gaps)}")

    def _open(self) -> None:
        capture, key = self._capture, self._capture.watch.key
        if capture.writer is not None and capture.writer.label.key == key:
            return
        self.close()
        bags = {number: path / RUN_BAG for number, path in run_folders(self._folder).items()}
        new = run_folder(self._folder, max(bags, default=0) + 1) / RUN_BAG
        path = next((bag for bag in reversed(bags.values()) if self._is_of(bag, key)), new)
        label = replace(new_label("record", self._topics.run), key=key, filtered=self._filtered)
        older = [bag for bag in bags.values() if bag != path]
        self._say(f"recording to {path}")
        capture.start(SplitWriter(path, label, self._limits, resume=True, older=older))

    def _is_of(self, bag: Path, key: int | None) -> bool:
        try:
            part = last_part(bag)
        except InputError as error:
            self._say(f"{error}; that run is not continued")
            return False
        wanted = self._topics.run, key, self._filtered
        return part is not None and (part.label.run, part.label.key, part.label.filtered) == wanted


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Make the folder, and keep a second recorder out of it."""
    import fcntl

    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise InputError(f"{folder}: cannot use it as a folder: {error.strerror}") from error
    try:
        if not os.access(folder, os.W_OK | os.X_OK):
            raise InputError(f"{folder}: no permission to write there")
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{folder}: another recorder is writing there") from None
        yield
    finally:
        os.close(descriptor)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="python -m motefleet_tools.bag.service",
        description="Record every run of one name into a folder, until stopped.",
    )
    add = parser.add_argument
    add("--broker", metavar="URL", default="mqtt://127.0.0.1:1883", help="mqtts:// for TLS")
    add("--run", metavar="NAME", default="default", help="as given to launch")
    add("--authority", metavar="FILE", help="the certificate to trust for TLS")
    add("--user", metavar="NAME", help="the user name for the broker")
    add("--password-file", metavar="FILE", help="its first line is the password")
    add(
        "--output", "-o", metavar="DIR", type=Path, required=True, help="gets a folder for each run"
    )
    add("--max-bag-size", metavar="SIZE", help=options.SIZE_HELP)
    add("--max-bag-duration", metavar="SECONDS", type=float, help=options.DURATION_HELP)
    add("--max-total-size", metavar="SIZE", help=options.TOTAL_HELP)
    given = parser.parse_args(arguments)

    def say(text: str) -> None:
        with suppress(OSError):  # the log may be on the disk that is full
            print(text, file=sys.stderr, flush=True)

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        limits = Limits.parse(given.max_bag_size, given.max_bag_duration, given.max_total_size)
        broker = Broker.named(given.broker, given.user, given.password_file, given.authority)
        assert broker is not None
        follow(given.output, broker, Topics(given.run), limits=limits, say=say)
    except (InputError, Refused) as error:
        say(f"error: {error}")
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        pass
    return 0


if __name__ == "__main__":
    sys.exit(main())
