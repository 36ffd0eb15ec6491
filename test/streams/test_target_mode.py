import numpy as np
import pytest

from cga_registration.streams.target_mode import TargetMatcher


def play(sources, targets, setting="auto", delay=0.0, content=lambda stamp: stamp, end=None):
    """Returns the matcher, and (source, target, mode) for each source that it let go."""
    matcher, out = TargetMatcher(setting), []
    events = [(stamp, "source", stamp) for stamp in sources]
    events += [(stamp + delay, "target", stamp) for stamp in targets]
    events += [(now, "tick", 0) for now in np.arange(0, end or max(sources) + 2, 0.1)]
    for now, kind, stamp in sorted(events):
        if kind == "source":
            settled = matcher.add_source(stamp, now, stamp)
        elif kind == "target":
            settled = matcher.add_target(stamp, now, stamp, "front", content(stamp))
        else:
            settled = matcher.settle(now)
        out += [(source, target, matcher.mode) for source, target in settled]
    return matcher, out


@pytest.mark.parametrize("period", [0.05, 0.1, 0.5, 1.0, 3.0])
@pytest.mark.parametrize("delay", [-0.03, 0.03, 0.2])
@pytest.mark.parametrize("head_start", [0, 3])
def test_two_sensors_at_any_rate_never_meet_an_outdated_target(period, delay, head_start):
    stamps = 1 + period * np.arange(30)
    matcher, out = play(stamps, stamps[head_start:] + 0.01, delay=delay)
    assert matcher.mode == "paired" and "held" not in {mode for *_, mode in out}
    partners = {source: target for source, target, _ in out}
    assert [partners[stamp] for stamp in stamps[head_start:]] == list(stamps[head_start:] + 0.01)


def test_a_sensor_on_another_clock_is_not_taken_for_a_map():
    stamps = 1 + np.arange(40) / 10
    matcher, out = play(stamps, stamps + 500, delay=-500)
    assert matcher.mode == "paired" and len(out) > 20
    assert {(target, mode) for _, target, mode in out} == {(None, "paired")}


def test_a_sensor_that_falls_silent_does_not_become_a_map():
    stamps = 1 + np.arange(100) / 10
    matcher, out = play(stamps, stamps[:10])
    assert matcher.mode == "paired" and len(out) > 80
    assert all(target is None for source, target, _ in out if source > stamps[9] + 0.06)


@pytest.mark.parametrize(
    ("targets", "content"),
    [
        ([0.0], float),
        ([1.5], float),
        (np.arange(0, 9, 0.1), lambda _: "the same"),
        (np.arange(0, 9, 1.0), float),
        ([0.0, 4.0, 4.2], float),
    ],
    ids=["early", "stamped as a scan", "repeated", "growing", "replaced twice"],
)
def test_a_map_is_held_and_every_scan_is_let_go(targets, content):
    stamps = 1 + np.arange(80) / 10
    _, out = play(stamps, targets, content=content)
    assert out == [(stamp, None, "held") for stamp in stamps]


def test_one_scan_needs_no_second_to_be_let_go():
    assert play([5.0], [0.0], end=5.9)[1] == []
    assert play([5.0], [0.0])[1] == [(5.0, None, "held")]
    assert play([5.0], [5.01])[1] == [(5.0, 5.01, "")]


def test_a_sensor_that_stalls_after_its_first_cloud_is_found_out():
    stamps = 1 + np.arange(60) / 10
    matcher, out = play(stamps, [1.0, *stamps[30:]])
    assert matcher.mode == "paired"
    assert [(s, t) for s, t, _ in out[32:]] == [(stamp, stamp) for stamp in stamps[32:]]


def test_a_map_in_another_frame_may_follow_a_sensor():
    stamps = 1 + np.arange(10) / 10
    matcher, _ = play(stamps, stamps)
    matcher.add_target(0.0, 20.0, "map", "map", 0)
    assert matcher.add_source(21.0, 21.0, "scan") == []
    assert matcher.settle(22.1) == [("scan", None)] and matcher.mode == "held"


def test_a_setting_wins_and_the_topic_is_still_watched():
    stamps = 1 + np.arange(10) / 10
    matcher, out = play(stamps, stamps, "held")
    assert matcher.observed == "paired" and out == [(stamp, None, "held") for stamp in stamps]
