"""Make one small wrong change to the product at a time, and see whether a test fails.

One run with probes finds the tests that reach each mutant. Those are then run on it, fastest
first, until one fails. Tests that start other processes are left out, so that no mutant is
caught by the chance of a busy machine.
"""

import argparse
import os
from collections import Counter
from collections.abc import Iterator
from importlib import import_module
from itertools import accumulate
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

from tests.mutation.mutants import Mutant, mutants, mutated, probed
from tests.mutation.runner import Copy, Ran

ROOT = Path(__file__).parents[2]
FOLDERS = ["node", "tools", "tests", "docs", "scenarios", "broker_config"]
AREAS = {
    "tracking": ("tracking/*.py", ["tests/tracking", "tests/sim"]),
    "estimation": ("estimation/*.py", ["tests/estimation", "tests/tracking"]),
    "link": ("transport/link.py", ["tests/transport/test_link.py", "tests/sim"]),
    "algorithms": ("algorithms/**/*.py", ["tests/algorithms", "tests/tracking"]),
}
"""The files of each area under node/motefleet, and the tests nearest to them."""
LIBRARIES = ["hypothesis.strategies", "networkx", "numpy", "psutil", "pyproj", "shapely", "yaml"]


def sample(area: str, count: int, seed: int) -> list[Mutant]:
    """A larger count with the same seed adds to the sample."""
    files = sorted((ROOT / "node/motefleet").glob(AREAS[area][0]))
    every = [mutant for file in files for mutant in mutants(ROOT, file.relative_to(ROOT))]
    return sorted(every, key=lambda m: Random(f"{seed}/{m.path}/{m.index}").random())[:count]


def judge(
    copy: Copy, chosen: list[tuple[Mutant, list[str]]], budget: float
) -> Iterator[tuple[bool, str]]:
    """For each mutant and its tests' paths, whether it is caught, and how."""
    by_file: dict[Path, dict[int, Mutant]] = {}
    for number, (mutant, _) in enumerate(chosen):
        by_file.setdefault(mutant.path, {})[number] = mutant
    sources = {path: (copy.root / path).read_text() for path in by_file}
    with copy.changed({path: probed(sources[path], own) for path, own in by_file.items()}):
        survey = copy.survey(sorted({path for _, paths in chosen for path in paths}))
    for ran in survey:
        if not ran.passed:
            print(f"left out, since it fails with no mutant: {ran.test}")
    for number, (mutant, paths) in enumerate(chosen):
        near = [r for r in survey if r.passed and number in r.reached]
        near = sorted((r for r in near if r.test.startswith(tuple(paths))), key=lambda r: r.seconds)
        with copy.changed({mutant.path: mutated(sources[mutant.path], mutant)}):
            verdict = _verdict(copy, near, budget)
        yield verdict


def _verdict(copy: Copy, near: list[Ran], budget: float) -> tuple[bool, str]:
    if not near:
        return False, "no test reaches it"
    spent = accumulate((ran.seconds for ran in near), initial=0)
    results = copy.until_failure([r for r, s in zip(near, spent, strict=False) if s <= budget])
    if results and not results[-1].passed:
        return True, f"by {results[-1].test}, in {results[-1].seconds:.1f} s"
    return False, f"it passes {len(results)} of the {len(near)} tests that reach it"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m tests.mutation", description=__doc__)
    parser.add_argument("--area", action="append", choices=AREAS, help="by default, all")
    parser.add_argument("--count", type=int, default=25, help="mutants in each area")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--budget", type=float, default=30, help="CPU seconds of tests a mutant")
    parser.add_argument("--only", nargs="+", metavar="FILE:LINE", help="just these of the sample")
    options = parser.parse_args()
    drawn = [
        (area, mutant)
        for area in options.area or AREAS
        for mutant in sample(area, options.count, options.seed)
        if not options.only or f"{mutant.path}:{mutant.line}".endswith(tuple(options.only))
    ]
    if not drawn:
        parser.error("no mutant is left in the sample")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # a process with threads must not fork
    for library in LIBRARIES:
        import_module(library)
    caught: Counter[str] = Counter()
    with TemporaryDirectory(prefix="mutation-") as folder:
        copy = Copy(ROOT, Path(folder), FOLDERS)
        verdicts = judge(copy, [(m, AREAS[area][1]) for area, m in drawn], options.budget)
        for (area, mutant), (failed, how) in zip(drawn, verdicts, strict=True):
            caught[area] += failed
            print(f"{'caught  ' if failed else 'SURVIVED'} {mutant}\n         {how}", flush=True)
    for area, count in Counter(area for area, _ in drawn).items():
        print(f"{area}: {caught[area]} of {count} caught")
    print(f"in all: {caught.total()} of {len(drawn)}, {caught.total() / len(drawn):.0%}")


if __name__ == "__main__":
    main()
