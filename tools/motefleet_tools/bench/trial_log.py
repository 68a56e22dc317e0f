"""A sweep's folder: `trials.csv`, a line a trial, and `sweep.json`, what those lines mean.

- A trial is appended as soon as it ends, and counts only once its line has its line feed.
- A folder may gain seeds, rows and variants. Whatever would change the meaning of a line that could
  already be there is refused.
- Failed trials are forgotten on opening, so they run again.
"""

import csv
import fcntl
import io
import os
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

from msgspec import DecodeError, json, structs

from motefleet import __version__
from motefleet.errors import InputError
from motefleet_tools.bench.cells import Cell
from motefleet_tools.bench.figures import prepare
from motefleet_tools.bench.sweep import METRICS, Label, Sweep, canonical
from motefleet_tools.bench.trial import Curve, Trial
from motefleet_tools.formats.csv_out import cell as safe

TRIALS = "trials.csv"
MEANING = "sweep.json"
_COLUMNS = ("variant", "seed", "status", "limit", *METRICS, "error", "anytime")

Facts = dict[str, dict[str, str]]


class TrialLog(ExitStack):
    def __init__(self, folder: Path, sweep: Sweep, cells: list[Cell]) -> None:
        super().__init__()
        self._path = folder / TRIALS
        self._axes = sweep.axes
        # An axis may have the name of a metric, as `cycles` does.
        self._header = [f"key.{a}" if a in _COLUMNS else a for a in sweep.axes] + [*_COLUMNS]
        self._trials: dict[tuple[Label, str, int], Trial] = {}
        with ExitStack() as opening:
            opening.callback(os.close, _lock(folder))
            defaults = {pair for cell in cells for pair in cell.defaults.items()}
            facts = _agreed(folder, _facts(sweep, cells), defaults)
            for trial in self._read():
                if trial.status != "failed":
                    self._trials[_identity(trial.label, trial.variant, trial.seed)] = trial
            _replace(folder / MEANING, json.format(json.encode(facts)).decode() + "\n")
            lines = [_line(self._header), *(_line(_fields(t)) for t in self._trials.values())]
            _replace(self._path, "".join(lines))
            self._file = opening.enter_context(self._path.open("a", newline="", encoding="utf-8"))
            self.push(opening.pop_all())

    def find(self, cell: Cell, seed: int) -> Trial | None:
        trial = self._trials.get(_identity(cell.label, cell.variant, seed))
        return trial and structs.replace(trial, label=cell.label)  # as it is spelt today

    def add(self, trial: Trial) -> None:
        self._trials[_identity(trial.label, trial.variant, trial.seed)] = trial
        self._file.write(_line(_fields(trial)))
        self._file.flush()

    def _read(self) -> list[Trial]:
        data = self._path.read_bytes() if self._path.exists() else b""
        trials = []
        columns: list[str] = []
        for number, line in enumerate(data.split(b"\n")[:-1], 1):
            try:
                fields = next(csv.reader([line.decode("utf-8-sig")]))
                if number > 1:
                    trials.append(self._trial(columns, fields))
                else:
                    columns = self._columns(fields)
            except (DecodeError, ValueError, csv.Error):
                cause = "not a line that bench wrote; remove it, or use another --out"
                raise InputError(f"{self._path}:{number}: {cause}") from None
        return trials

    def _columns(self, header: list[str]) -> list[str]:
        """Those after the axes. A file may lack the metrics that were added since its writing."""
        columns = header[len(self._axes) :]
        if not {*_COLUMNS} - {*METRICS, "anytime"} <= {*columns} <= {*_COLUMNS}:
            raise ValueError
        return columns

    def _trial(self, columns: list[str], fields: list[str]) -> Trial:
        count = len(self._axes)
        row = dict(zip(columns, fields[count:], strict=True))
        metrics = {m: json.decode(row[m], type=int | float) for m in METRICS if row.get(m)}
        label, seed = tuple(fields[:count]), int(row["seed"])
        curve = json.decode(row.get("anytime") or "[]", type=Curve)
        return Trial(
            label, row["variant"], seed, row["status"], row["limit"], metrics, row["error"], curve
        )


def _identity(label: Label, variant: str, seed: int) -> tuple[Label, str, int]:
    """The same for a trial before it is written and after it is read."""
    return tuple(canonical(str(safe(value))) for value in label), variant, seed


def _fields(trial: Trial) -> list[object]:
    metrics = [trial.metrics.get(name) for name in METRICS]
    return [
        *trial.label,
        trial.variant,
        trial.seed,
        trial.status,
        trial.limit,
        *metrics,
        trial.error,
        json.encode(trial.anytime).decode() if trial.anytime else "",
    ]


def _line(fields: Iterable[object]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(map(safe, fields))
    return text.getvalue()


def _replace(path: Path, text: str) -> None:
    draft = path.with_name(f".{path.name}.new")
    draft.write_bytes(text.encode())
    draft.replace(path)


def _lock(folder: Path) -> int:
    prepare(folder)
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise InputError(f"{folder}: another bench is running there") from None
    except OSError:
        pass  # a network file system without locks
    return descriptor


def _facts(sweep: Sweep, cells: list[Cell]) -> Facts:
    """What holds for the whole sweep, for each variant, and for each row."""
    whole = {"version": __version__, "axes": ", ".join(sweep.axes), "timeout": str(sweep.timeout)}
    if sweep.plot_anytime:
        whole["plot.anytime"] = "true"
    facts = {"the sweep": whole}
    for cell in cells:
        row = ", ".join(f"{a} {canonical(v)}" for a, v in zip(sweep.axes, cell.label, strict=True))
        of_row = facts.setdefault(f"the row ({row})", {})
        of_variant = facts.setdefault(f"the variant {cell.variant}", {})
        for key, value in cell.meaning.items():
            if key in sweep.axes:
                of_row[key] = value
            elif key.startswith(("algo", "net.")) or key in ("cycles", "faults"):
                of_variant[key] = value
            elif key != "seed":
                (whole if sweep.scenario else of_row)[key] = value
    return facts


def _agreed(folder: Path, facts: Facts, defaults: set[tuple[str, str]]) -> Facts:
    """These facts together with the folder's, which they must not contradict."""
    path = folder / MEANING
    if not path.exists():
        if (folder / TRIALS).exists():
            raise InputError(f"{folder}: holds {TRIALS} without {MEANING}; use another --out")
        return facts
    try:
        earlier = json.decode(path.read_bytes(), type=Facts)
    except (DecodeError, UnicodeDecodeError, RecursionError):
        raise InputError(f"{path}: not a file that bench wrote; use another --out") from None
    for subject, now in facts.items():
        before = earlier.setdefault(subject, now)
        for key in now:
            # A row gains a swept parameter with the first variant that takes it. A key that was
            # added since the folder was written changes nothing while it has its default.
            may_be_new = subject.startswith("the row") or (key, now[key]) in defaults
            old = before.get(key, now[key] if may_be_new else "not set")
            if old != now[key]:
                raise InputError(
                    f"{folder}: holds trials of another sweep: in {subject}, {key} was {old} and "
                    f"is now {now[key]}; use another --out"
                )
        before.update(now)
    return earlier
