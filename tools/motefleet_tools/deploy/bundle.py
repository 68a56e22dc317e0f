"""The wheels that a host needs, in a folder for its architecture and Python.

A wheel that is already there is kept, so a full folder needs no network, and every wheel in it is
installed. What has no wheel for the host is left to the host's own package sources. motefleet's own
is never fetched: it is packed from the package that is running, checkout or not, and the same code
gives the same bytes. What only a recorder needs is in a folder within.
"""

import hashlib
import io
import re
import warnings
import zipfile
from base64 import urlsafe_b64encode
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import motefleet
import motefleet_tools
from motefleet.errors import InputError
from motefleet_tools.deploy.download import NoIndex, download
from motefleet_tools.deploy.fleet import Fleet

_NEEDED = ("msgspec", "paho-mqtt")
_SAT = "python-sat"
_WANTED = {_SAT: "is slow to mediate a hard session", "pyserial": "cannot read a serial port"}
"""What a node lacks without each."""
_FOR_RECORDING = ("mcap", "zstandard", "lz4")


class Bundle(NamedTuple):
    wheels: list[Path]
    needed: tuple[str, ...]
    """The requirements that are left to the host."""
    wanted: dict[str, str]
    """The same for those that it can do without, each with what a node then lacks."""

    @property
    def digest(self) -> str:
        sums = [hashlib.sha256(wheel.read_bytes()).digest() for wheel in self.wheels]
        left = "\n".join([*self.needed, *self.wanted]).encode()
        return hashlib.sha256(b"".join(sums) + left).hexdigest()


def bundle_folder(fleet: Fleet, arch: str, python: str) -> Path:
    return fleet.path.with_name(f"{fleet.path.stem}.bundles") / f"{arch}-{python}"


def build_bundle(
    folder: Path,
    arch: str,
    python: str,
    packages: Iterable[str] = (),
    recording: bool = False,
    offline: bool = False,
) -> Bundle:
    """Fill the folder with what it lacks. With `offline`, an index out of reach is no error."""
    fetcher, within = _Fetcher(folder, arch, python, offline), folder / "recorder"
    by_hand = f"make one on such a host with `pip wheel NAME`, and put it in {folder}"
    names = ["pip", *_NEEDED, *_WANTED]  # a host may lack both pip and ensurepip
    lacking = fetcher.fetch(map(_requirement, names), folder)
    if "pip" in lacking:
        raise InputError(f"no wheel of pip ({lacking['pip']}); {by_hand}")
    if _wheels_of(_SAT, folder):
        lacking |= fetcher.fetch(["six"], folder)
    lacking |= fetcher.fetch(packages, folder, alone=False)
    _keep(folder, motefleet, [*_NEEDED, *_WANTED])
    wheels = sorted(folder.glob("*.whl"))
    if recording:
        lacking |= fetcher.fetch(map(_requirement, _FOR_RECORDING), within)
        _keep(within, motefleet_tools, ["mcap"])
        wheels += sorted(within.glob("*.whl"))
    if lacking:
        warnings.warn(
            f"no wheel of {', '.join(map(_name, lacking))} for {arch} and Python {python} "
            f"({next(iter(lacking.values()))}), so such a host uses its own package sources; "
            f"if it has no internet, {by_hand}",
            stacklevel=1,
        )
    optional = {_requirement(name): lack for name, lack in _WANTED.items()}
    wanted = {each: optional[each] for each in lacking if each in optional}
    return Bundle(wheels, tuple(each for each in lacking if each not in wanted), wanted)


class _Fetcher(NamedTuple):
    folder: Path
    arch: str
    python: str
    offline: bool

    def fetch(self, requirements: Iterable[str], into: Path, alone: bool = True) -> dict[str, str]:
        """Those that have no wheel, each with the reason. One call of pip usually gets them all."""
        missing = [r for r in requirements if not _wheels_of(_name(r), self.folder, into)]
        into.mkdir(parents=True, exist_ok=True)
        try:
            if not missing or not download(missing, into, self.arch, self.python, alone):
                return {}
            reasons = {r: download([r], into, self.arch, self.python, alone) for r in missing}
        except NoIndex as error:
            if not self.offline:
                names = ", ".join(map(_name, missing))
                raise InputError(f"cannot fetch {names} for {self.folder}: {error}") from None
            return {r: str(error) for r in missing if not _wheels_of(_name(r), into)}
        return {requirement: why for requirement, why in reasons.items() if why}


def _keep(folder: Path, package: ModuleType, requires: list[str]) -> None:
    """Leave the running package's wheel in the folder, and no other version's."""
    name, data = package.__name__, own_wheel(package, requires)
    own = folder / f"{name}-{motefleet.__version__}-py3-none-any.whl"
    if not own.exists() or own.read_bytes() != data:
        own.write_bytes(data)
    for old in {*_wheels_of(name, folder)} - {own}:
        old.unlink()


def own_wheel(package: ModuleType, requires: Iterable[str] = ()) -> bytes:
    root, version = Path(package.__path__[0]), motefleet.__version__
    sources = sorted([*root.rglob("*.py"), *root.glob("py.typed")])
    files = {path.relative_to(root.parent).as_posix(): path.read_bytes() for path in sources}
    info = f"{root.name}-{version}.dist-info"
    fields = ["Metadata-Version: 2.1", f"Name: {root.name}", f"Version: {version}"]
    fields += [f"Requires-Dist: {_requirement(name)}" for name in requires]
    files[f"{info}/METADATA"] = "\n".join([*fields, ""]).encode()
    files[f"{info}/WHEEL"] = (
        b"Wheel-Version: 1.0\nGenerator: motefleet\nRoot-Is-Purelib: true\nTag: py3-none-any\n"
    )
    record = [f"{name},sha256={_checksum(data)},{len(data)}" for name, data in files.items()]
    files[f"{info}/RECORD"] = "\n".join([*record, f"{info}/RECORD,,", ""]).encode()
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, data in files.items():
            entry = zipfile.ZipInfo(name)  # dated 1980
            entry.external_attr = 0o100644 << 16
            archive.writestr(entry, data, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def _checksum(data: bytes) -> str:
    return urlsafe_b64encode(hashlib.sha256(data).digest()).decode().rstrip("=")


def _name(requirement: str) -> str:
    return re.split(r"[ <>=~!]", requirement)[0]


def _wheels_of(name: str, *folders: Path) -> list[Path]:
    prefix = re.sub(r"[-_.]+", "_", name.lower()) + "-"
    return [w for at in folders for w in at.glob("*.whl") if w.name.lower().startswith(prefix)]


def _requirement(name: str) -> str:
    """With the versions that motefleet itself asks for."""
    declared = metadata.requires("motefleet") or []
    return next((line for line in declared if re.match(rf"{name} ?[<>=~(]", line)), name)
