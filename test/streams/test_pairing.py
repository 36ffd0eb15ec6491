import numpy as np
import pytest

from cga_registration.streams.pairing import BACKLOG, Pairer


def test_a_pair_forms_at_once_in_either_order():
    pairer = Pairer(0.05)
    assert pairer.add_target(0.99, "t0") == []
    assert pairer.add_source(1.0, "s0") == [("s0", "t0")]
    assert pairer.add_source(1.1, "s1") == []
    assert pairer.add_target(1.09, "t1") == [("s1", "t1")]


@pytest.mark.parametrize("target_rate", [3, 10, 20])
@pytest.mark.parametrize("tolerance", [0.02, 0.5])
@pytest.mark.parametrize("delay", [-0.3, 0.0, 0.3])
def test_each_source_gets_the_nearest_target_whatever_the_delay(target_rate, tolerance, delay):
    sources, targets = np.arange(1, 5, 0.1), np.arange(0.013, 4.7, 1 / target_rate)
    pairer, pairs = Pairer(tolerance), []
    arrivals = [(s, s, pairer.add_source) for s in sources]
    arrivals += [(t + delay, t, pairer.add_target) for t in targets]
    for _, stamp, add in sorted(arrivals, key=lambda arrival: arrival[0]):
        pairs += add(stamp, stamp)
    nearest = [(s, targets[np.abs(targets - s).argmin()]) for s in sources]
    expected = [(s, t if abs(s - t) <= tolerance else None) for s, t in nearest]
    assert pairs + pairer.flush() == expected


def test_sources_do_not_pile_up_without_targets():
    pairer = Pairer()
    settled = [pair for k in range(BACKLOG + 3) for pair in pairer.add_source(k, k)]
    assert settled == [(0, None), (1, None), (2, None)]


def test_a_looping_bag_starts_afresh():
    pairer = Pairer()
    pairer.add_target(0.0, "stale")
    pairer.add_target(9.0, "last")
    pairer.add_source(9.1, "unpaired")
    assert pairer.add_source(0.0, "again") == [("unpaired", None)]
    assert pairer.add_target(0.0, "fresh") == [("again", "fresh")]
