"""The recorder of a launch, as a process.

It reads lines: a `RecorderConfig`, the scenario, perhaps `CATCH_UP`, and at the end perhaps the
result. It prints an empty line once it is subscribed and once it has caught up, and a line of text
for whatever the user should know. When its input ends, which it does however the launcher dies, it
takes in what the broker still has and finishes the file.
"""

import gc
import os
from contextlib import closing, suppress
from queue import SimpleQueue
from time import monotonic

from msgspec import Struct, json

from motefleet.errors import InputError
from motefleet.runtime.params import Ask
from motefleet.transport.broker import Broker
from motefleet.transport.names import prefix
from motefleet.transport.session import Refused, Session
from motefleet.transport.topics import EVERYONE, Topics
from motefleet_tools.bag import layout
from motefleet_tools.bag.capture import POLL_S, Capture
from motefleet_tools.bag.split_writer import SplitWriter
from motefleet_tools.bag.writer import new_label
from motefleet_tools.launch.child import launcher_lines
from motefleet_tools.timeline.gaps import EXPIRED, UNFETCHED, Gap, in_words

CATCH_UP = b"catch up"
CATCH_UP_S = 30.0
LACKS = b"\0"
"""Begins the line before the answer to `CATCH_UP`, which lists the bag's own gaps."""
_CONNECT_S = 20.0
_SILENCE_S = 3.0
_ANSWER_S = 1.0
_DRAIN_S = 30.0
_MISSED = tuple(cause.format(what="").removesuffix("{}") for cause in (EXPIRED, UNFETCHED))


class RecorderConfig(Struct):
    path: bytes
    force: bool
    resume: bool
    broker: Broker
    run: str
    algorithm: str
    seed: int


def main() -> None:
    lines = launcher_lines()
    if not (line := lines.get()) or not (scenario := lines.get()):
        return
    config = json.decode(line, type=RecorderConfig)
    gc.set_threshold(20_000)  # a busy fleet's messages would set off a collection at every poll
    try:
        _record(config, scenario, lines)
    except (InputError, Refused) as error:
        _say(str(error))
    except OSError as error:
        _say(f"{os.fsdecode(config.path)}: cannot write it: {error.strerror}")


def _record(config: RecorderConfig, scenario: bytes, lines: "SimpleQueue[bytes]") -> None:
    topics = Topics(config.run)
    client_id = topics.client_id(f"recorder/{os.urandom(4).hex()}")
    label = new_label("launch", config.run, config.algorithm, config.seed)
    with closing(Session(config.broker, client_id, [f"{prefix(topics)}#"])) as session:
        deadline, early = monotonic() + _CONNECT_S, []
        while not session.connected:
            if monotonic() > deadline or not lines.empty():
                raise Refused(f"cannot reach {config.broker}: {session.trouble or 'no answer'}")
            early = session.poll(POLL_S)
        path = os.fsdecode(config.path)
        with SplitWriter(
            path, label, scenario=scenario, force=config.force, resume=config.resume
        ) as writer:
            capture = Capture(session, topics, _say)
            _say("")
            capture.start(writer)
            capture.take(early)
            while (line := _record_until_told(capture, lines)) == CATCH_UP:
                _catch_up(session, capture, topics)
                _say(os.fsdecode(LACKS + json.encode(_lacking(capture))))
                _say("")
            writer.retry_now()
            _drain(session, capture, topics)
            if line:
                writer.attach(layout.RESULT, line)
            capture.stop()
    if writer.trouble:
        _say(f"the recording is not whole: {writer.trouble}")
    elif missed := _missed(capture):
        _say(f"{path}: {in_words(missed)}")


def _missed(capture: Capture) -> list[Gap]:
    return [gap for gap in capture.streams.gaps() if any(words in gap.cause for words in _MISSED)]


def _lacking(capture: Capture) -> list[Gap]:
    gaps = [Gap(gap.start, gap.end, f"the bag lacks {gap.cause}") for gap in _missed(capture)]
    if capture.writer is not None and capture.writer.trouble:
        gaps.append(Gap(capture.written_t, capture.streams.t, "the bag could not be written"))
    return gaps


def _record_until_told(capture: Capture, lines: "SimpleQueue[bytes]") -> bytes:
    while lines.empty():
        capture.poll()
    return lines.get()


def _catch_up(session: Session, capture: Capture, topics: Topics) -> None:
    """Fetch for as long as replies come. A node's last status says how much there is."""
    assert capture.writer is not None
    capture.writer.retry_now()
    began = monotonic()
    _drain(session, capture, topics)
    if not capture.watch.stopped:  # a full queue may have dropped those statuses
        session.publish(topics.ask(EVERYONE), json.encode(Ask("bag")))
    heard, fetched = monotonic(), capture.fetched
    answered = heard + _ANSWER_S
    while monotonic() < min(heard + _SILENCE_S, began + CATCH_UP_S) and not capture.writer.trouble:
        if capture.streams.complete and (capture.watch.stopped or monotonic() > answered):
            return
        capture.poll()
        if capture.fetched > fetched:
            heard, fetched = monotonic(), capture.fetched


def _drain(session: Session, capture: Capture, topics: Topics) -> None:
    """Send a marker round through the broker: all that it had for us comes before."""
    marker = f"{topics.control}/{os.urandom(4).hex()}"
    session.publish(marker, b"?")
    began = heard = monotonic()
    while session.connected and monotonic() < min(heard + _SILENCE_S, began + _DRAIN_S):
        arrived = session.poll(POLL_S)
        others = [incoming for incoming in arrived if incoming.topic != marker]
        capture.take(others)
        if len(others) < len(arrived):
            return
        heard = monotonic() if arrived else heard


def _say(text: str) -> None:
    with suppress(OSError):  # the launcher may be dead
        os.write(1, os.fsencode(text) + b"\n")


if __name__ == "__main__":
    main()
