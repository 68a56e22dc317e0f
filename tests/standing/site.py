"""Four sensors, each a real process with a folder of its own, on a real Mosquitto."""

import csv
import json
import sys
from contextlib import ExitStack
from math import dist

from tests.support import Watcher, cli, started, until

SENSORS = {"a": (0, 0), "b": (10, 0), "c": (10, 10), "d": (0, 10)}
TAG = (4, 3)
RADIO = """
import json, sys, time
while True:
    print(json.dumps({"target": "tag", "range": float(sys.argv[1])}), flush=True)
    time.sleep(0.2)
"""


def write_layout(path, sensors):
    path.write_text("id,x,y\n" + "".join(f"{n},{x},{y}\n" for n, (x, y) in sensors.items()))
    return path


def times_in(folder):
    with (folder / "tracks.csv").open() as file:
        return [float(row["t"]) for row in csv.DictReader(file)]


class Site(ExitStack):
    def __init__(self, broker, folder):
        super().__init__()
        self.broker, self.folder = broker, folder
        self.where = ["--broker", broker.address, "--run", "site"]
        self.layout = write_layout(folder / "layout.csv", SENSORS)
        self.nodes = {}
        self.watcher = Watcher(broker.address)
        self.callback(self.watcher.close)

    def start(self, names, radio=False, places=SENSORS):
        """With `radio`, each reads its true distance to a tag that stands at TAG."""
        (self.folder / "radio.py").write_text(RADIO)
        for name in names:
            options = ["--state", self.folder / name]
            if radio:
                options.append(
                    f"--driver=command:{sys.executable} -S radio.py {dist(places[name], TAG)}"
                )
            self.nodes[name] = self.started("node", "run", name, *options)

    def kill(self, names):
        for name in names:
            self.nodes[name].kill()
            self.nodes[name].wait()

    def started(self, *arguments, **options):
        return self.enter_context(started(*arguments, *self.where, cwd=self.folder, **options))

    def cli(self, *arguments):
        done = cli(*arguments, *self.where, cwd=self.folder)
        assert done.returncode == 0, done.stderr
        return done

    def launch(self, *more, duration="forever"):
        """The arguments of a launch on the four nodes."""
        keys = [f"sensors:={self.layout}", f"duration:={duration}"]
        keys += ["targets:=1", "noise:=0.05", "speed:=0.5"]  # the field is 10 wide
        return ["launch", "tracking-moving", *keys, *(f"--remote={n}" for n in SENSORS), *more]

    def estimates(self):
        self.watcher.poll()
        return [json.loads(p) for topic, p in self.watcher.seen if "/track/" in topic]

    def next_estimate(self, wanted=lambda estimate: True):
        known = len(self.estimates())
        return until(lambda: next(filter(wanted, self.estimates()[known:]), None))
