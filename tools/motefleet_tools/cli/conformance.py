"""`motefleet conformance`"""

from typing import Annotated

import typer

from motefleet_tools.cli.output import clean
from motefleet_tools.conformance import CHECKS, Nonconforming, check
from motefleet_tools.scenario.entries import split_overrides


def conformance(
    algorithm: Annotated[str, typer.Argument(metavar="ALGORITHM", help="The algorithm's name.")],
    overrides: Annotated[
        list[str] | None, typer.Argument(metavar="[algo.KEY:=VALUE]...", help="Its parameters.")
    ] = None,
    instances: Annotated[
        int, typer.Option(metavar="N", min=1, help="How many problems each check tries.")
    ] = 1000,
) -> int:
    """Test an algorithm, such as your own, against the rules for agents and brute force.

    \b
    Examples:
      motefleet conformance mgm
      motefleet conformance dsa algo.variant:=C --instances 100
    """
    keys, status = split_overrides(overrides or ()), 0
    for name in CHECKS:
        try:
            verdict = f"ok    {check(algorithm, name, overrides=keys, instances=instances)}"
        except Nonconforming as fault:
            verdict, status = f"FAIL  {fault}", 1
        print(clean(f"{name:12} {verdict}"), flush=True)
    return status
