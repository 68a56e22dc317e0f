"""The first step to a pseudo-tree: take off the parts that are trees, and elect a leader.

- An agent with one neighbour left becomes that neighbour's child, and says so with `Leaf`. Of two
  that say so to each other, the one of higher rank is the root. A tree needs nothing more.
- What remains of a component is its *core* (the graph's 2-core, and nothing to do with a result's
  `core`). It elects a leader by echo waves, of which a higher one extinguishes a lower (Tel,
  Introduction to Distributed Algorithms). An agent starts a wave if it has seen none and outranks
  its remaining neighbours.
- Both go on at once, since no agent can tell that it is in the core. A `Leaf` answers any wave,
  and if it comes from where the wave came from, the receiver takes the wave over. A wave thus
  ends in the core, and only after every `Leaf` has arrived.
"""

from collections.abc import Iterable
from zlib import crc32

from motefleet.algorithms.agent import Message


class Leaf(Message, frozen=True, tag="leaf"):
    """The receiver is the sender's last neighbour."""


class Accept(Message, frozen=True, tag="accept"):
    """To a leaf of higher rank, which cannot know otherwise that it is not the root."""


class Wave(Message, frozen=True, tag="wave"):
    """Outwards to all neighbours but one, and to that one as the echo when all have answered."""

    origin: str


def _rank(address: str) -> tuple[int, str]:
    """Scrambled, because names that rise along a path would make the waves quadratic."""
    return crc32(address.encode()), address


class Election:
    def __init__(self, me: str, neighbors: Iterable[str]) -> None:
        self._me = me
        self._rank = _rank(me)
        self.remaining = {name: _rank(name) for name in neighbors}
        """The neighbours that are not its children, with their ranks."""
        self.leaves: list[str] = []
        self.parent: str | None = None
        """Set once it is known to be outside the core, unless it is the root."""
        self.leads = False
        """Whether it leads the core or, if no neighbour remains, is the root of a tree."""
        self._asked: str | None = None
        self._wave: tuple[int, str] | None = None
        self._source: str | None = None
        self._heard: set[str] = set()
        self._passed_on = self._echoed = False
        self._out: list[tuple[str, Message]] = []

    def note(self, sender: str, message: Leaf | Accept | Wave) -> None:
        if isinstance(message, Accept):
            self.parent = sender
        elif isinstance(message, Wave):
            wave = _rank(message.origin)
            if self._wave is None or wave > self._wave:
                self._wave, self._source, self._heard = wave, sender, set()
                self._passed_on = self._echoed = False
            if wave == self._wave:
                self._heard.add(sender)
        elif sender != self.parent:
            if self.remaining.pop(sender) > self._rank:
                self._out.append((sender, Accept()))
            self.leaves.append(sender)
            self._heard.discard(sender)
            if sender == self._source:
                self._source = None

    def act(self) -> list[tuple[str, Message]]:
        """What to send after the messages that were noted."""
        if not self.remaining:
            self.leads = True
        elif len(self.remaining) > 1:
            self._follow_wave()
        elif self._asked is None:
            ((self._asked, rank),) = self.remaining.items()
            self._out.append((self._asked, Leaf()))
            if rank > self._rank:
                self.parent = self._asked
        out, self._out = self._out, []
        return out

    def _follow_wave(self) -> None:
        if self._wave is None:
            if self._rank < max(self.remaining.values()):
                return
            self._wave = self._rank
        if not self._passed_on:
            self._passed_on, wave = True, Wave(self._wave[1])
            self._out += [(name, wave) for name in self.remaining if name != self._source]
        if len(self._heard) == len(self.remaining):
            if self._source is None:
                self.leads = True
            elif not self._echoed:
                self._echoed = True
                self._out.append((self._source, Wave(self._wave[1])))
