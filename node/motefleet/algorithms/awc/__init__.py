"""Asynchronous weak-commitment search (Yokoo, 1995), with resolvent-based learning (Hirayama and
Yokoo, 2000) and for agents with several variables (Yokoo and Hirayama, 1998).

The first two follow the account in Mailler and Lesser, JAIR 25, 2006, section 5.1. A *nogood* is a
combination of values that is in no solution. A *resolvent* is a new one, which a variable with no
value left derives by joining, for each of its values, a nogood that rules that value out.

A check is a look at one constraint or stored nogood, or a step in choosing a value."""

from motefleet.algorithms.awc.agent import Awc, AwcAp, MultiAwc

__all__ = ["Awc", "AwcAp", "MultiAwc"]
