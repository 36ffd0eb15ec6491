"""The managed states, through their standard services."""

import pytest
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState

from cga_registration_ros import lifecycle


def change(peer, name):
    transition = Transition(id=getattr(Transition, f"TRANSITION_{name.upper()}"))
    return peer.call(ChangeState, "change_state", transition=transition).success


def state(peer):
    return peer.call(GetState, "get_state").current_state.label


def test_it_activates_itself_and_survives_a_manager_that_does_not_expect_that(peer, site):
    assert state(peer) == "active"
    assert not change(peer, "configure")
    assert "set autostart to false" in peer.output()
    peer.expect(peer.send(site.scans[0]), site.poses[0])


def test_a_manager_takes_it_through_every_state(start, site):
    peer = start(autostart=False)
    peer.publisher("target").publish(peer.cloud(site.map, "map"))

    def ignores_scans(label):
        assert state(peer) == label
        peer.quality.clear()
        peer.publisher("source").publish(peer.cloud(site.scans[0]))
        peer.diagnosis(f"the lifecycle state is {label}")
        assert not peer.quality

    ignores_scans("unconfigured")
    assert "Indexed" not in peer.output() and not change(peer, "activate")
    for _ in range(2):
        assert change(peer, "configure") and change(peer, "activate") and state(peer) == "active"
        peer.expect(peer.send(site.scans[0]), site.poses[0])
        assert change(peer, "deactivate")
        ignores_scans("inactive")
        assert change(peer, "cleanup")
    assert change(peer, "unconfigured_shutdown") and state(peer) == "finalized"


def test_a_bond_that_cannot_be_made_does_not_keep_it_from_serving(inside, site, monkeypatch):
    monkeypatch.setattr(lifecycle, "Bond", lambda: None)  # takes none of the arguments
    assert change(inside, "deactivate") and change(inside, "activate")
    inside.expect(inside.send(site.scans[0]), site.poses[0])


@pytest.mark.needs("bondpy")
def test_a_bond_forms_with_each_activation_and_breaks_with_its_end(start):
    from bondpy.bondpy import Bond

    peer = start(autostart=False)
    assert change(peer, "configure")
    bonds = []
    for _ in range(2):
        events = []
        assert change(peer, "activate")
        bond = Bond(peer.node, "bond", "cga_registration")
        bond.set_formed_callback(lambda events=events: events.append("formed"))
        bond.set_broken_callback(lambda events=events: events.append("broken"))
        bond.heartbeat_period = 0.1
        bond.start()
        bonds.append(bond)
        peer.wait(lambda events=events: events)
        peer.diagnosis("Waiting")
        assert events == ["formed"]
        assert change(peer, "deactivate")
        peer.wait(lambda events=events: events == ["formed", "broken"])
    for bond in bonds:
        bond.shutdown()
    assert "Traceback" not in peer.output()
