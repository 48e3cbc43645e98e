"""What every node has: parameters from its configs, guarded callbacks, and diagnostics."""

import secrets
from collections import Counter
from collections.abc import Callable, Mapping
from queue import SimpleQueue
from threading import Event, Thread
from typing import Any, ClassVar

from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.publisher import PublisherEventCallbacks
from rclpy.subscription import SubscriptionEventCallbacks
from rclpy.task import Future
from std_msgs.msg import Bool, String

from slam_nodes.errors import InputError
from slam_nodes.nodes.runtime import qos
from slam_nodes.nodes.runtime.diagnostics import Diagnostics
from slam_nodes.nodes.runtime.parameters import declare_settings, given_names
from slam_nodes.settings import Config

STATUS_PERIOD = 1.0  # s


class StageNode(Node):
    configs: ClassVar[tuple[type[Config], ...]] = ()
    alive: ClassVar[list["StageNode"]] = []  # also those whose start has failed halfway

    def __init__(self, name: str, wiring: Mapping[str, Any]) -> None:
        super().__init__(
            name,
            parameter_overrides=[Parameter(key, value=value) for key, value in wiring.items()],
            automatically_declare_parameters_from_overrides=True,
        )
        self._jobs: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        self._stopping = Event()
        self._threads = [Thread(target=self._work, daemon=True)]
        self._threads[0].start()
        StageNode.alive.append(self)
        self.given = given_names(self)
        self.values = declare_settings(self, self.configs)
        self.dropped: Counter[str] = Counter()
        self._diagnostics = Diagnostics(self)
        self.every(STATUS_PERIOD, self._report)
        self._wake = self.create_guard_condition(lambda: None)
        self.is_paused = False
        self.listen(Bool, "paused", lambda note: setattr(self, "is_paused", note.data), qos.LATCHED)
        self.reset_reason = ""  # once set, the runner replaces this node by a new one
        self._resets = self.create_publisher(String, "resets", 1)
        self.listen(String, "resets", lambda note: setattr(self, "reset_reason", note.data), 1)

    def warm_up(self) -> None:
        """Run the stage's compiled code once, so that no message waits for the compiler."""

    def problems(self) -> list[str]:
        """What is wrong right now, each with its remedy."""
        return []

    def figures(self) -> Mapping[str, Any]:
        """Counts for the diagnostics."""
        return {}

    def listen(self, kind: type, topic: str, handler: Callable[[Any], None], profile: Any) -> Any:
        """Subscribe. A message that the handler cannot take is dropped and reported."""
        # rclpy's watch on unfit publishers slows every message, so only plain streams keep it.
        events = SubscriptionEventCallbacks(use_default_callbacks=profile is qos.STREAM)
        return self.create_subscription(
            kind, topic, lambda m: self.guarded(handler, m), profile, event_callbacks=events
        )

    def create_publisher(self, *arguments: Any, **options: Any) -> Any:
        """Without rclpy's watch on unfit subscribers, which every message would pay for."""
        options.setdefault("event_callbacks", PublisherEventCallbacks(use_default_callbacks=False))
        return super().create_publisher(*arguments, **options)

    def serve(self, kind: type, service: str, handler: Callable[[Any], str]) -> None:
        """Offer a service with `success` and `message`. The handler runs in the background."""

        async def answer(request: Any, response: Any) -> Any:
            done = Future(executor=self.executor)

            def work() -> None:
                try:
                    response.message, response.success = handler(request), True
                except Exception as error:
                    response.message = str(error) if isinstance(error, InputError) else repr(error)
                done.set_result(None)
                self._wake.trigger()

            self.in_background(work)
            await done
            return response

        # A group of its own, or the node's other callbacks would wait for the answer.
        self.create_service(kind, service, answer, callback_group=MutuallyExclusiveCallbackGroup())

    def reset_pipeline(self, reason: str) -> None:
        """Have every node in this namespace start afresh."""
        self._resets.publish(String(data=reason))

    def every(self, period: float, handler: Callable[[], None]) -> None:
        """On the steady clock, which runs even where simulated time does not."""
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(period, lambda: self.guarded(handler), clock=steady)

    def on_own_thread(self, period: float, handler: Callable[[], None]) -> None:
        """Like `every`, for what no other callback may delay."""

        def repeat() -> None:
            while not self._stopping.wait(period):
                self.guarded(handler)

        self._threads.append(Thread(target=repeat, daemon=True))
        self._threads[-1].start()

    def in_background(self, handler: Callable[..., None], *arguments: Any) -> None:
        """Run slow work on the node's own thread, in the order given."""
        self._jobs.put(lambda: self.guarded(handler, *arguments))

    def guarded(self, handler: Callable[..., None], *arguments: Any) -> None:
        try:
            handler(*arguments)
        except Exception as error:
            if not self.context.ok():  # publishing fails once ROS is shutting down
                return
            self._diagnostics.note_failure(error)
            self.dropped["messages that could not be used"] += 1

    def stop(self) -> None:
        """Finish the work that was given."""
        self._jobs.put(None)
        self._stopping.set()
        for thread in self._threads:
            thread.join()

    def destroy_node(self) -> None:
        StageNode.stop(self)
        StageNode.alive.remove(self)
        super().destroy_node()

    def _work(self) -> None:
        while job := self._jobs.get():
            job()

    def _report(self) -> None:
        dropped = {f"dropped {what}": count for what, count in self.dropped.copy().items()}
        self._diagnostics.report(self.problems(), {**self.figures(), **dropped})


def unique_number() -> int:
    """Tells one run of a node from the next."""
    return 1 + secrets.randbits(63)
