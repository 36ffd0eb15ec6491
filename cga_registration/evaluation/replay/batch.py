"""Evaluates several bags, each in a folder of its own, and sums them up."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from cga_registration import __version__
from cga_registration.errors import ConfigError, RegistrationError
from cga_registration.evaluation.replay.interrupts import Flag, deferred_interrupts
from cga_registration.evaluation.replay.plan import Plan
from cga_registration.evaluation.replay.run import evaluate
from cga_registration.evaluation.replay.workers import Workers
from cga_registration.evaluation.results import outputs
from cga_registration.evaluation.results.report import write_overview
from cga_registration.evaluation.results.stored import read_summary
from cga_registration.io.extras import require

STOPS = ("interrupted", "failed", "damaged")
"""Why a run can be incomplete. The overview names the first that applies to any bag."""


@dataclass(frozen=True)
class _Job:
    plan: Plan
    out: Path
    stop: Flag
    threads: int
    progress: bool


def evaluate_all(
    plans: Sequence[Plan],
    out: Path,
    *,
    overwrite: bool = False,
    workers: Workers | None = None,
    progress: bool = False,
) -> dict[str, Any]:
    """Run `evaluate` on each plan, in a folder under `out`. Returns the overview's summary.

    A bag that fails does not stop the others. Workers read and write the files themselves.
    """
    folders = [out / name for name in _names([plan.bag for plan in plans])]
    given = [file for plan in plans for file in plan.inputs]
    plans, lacking = _with_own_baselines(plans, [folder.name for folder in folders])
    paths = [folder / name for folder in (out, *folders) for name in outputs.NAMES]
    outputs.check_free(paths, overwrite, given + [f for plan in plans for f in plan.inputs])
    outputs.clear(out)
    relay, threads = (workers.flag(), workers.threads) if workers else (None, 0)
    with deferred_interrupts(relay) as asked:
        stop, own_bars = relay or asked, progress and not workers
        jobs = [
            _Job(_portable(plan), folder.absolute(), stop, threads, own_bars)
            for plan, folder in zip(plans, folders, strict=True)
        ]
        results = workers.each(_run, jobs) if workers else ((job, _run(job)) for job in jobs)
        bar = require("tqdm", "the progress bar").tqdm
        results = bar(results, total=len(jobs), unit="bag", disable=own_bars or not progress)
        outcomes = {job.out.name: result or "not started" for job, result in results}
        overview = _overview(outcomes, asked.is_set())
        overview["warnings"] += lacking
        outputs.finish(out, overview, lambda: write_overview(out, overview))
    return overview


def _run(job: _Job) -> dict[str, Any] | str | None:
    """A bag's summary, or why it has none."""
    if job.stop.is_set():
        return None
    try:
        summary = evaluate(
            job.plan,
            job.out,
            overwrite=True,  # checked for all bags; Dask starts a lost worker's job again
            stop=job.stop,
            threads=job.threads,
            progress=job.progress,
        )
    except (RegistrationError, OSError) as error:
        return str(error)
    except Exception as error:  # the other bags, and the overview, must not be lost with this one
        return f"Internal error: {error!r}. Please report it."
    if summary["stopped"] == "interrupted":
        job.stop.set()
    return summary


def _with_own_baselines(plans: Sequence[Plan], names: list[str]) -> tuple[list[Plan], list[str]]:
    """A baseline of several bags gives each bag the one of its name. Also returns warnings."""
    own, warnings = [], []
    for plan, name in zip(plans, names, strict=True):
        if plan.baseline and (bags := read_summary(plan.baseline).get("bags")) is not None:
            plan = replace(plan, baseline=plan.baseline / name if name in bags else None)
            warnings += [f"{name}: The baseline has no bag of this name."] * (name not in bags)
        own.append(plan)
    return own, warnings


def _portable(plan: Plan) -> Plan:
    """The plan with paths that hold in any working directory."""
    is_file = Path(plan.reference).is_file()
    return replace(
        plan,
        bag=plan.bag.absolute(),
        beside=tuple(bag.absolute() for bag in plan.beside),
        baseline=plan.baseline and plan.baseline.absolute(),
        node_file=plan.node_file and plan.node_file.absolute(),
        model=plan.model.absolute() if plan.model else None,
        reference=str(Path(plan.reference).absolute()) if is_file else plan.reference,
    )


def _names(bags: list[Path]) -> list[str]:
    """Each bag's name, with as many of its parent folders as tell them apart."""
    parts = [bag.resolve().parts[1:] for bag in bags]
    for depth in range(1, max(map(len, parts)) + 1):
        names = ["_".join(path[-depth:]) for path in parts]
        if len({*names, *outputs.NAMES}) == len(names) + len(outputs.NAMES):
            return names
    raise ConfigError("the same bag is given twice")


def _overview(outcomes: dict[str, Any], interrupted: bool) -> dict[str, Any]:
    bags = {name: result for name, result in outcomes.items() if isinstance(result, dict)}
    stops = {summary["stopped"] for summary in bags.values()}
    if len(bags) < len(outcomes):
        stops.add("interrupted" if interrupted or "interrupted" in stops else "failed")
    stopped = next((kind for kind in STOPS if kind in stops), None)
    return {
        "format_version": outputs.FORMAT_VERSION,
        "package_version": __version__,
        "complete": stopped is None,
        "stopped": stopped,
        "warnings": [
            f"{name}: {text}"
            for name, result in outcomes.items()
            for text in (result["warnings"] if name in bags else [result])
        ],
        "frames": sum(summary["frames"] for summary in bags.values()),
        "accepted": sum(summary["accepted"] for summary in bags.values()),
        "bags": bags,
    }
