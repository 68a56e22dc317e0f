"""Asynchronous Aggregation Search (Silaghi, Sam-Haroud and Faltings, 2000).

The paper has intervals where this has any sets of values. The order, the teams and their spanning
trees are worked out before the run and are not counted. Detecting the solution and handing it out
are counted. Testing a set of values is one check for each value.
"""

from motefleet.algorithms.aas.agent import Aas

__all__ = ["Aas"]
