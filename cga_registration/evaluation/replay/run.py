"""Streams one bag through the registration, and writes what came of it."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cga_registration import __version__
from cga_registration.arrays import Array, Points
from cga_registration.errors import FormatError, RegistrationError
from cga_registration.evaluation.diagnosis.findings import Findings
from cga_registration.evaluation.replay.alignment import Aligner, Outcome
from cga_registration.evaluation.replay.inputs import Inputs
from cga_registration.evaluation.replay.interrupts import Flag, deferred_interrupts
from cga_registration.evaluation.replay.pairs import Pair
from cga_registration.evaluation.replay.plan import Plan
from cga_registration.evaluation.replay.review import Review
from cga_registration.evaluation.replay.workers import WorkerError, Workers
from cga_registration.evaluation.results import baseline, outputs
from cga_registration.evaluation.results.backdrop import Backdrop, surroundings
from cga_registration.evaluation.results.cautions import cautions
from cga_registration.evaluation.results.frames import Frame
from cga_registration.evaluation.results.report import write_report
from cga_registration.evaluation.results.stored import StoredRun
from cga_registration.evaluation.results.tally import Tally
from cga_registration.evaluation.results.verdict import verdict
from cga_registration.io.extras import require
from cga_registration.io.files import naming
from cga_registration.poses import Z
from cga_registration.registration.maps import IndexName
from cga_registration.streams.mounting import MountingEstimator
from cga_registration.streams.robot import REWIND
from cga_registration.streams.timeline import SAME_STAMP

BACKDROP_POINTS = 1_500_000
"""Of an index, of which the report draws those around the track."""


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
    inputs = Inputs(plan)
    run = _Run(inputs, workers, threads)
    outputs.clear(out)
    with naming(out, "write"):
        scratch = tempfile.TemporaryFile(buffering=0, dir=out)  # noqa: SIM115
    with scratch, deferred_interrupts() as asked:
        review = Review(inputs, scratch)
        with outputs.open_rows(out) as rows:
            run.play(rows, review, [asked] if stop is None else [asked, stop], progress)
        summary, findings, backdrop = run.conclude(out, review)
        outputs.finish(
            out, summary, lambda: write_report(out, summary, run.tally, backdrop, findings)
        )
    return summary


class _Run:
    def __init__(self, inputs: Inputs, workers: Workers | None, threads: int) -> None:
        self.tally, self._backdrop = Tally(), Backdrop()
        self._scorer, self._written = inputs.scorer(), -math.inf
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

    def play(self, rows: outputs.Rows, review: Review, stops: list[Flag], progress: bool) -> None:
        inputs, scorer = self._inputs, self._scorer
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
                self._frames += 1
                self._add_pose(rows, pair, frame)
                review.add(pair, outcome, frame)
                inputs.robot.count(outcome.findings)
                self._crashes += outcome.crashed
                if outcome.note and outcome.note not in self._warnings:
                    self._warnings.append(outcome.note)
                self._undecoded += bool(pair.source.problem)
                self._first_problem = self._first_problem or pair.source.problem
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

    def conclude(self, out: Path, review: Review) -> tuple[dict[str, Any], Findings, Array]:
        """The summary, what explains it, and points to draw it on."""
        self._rescore(out, review)
        summary = self._summary(review)
        points, vertical = self._map()
        findings = review.findings(summary, points, vertical)
        summary |= findings.figures()
        summary["verdict"], summary["baseline"] = verdict(summary), None
        if before := self._inputs.baseline:
            now = StoredRun.read(out, summary)
            summary["baseline"] = baseline.compare(before, now, findings.places())
        summary["settings"] = summary.pop("settings")  # last, as it is long
        if points is not None:
            self._backdrop.add(points)
        return summary, findings, self._backdrop.points()

    def _add_pose(self, rows: outputs.Rows, pair: Pair, frame: Frame) -> None:
        """The trajectory is the main LiDAR's, with one pose for each moment."""
        if not frame.accepted or (pair.source.extra and pair.T_source_main is None):
            return
        if self._inputs.recording.extras and -SAME_STAMP < self._written - frame.stamp < REWIND:
            return
        main = frame.pose if pair.T_source_main is None else frame.pose @ pair.T_source_main
        rows.add_pose(frame.stamp, main)
        self._written = frame.stamp

    def _rescore(self, out: Path, review: Review) -> None:
        if not (frames := self._scorer.rescored()[: self._frames]):
            return
        self.tally = Tally()
        for frame in frames:
            self.tally.add(frame)
        extras = self._inputs.recording.extras
        review.journal.take_truth(it.true_pose for it in frames if it.source not in extras)
        try:
            outputs.rewrite_frames(out, frames)
        except FormatError as error:
            self._stop("failed", f"The run failed ({error})")

    def _summary(self, review: Review) -> dict[str, Any]:
        settings = self._inputs.settings()
        late = review.clock_offsets(settings, self._warnings)
        mounting = self._mounting.estimate()
        summary = {
            "format_version": outputs.FORMAT_VERSION,
            "package_version": __version__,
            "complete": self._stopped is None,
            "stopped": self._stopped,
            "warnings": self._warnings,
            **self.tally.figures(with_origin=self._origin_is_known()),
            "aided": {name: min(n, self._frames) for name, n in self._inputs.robot.counts.items()},
            **self._inputs.hints.counts,
            "clock_offsets": late,
            "mounting": mounting and mounting.as_dict(),
            "settings": settings,
        }
        timed = self._inputs.first.times is not None
        recording = self._inputs.recording
        inputs = self._inputs
        self._warnings += [*recording.warnings(), *inputs.hints.warnings]
        if lost := review.journal.lost:
            self._warnings.append(f"The disk had no room for {lost} scans that explain the drive.")
        self._warnings.extend(inputs.robot.warnings(inputs.reference, inputs.plan.reference))
        self._warnings.extend(cautions(summary, self._crashes, timed, recording.other_clock))
        return summary

    def _map(self) -> tuple[Points | None, Array]:
        """The target's points around the drive, and its vertical."""
        target, vertical = self._inputs.first_target, Z
        points = target.points if target else self._inputs.model
        try:
            model = self._aligner.prepare()
            vertical = model.vertical if model else Z
            if isinstance(points, IndexName):
                points = model._target.thinned(BACKDROP_POINTS, finest=True) if model else None
        except RegistrationError:  # the run has said so
            return None, Z
        if points is None:
            return None, Z
        places = np.concatenate([self.tally.track(), self.tally.rivals()[:, 1:3]])
        near = surroundings(points, places)
        return near if len(near) else points, vertical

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
