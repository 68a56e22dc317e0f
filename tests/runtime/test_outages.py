"""What a node takes for an outage of the broker."""

import pytest

from motefleet.runtime.outages import Outages


@pytest.mark.parametrize(("connected_at", "spans"), [(10.1, []), (40, [(10, 40)])])
def test_a_resumed_node_does_not_blame_the_broker_for_its_own_connecting(connected_at, spans):
    outages = Outages(1)
    outages.listened(10, False, False, None)
    outages.listened(connected_at, True, False, None)
    assert [(outage.start, outage.end) for outage in outages.latest] == spans
