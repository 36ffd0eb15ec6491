"""The registration thread: takes each sensor's newest scan, and hands on what comes of it."""

from __future__ import annotations

from collections.abc import Callable

from cga_registration.errors import RegistrationError
from cga_registration.streams.tracks import Hint, Observation
from cga_registration_ros.inputs.scans import Job
from cga_registration_ros.inputs.targets import Targets
from cga_registration_ros.log import Log
from cga_registration_ros.outputs.health import Health
from cga_registration_ros.outputs.results import Outputs
from cga_registration_ros.registrar import Located, Registrar, Start
from cga_registration_ros.settings import Settings
from cga_registration_ros.worker import Worker


class Dispatch:
    """Every scan that is taken up gets one quality message, whatever goes wrong."""

    def __init__(
        self,
        settings: Callable[[], Settings],
        registrar: Registrar,
        outputs: Outputs,
        log: Log,
    ) -> None:
        self._settings, self._registrar, self._outputs = settings, registrar, outputs
        self.health, self._log = Health(), log
        self._start = self._voided = Start()
        self.latest: tuple[Job, Located] | None = None
        """The last scan that got a verdict."""
        self.worker = Worker("registration", self._register, self._failed, self._has_target)
        self.targets = Targets(log, self.worker.wake)

    def submit(self, job: Job) -> None:
        """Take a scan. Never waits for the work."""
        if job.paired and job.target is None:
            self.health.count("unpaired_scans")
            self._refuse(job, "No target: none has a stamp within pair_tolerance of this scan's.")
        elif self.worker.submit(job, job.frame):
            self.health.count("dropped_scans")

    def restart(self, hint: Hint | None = None) -> None:
        """Locate the next scan from nothing, or from a hint. One that is under way gets no pose."""
        self._start = self._voided = Start(hint)
        self._registrar.fixes.clear()

    def hint(self, hint: Hint) -> None:
        """Start again from a hint. It may agree with the track, so it costs no scan its pose."""
        self._start = Start(hint)

    def observe(self, fix: Observation) -> None:
        """Weigh a fix with the next scan."""
        self._registrar.fixes.append(fix)

    def problems(self) -> list[str]:
        """What recent scans have shown to be wrong with the robot's inputs."""
        return self._registrar.problems()

    def release(self) -> None:
        """Let go of the model."""
        self.targets.release()
        self._registrar.forget()
        self.latest = None

    def _has_target(self, job: Job) -> bool:
        return job.target is not None or self.targets.held is not None

    def _register(self, job: Job) -> None:
        voided, start = self._voided, self._start
        located = self._registrar.locate(job, self.targets.held, self._settings(), start)
        if voided is not self._voided:
            self.health.count("rejected")
            self._refuse(job, "Overtaken: a service call came while this scan was under way.")
            return
        result, self.latest = located.result, (job, located)
        self._outputs.publish(job, located, self.health.totals["dropped_scans"])
        self.health.judged(result.status, result.reason)
        if not result.accepted:
            self._log.warning(result.status, f"No pose: {result.reason}")

    def _failed(self, job: Job, error: Exception) -> None:
        if isinstance(error, RegistrationError):
            reason = f"Bad input: {error}"
            self._log.warning("bad input", reason)
        else:
            reason = self._log.unexpected(error)
            self.health.faulted(reason)
        self.health.judged("rejected", reason)
        self._refuse(job, reason)

    def _refuse(self, job: Job, reason: str) -> None:
        self._outputs.refuse(job, reason, self.health.totals["dropped_scans"])
