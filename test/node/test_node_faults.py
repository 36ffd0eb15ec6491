"""Overload, faults in the worker, and Ctrl-C."""

import signal
import threading

import pytest
from diagnostic_msgs.msg import DiagnosticStatus

from cga_registration import Tracker


def test_callbacks_go_on_while_the_worker_is_busy_and_the_newest_scan_wins(
    inside, site, monkeypatch
):
    entered, release, update = threading.Event(), threading.Event(), Tracker.update

    def held_up(*arguments, **keywords):
        entered.set()
        release.wait(60)
        return update(*arguments, **keywords)

    monkeypatch.setattr(Tracker, "update", held_up)
    source = inside.publisher("source")
    source.publish(inside.cloud(site.scans[0]))
    inside.wait(entered.is_set)
    scans = [inside.cloud(scan) for scan in site.scans[1:5]]
    for scan in scans:
        source.publish(scan)
    inside.diagnosis("Overloaded")
    assert inside.set(max_points=3000).successful
    inside.diagnosis("Stale input")
    release.set()
    report = inside.report_on(scans[-1].header.stamp)
    inside.expect(report, site.poses[4])
    assert (report["dropped_scans"], len(inside.quality)) == ("3", 2)


@pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
def test_an_exception_is_survived_and_a_dead_worker_is_an_error(inside, site, monkeypatch):
    def fail_with(error):
        def update(*_, **__):
            raise error

        monkeypatch.setattr(Tracker, "update", update)

    fail_with(ZeroDivisionError("no reason"))
    assert inside.send(site.scans[0])["reason"] == "Internal error: ZeroDivisionError: no reason"
    assert inside.diagnosis("Internal error").level == DiagnosticStatus.ERROR
    monkeypatch.undo()
    inside.expect(inside.send(site.scans[0]), site.poses[0])
    fail_with(SystemExit())
    inside.publisher("source").publish(inside.cloud(site.scans[0]))
    assert inside.diagnosis("registration thread has died").level == DiagnosticStatus.ERROR


def test_ctrl_c_twice_in_mid_registration(peer, site):
    source = peer.publisher("source")
    peer.wait(lambda: peer.quality, lambda: source.publish(peer.cloud(site.elsewhere)))
    for _ in range(2):
        peer.process.send_signal(signal.SIGINT)
    assert peer.process.wait(60) == 0
    assert "Traceback" not in peer.output()
