"""The standard states of a managed node, and the bond that Nav2's manager expects."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from typing import Any

from lifecycle_msgs.srv import ChangeState
from rclpy.executors import SingleThreadedExecutor
from rclpy.lifecycle import LifecycleNode, ManagedEntity, TransitionCallbackReturn
from rclpy.node import Node

from cga_registration_ros.log import Log

try:
    from bondpy.bondpy import Bond
except ImportError:
    Bond = None

HEARTBEAT = 0.1
"""Seconds, as in Nav2's own servers."""
FAREWELL = 0.5
"""Seconds that the other end gets to confirm a break."""


class Lifecycle(ManagedEntity):
    """Calls `enter` with each state that the node reaches."""

    def __init__(self, node: LifecycleNode, log: Log, enter: Callable[[str], None]) -> None:
        self._node, self._log, self._enter = node, log, enter
        self._bond: _BondThread | None = None
        node.add_managed_entity(self)
        for service in node.services:
            if service.srv_type is ChangeState:
                service.callback = self._refusing(service.callback)

    def on_configure(self, _: object) -> TransitionCallbackReturn:
        return self._reach("inactive")

    def on_activate(self, _: object) -> TransitionCallbackReturn:
        return self._reach("active")

    def on_deactivate(self, _: object) -> TransitionCallbackReturn:
        return self._reach("inactive")

    def on_cleanup(self, _: object) -> TransitionCallbackReturn:
        return self._reach("unconfigured")

    def on_shutdown(self, _: object) -> TransitionCallbackReturn:
        return self._reach("finalized")

    def on_error(self, _: object) -> TransitionCallbackReturn:
        return self._reach("unconfigured")

    def break_bond(self) -> None:
        """Tell the manager that this node no longer serves."""
        if self._bond:
            self._bond.stop()
            self._bond = None

    def _reach(self, state: str) -> TransitionCallbackReturn:
        try:
            self.break_bond()
            self._enter(state)
        except Exception as error:  # rclpy would swallow it
            self._log.unexpected(error)
            return TransitionCallbackReturn.ERROR
        if state == "active":
            self._form_bond()
        return TransitionCallbackReturn.SUCCESS

    def _form_bond(self) -> None:
        """Older releases of bondpy take other arguments. The node serves without a bond then."""
        try:
            if Bond is None:
                raise ModuleNotFoundError("bondpy is not installed")
            self._bond = _BondThread(self._node)
        except Exception as error:
            if not self._node.get_parameter("autostart").value:  # so there is a manager
                advice = (
                    "Install bondpy 4 or later, or set the lifecycle manager's bond_timeout to 0"
                )
                self._log.warning("bond", f"No bond ({error}). {advice}")

    def _refusing(self, change: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
        """Before Kilted, rclpy raises at a transition that the state does not have."""

        def answer(request: ChangeState.Request, response: ChangeState.Response) -> Any:
            try:
                response = change(request, response)
            except RuntimeError:
                response.success = False
            if not response.success:
                self._log.warning(
                    "transition",
                    "A lifecycle transition failed, or the present state does not have it. Under a "
                    "lifecycle manager, set autostart to false",
                )
            return response

        return answer


class _BondThread:
    """A bond on a hidden node: it is heard under any load, and ends with all that it made."""

    def __init__(self, owner: Node) -> None:
        self._node = Node(
            f"_{owner.get_name()}_bond",
            namespace=owner.get_namespace(),
            context=owner.context,
            use_global_arguments=False,
            enable_rosout=False,
            start_parameter_services=False,
        )
        self._over = threading.Event()
        topic = owner.resolve_topic_name("bond")
        try:
            self._bond = Bond(self._node, topic, owner.get_name(), on_broken=self._over.set)
            self._bond.heartbeat_period = HEARTBEAT
            self._bond.start()
        except Exception:
            self._node.destroy_node()
            raise
        self._thread = threading.Thread(target=self._run, name="bond", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._over.set()
        self._thread.join()

    def _run(self) -> None:
        executor = SingleThreadedExecutor(context=self._node.context)
        executor.add_node(self._node)
        while not self._over.is_set():
            executor.spin_once(timeout_sec=HEARTBEAT)
        # bondpy's shutdown destroys its publisher at once, and the other end then learns of the
        # break only by a time-out. So break first, and wait for the answer.
        deadline = time.monotonic() + FAREWELL
        if not self._bond.is_broken():
            self._bond.break_bond()
        while not self._bond.is_broken() and time.monotonic() < deadline:
            executor.spin_once(timeout_sec=HEARTBEAT / 10)
        executor.shutdown()
        self._bond.shutdown()
        self._node.destroy_node()
