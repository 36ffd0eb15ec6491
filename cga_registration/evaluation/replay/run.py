"""Streams one bag through the registration, and writes what came of it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cga_registration import __version__
from cga_registration.arrays import Array
from cga_registration.errors import FormatError
from cga_registration.evaluation.replay.alignment import Aligner, Outcome
from cga_registration.evaluation.replay.inputs import Inputs
from cga_registration.evaluation.replay.interrupts import Flag, deferred_interrupts
from cga_registration.evaluation.replay.pairs import Pair
from cga_registration.evaluation.replay.plan import Plan
from cga_registration.evaluation.replay.workers import WorkerError, Workers
from cga_registration.evaluation.results import outputs
from cga_registration.evaluation.results.backdrop import Backdrop, surroundings
from cga_registration.evaluation.results.cautions import cautions
from cga_registration.evaluation.results.report import write_report
from cga_registration.evaluation.results.tally import Tally
from cga_registration.io.extras import require
from cga_registration.registration.maps import IndexName
from cga_registration.streams.mounting import MountingEstimator

BACKDROP_POINTS = 1_500_000
"""Of an index, of which the report draws those around the track."""
FORMAT_VERSION = 1
"""Of summary.json and frames.csv. It rises when a field changes its meaning or goes."""


def evaluate(
    plan: Plan,
    out: Path,
    *,
    overwrite: bool = False,
    workers: Workers | None = None,
    progress: bool = False,
    stop: Flag | None = None,
    threads: int = 0,
) -> dict[str, Any]:
    """Write poses.tum, frames.csv, summary.json and report.html in `out`. Returns the summary.

    Bad input raises before anything is written. Once under way, a run that is interrupted, by a
    signal or by `stop`, or that meets damage, writes the frames so far and says why it `stopped`.
    `threads` is this run's share of the cores, for a config that leaves them open.
    """
    require("matplotlib", "the report")
    require("tqdm", "the progress bar")
    outputs.check_free((out / name for name in outputs.NAMES), overwrite, plan.inputs)
    run = _Run(Inputs(plan), workers, threads)
    outputs.clear(out)
    with deferred_interrupts() as asked:
        with outputs.open_rows(out) as rows:
            run.play(rows, [asked] if stop is None else [asked, stop], progress)
        summary = run.summary()
        outputs.finish(out, summary, lambda: write_report(out, summary, run.tally, run.backdrop()))
    return summary


class _Run:
    def __init__(self, inputs: Inputs, workers: Workers | None, threads: int) -> None:
        self.tally, self._backdrop = Tally(), Backdrop()
        self._inputs, self._chained = inputs, inputs.target == "previous"
        self._stopped: str | None = None
        self._warnings = list(inputs.warnings)
        self._frames = self._crashes = self._undecoded = 0
        self._first_problem = ""
        target = inputs.first_target.frame_id if inputs.first_target else ""
        self._mounting = MountingEstimator(target, inputs.first.frame_id)
        plan, config = inputs.plan, inputs.plan.config
        self._workers = None if plan.tracking else workers
        threads = self._workers.threads if self._workers else threads
        config = replace(config, threads=config.threads or threads)
        self._aligner = Aligner(config, inputs.model, plan.tracking, self._chained)
        if self._workers is None:
            self._aligner.prepare()

    def play(self, rows: outputs.Rows, stops: list[Flag], progress: bool) -> None:
        inputs, scorer = self._inputs, self._inputs.scorer()
        total = max(inputs.recording.expected - self._chained, 0)
        bar = require("tqdm", "the progress bar").tqdm(
            total=total, unit="scan", disable=not progress
        )
        if self._chained:
            rows.add_pose(inputs.first.stamp, np.eye(4))
            self._backdrop.add(inputs.first.points)
        try:
            for pair, outcome in self._outcomes():
                frame = scorer.score(pair, outcome)
                rows.add(frame)
                self.tally.add(frame)
                inputs.robot.count(outcome.findings)
                self._crashes += outcome.crashed
                if outcome.note and outcome.note not in self._warnings:
                    self._warnings.append(outcome.note)
                self._undecoded += bool(pair.source.problem)
                self._first_problem = self._first_problem or pair.source.problem
                self._frames += 1
                if self._chained and frame.accepted:
                    self._backdrop.add(pair.source.points, frame.pose)
                if pair.motions and outcome.result and frame.accepted:
                    self._mounting.add(frame.pose, outcome.result.covariance)
                bar.update()
                if any(flag.is_set() for flag in stops):
                    raise KeyboardInterrupt
            bar.total = bar.n
            self._check_decoding()
        except KeyboardInterrupt:
            self._stop("interrupted", "The run was interrupted")
        except (WorkerError, FormatError) as error:
            self._stop("failed", f"The run failed ({error})")
        finally:
            bar.close()
        if inputs.recording.damage and not self._stopped:
            self._stop("damaged", f"The bag is truncated or damaged ({inputs.recording.damage})")

    def summary(self) -> dict[str, Any]:
        mounting = self._mounting.estimate()
        summary = {
            "format_version": FORMAT_VERSION,
            "package_version": __version__,
            "complete": self._stopped is None,
            "stopped": self._stopped,
            "warnings": self._warnings,
            **self.tally.figures(with_origin=self._origin_is_known()),
            "aided": {name: min(n, self._frames) for name, n in self._inputs.robot.counts.items()},
            "mounting": mounting and mounting.as_dict(),
            "settings": self._inputs.settings(),
        }
        timed = self._inputs.first.times is not None
        recording = self._inputs.recording
        self._warnings.extend(recording.warnings())
        inputs = self._inputs
        self._warnings.extend(inputs.robot.warnings(inputs.reference, inputs.plan.reference))
        self._warnings.extend(cautions(summary, self._crashes, timed, recording.other_clock))
        return summary

    def backdrop(self) -> Array:
        """Points to draw the trajectory on: the target's, or those of the chained scans."""
        target = self._inputs.first_target
        points = target.points if target else self._inputs.model
        if isinstance(points, IndexName):
            points = self._thinned_model()
        if points is not None:
            places = np.concatenate([self.tally.track(), self.tally.rivals()[:, 1:3]])
            self._backdrop.add(surroundings(points, places))
        return self._backdrop.points()

    def _thinned_model(self) -> Array | None:
        try:
            model = self._aligner.prepare()
            return model._target.thinned(BACKDROP_POINTS, finest=True) if model else None
        except FormatError:  # the run has said so
            return None

    def _check_decoding(self) -> None:
        """Frames that are rejected unread say nothing about the registration."""
        frames = self._frames
        if self._undecoded == frames and (frames or not self._chained):
            cause = self._first_problem or self._inputs.recording.damage or "none could be read"
            raise FormatError(f"no scan to register could be decoded: {cause}")
        if self._undecoded:
            self._warnings.append(
                f"{self._undecoded} of {frames} scans could not be decoded, and count as rejected. "
                f"The first: {self._first_problem}"
            )

    def _origin_is_known(self) -> bool:
        """Whether a chain's first pose, which is no frame, counts in the trajectory error."""
        reference, first = self._inputs.reference, self._inputs.first
        return self._chained and reference is not None and reference.pose(first) is not None

    def _outcomes(self) -> Iterator[tuple[Pair, Outcome]]:
        if self._workers:
            return self._workers.map(self._aligner, self._inputs.pairs())
        return ((pair, self._aligner(pair)) for pair in self._inputs.pairs())

    def _stop(self, kind: str, text: str) -> None:
        self._stopped = kind
        self._warnings.insert(0, f"{text}. These results cover only the frames that could be done.")
