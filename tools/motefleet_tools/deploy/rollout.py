"""Bring a fleet's hosts up or down, or ask how they are. One host's failure stops no other."""

import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from threading import Lock

from motefleet.errors import InputError, unknown
from motefleet_tools.deploy.bundle import Bundle, build_bundle, bundle_folder
from motefleet_tools.deploy.fleet import Fleet, Host
from motefleet_tools.deploy.mosquitto import Setup, configure
from motefleet_tools.deploy.plan import Plan, plan_host, roles
from motefleet_tools.deploy.ssh import Answer, Facts, HostFailed, Remote, load_pyinfra

_AT_ONCE = 16

Answers = Iterator[tuple[Host, Answer]]


class Rollout:
    """`only` names the hosts to work on, by default all."""

    def __init__(
        self, fleet: Fleet, only: Collection[str] = (), sudo_password: str | None = None
    ) -> None:
        for name in only:
            if name not in fleet.hosts:
                raise InputError(f"--host: {unknown('host', name, fleet.hosts)}")
        if not fleet.hosts:
            raise InputError(f"{fleet.path}: it lists no hosts")
        load_pyinfra()
        self.fleet = fleet
        self.hosts = [host for name, host in fleet.hosts.items() if not only or name in only]
        self._sudo_password = sudo_password
        self._bundles: dict[tuple[str, str, bool], Bundle | InputError] = {}
        self._bundling = Lock()

    def up(self, nodes: Iterable[str] = (), dry_run: bool = False) -> Answers:
        """`nodes` get credentials too, so that a launch can emulate them."""
        setup = None
        if self.fleet.hub.address.tls:
            setup = configure(self.fleet, nodes, dry_run=dry_run)
        else:
            warnings.warn(f"{self.fleet.hub.address} has no TLS and no passwords", stacklevel=1)
        for host in self.hosts:  # a missing file is found before any host is touched
            plan_host(self.fleet, host, setup, None, "mosquitto")
        return self._each(lambda host, remote: self._up(host, remote, setup, dry_run))

    def down(self, dry_run: bool = False) -> Answers:
        return self._each(lambda _, remote: remote.ask({"plan": Plan(None), "dry_run": dry_run}))

    def status(self, hosts: list[Host] | None = None) -> Answers:
        """Each unit's state, with the last lines of those that keep failing."""
        return self._each(lambda _, remote: remote.ask({"watch": True}), hosts)

    def logs(self, lines: int, names: Collection[str] = ()) -> Answers:
        """The last lines of the nodes and brokers of these names, by default of all."""
        every = {host.name: roles(self.fleet, host) for host in self.hosts}
        known = {role.name for listed in every.values() for role in listed}
        for name in names:
            if name not in known:
                raise InputError(f"--node: {unknown('node or broker', name, known)}")
        wanted = {
            host: {role.unit: lines for role in listed if not names or role.name in names}
            for host, listed in every.items()
        }
        return self._each(
            lambda host, remote: remote.ask({"logs": wanted[host.name]}),
            [host for host in self.hosts if wanted[host.name]],
        )

    def _up(self, host: Host, remote: Remote, setup: Setup | None, dry_run: bool) -> Answer:
        facts = remote.facts
        for key in ("arch", "python"):
            if (said := getattr(host, key)) not in (None, found := getattr(facts, key)):
                raise HostFailed(
                    f"{self.fleet.path} says {said}, but the host has {found}; set `{key}: {found}`"
                )
        if facts.mosquitto is None and any(r.kind == "broker" for r in roles(self.fleet, host)):
            raise HostFailed("a broker needs Mosquitto 2; run `sudo apt install mosquitto` there")
        recording = self.fleet.records_on(host)
        bundle = self._bundle(facts, recording) if host.programs or recording else None
        plan = plan_host(self.fleet, host, setup, bundle, facts.mosquitto or "mosquitto")
        needless = dry_run or plan.bundle == facts.bundle
        wheels = [] if bundle is None or needless else bundle.wheels
        return remote.ask({"plan": plan, "dry_run": dry_run}, wheels)

    def _bundle(self, facts: Facts, recording: bool) -> Bundle:
        target = facts.arch, facts.python
        key = *target, recording
        with self._bundling:
            if key not in self._bundles:
                try:
                    folder, packages = bundle_folder(self.fleet, *target), self.fleet.packages
                    self._bundles[key] = build_bundle(
                        folder, *target, packages, recording, offline=True
                    )
                except InputError as error:
                    self._bundles[key] = error
        if isinstance(bundle := self._bundles[key], InputError):
            raise HostFailed(str(bundle))
        return bundle

    def _each(
        self, work: Callable[[Host, Remote], Answer], hosts: list[Host] | None = None
    ) -> Answers:
        hosts = self.hosts if hosts is None else hosts
        remotes = [Remote(self.fleet, host, self._sudo_password) for host in hosts]

        def visit(host: Host, remote: Remote) -> tuple[Host, Answer]:
            try:
                with remote:
                    return host, work(host, remote)
            except HostFailed as failure:
                return host, Answer(error=str(failure))

        # On Ctrl-C the hosts in hand are finished, so that no copy of a secret is left on them.
        pool = ThreadPoolExecutor(_AT_ONCE)
        try:
            yield from pool.map(visit, hosts, remotes)
        finally:
            pool.shutdown(cancel_futures=True)
