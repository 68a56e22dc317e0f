"""What users may read and set on a running node: parameters, and their own nodes' priorities."""

from msgspec import json

from motefleet.runtime import params
from motefleet.runtime.endpoint import Endpoint
from motefleet.transport.wire import ClientStatus


class ParameterService:
    """`endpoint` is None while the node has no part in a run."""

    def __init__(self) -> None:
        self._set_by: dict[str, dict[str, float]] = {}
        self._priorities: dict[str, float] = {}
        """Those that users' nodes have set, until there is a part to take them."""

    def answer(self, ask: params.Ask, endpoint: Endpoint | None) -> params.Answer:
        if endpoint is None:
            return params.Answer(ask.id, error="the node has no part in a run yet")
        try:
            endpoint.set(ask.set)
        except ValueError as error:
            return params.Answer(ask.id, error=str(error))
        part = endpoint.part
        return params.Answer(ask.id, params.readable(part), tuple(params.writable(part)))

    def on_client(self, topic: str, payload: bytes, endpoint: Endpoint | None) -> None:
        """A status repeats all that its node has set. Only what is new in it counts."""
        before = self._set_by.pop(topic, {})
        if payload and (now := json.decode(payload, type=ClientStatus).priorities):
            self._set_by[topic] = now
            self._priorities |= {target: p for target, p in now.items() if before.get(target) != p}
            if endpoint is not None:
                self.give_priorities(endpoint)

    def give_priorities(self, endpoint: Endpoint) -> None:
        new, self._priorities = self._priorities, {}
        if new and endpoint.part.sensor is not None:
            endpoint.set({f"priority.{target}": str(p) for target, p in new.items()})
