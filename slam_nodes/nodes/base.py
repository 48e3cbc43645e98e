"""What every node has: parameters from its configs, guarded callbacks, and diagnostics."""

import secrets
import time
import traceback
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import fields
from queue import SimpleQueue
from threading import Event, Thread
from typing import Any, ClassVar

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.publisher import PublisherEventCallbacks
from rclpy.subscription import SubscriptionEventCallbacks
from rclpy.task import Future
from std_msgs.msg import Bool, String

from slam_nodes.errors import InputError
from slam_nodes.nodes import qos
from slam_nodes.settings import Config

STATUS_PERIOD = 1.0  # s
SILENCE = 3.0  # s without input, after which a node says what it is waiting for
FAILURE_SHOWN_FOR = 10.0  # s


class StageNode(Node):
    configs: ClassVar[tuple[type[Config], ...]] = ()

    def __init__(self, name: str, wiring: Mapping[str, Any]) -> None:
        super().__init__(
            name,
            parameter_overrides=[Parameter(key, value=value) for key, value in wiring.items()],
            automatically_declare_parameters_from_overrides=True,
        )
        self.given = [key for key in self.get_parameters_by_prefix("") if _is_ours(key)]
        self.values = self._declare()
        self.dropped: Counter[str] = Counter()
        self._failure, self._failed_at = "", -FAILURE_SHOWN_FOR
        self._said: list[str] = []
        self._jobs: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        self._stopping = Event()
        self._threads = [Thread(target=self._work, daemon=True)]
        self._threads[0].start()
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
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
            expected = isinstance(error, InputError)
            failure = str(error) if expected else f"A message was dropped: {error!r}"
            if failure != self._failure:
                self.get_logger().error(failure if expected else traceback.format_exc())
            self._failure, self._failed_at = failure, time.monotonic()
            self.dropped["messages that could not be used"] += 1

    def stop(self) -> None:
        """Finish the work that was given."""
        self._jobs.put(None)
        self._stopping.set()
        for thread in self._threads:
            thread.join()

    def _work(self) -> None:
        while job := self._jobs.get():
            job()

    def _declare(self) -> dict[str, Any]:
        values = {}
        for item in (item for config in self.configs for item in fields(config)):
            if item.name in self.given:
                self.undeclare_parameter(item.name)
            unit = f" [{item.metadata['unit']}]" if item.metadata["unit"] else ""
            # Any type, so that 5 serves for 5.0. The config checks it, with a better message.
            descriptor = ParameterDescriptor(
                description=item.metadata["help"] + unit, read_only=True, dynamic_typing=True
            )
            default = "" if item.default == () else item.default
            value = self.declare_parameter(item.name, default, descriptor).value
            values[item.name] = default if value is None else value
        for config in self.configs:
            config.pick(values)
        return values

    def _report(self) -> None:
        problems = self.problems()
        for problem in problems:
            if _gist(problem) not in self._said:
                self.get_logger().warning(problem)
        self._said = [_gist(problem) for problem in problems]
        level = DiagnosticStatus.WARN if problems else DiagnosticStatus.OK
        if time.monotonic() - self._failed_at < FAILURE_SHOWN_FOR:
            level, problems = DiagnosticStatus.ERROR, [self._failure, *problems]
        figures = {**self.figures(), **{f"dropped {k}": n for k, n in self.dropped.copy().items()}}
        status = DiagnosticStatus(
            level=level,
            name=self.get_fully_qualified_name(),
            message=" ".join(problems) or "Running",
            hardware_id="polaris_slam",
            values=[KeyValue(key=key, value=str(value)) for key, value in figures.items()],
        )
        report = DiagnosticArray(status=[status])
        report.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(report)


class Watch:
    """Notices that a topic is silent."""

    def __init__(self, subscription: Any) -> None:
        self._topic = subscription.topic_name
        self._heard_at: float | None = None
        self.heard_any = False
        self.period = 0.0  # s that a message takes to come about, as with a slow lidar

    def heard(self) -> None:
        self._heard_at, self.heard_any = time.monotonic(), True

    def problems(self, remedy: str) -> list[str]:
        if self._heard_at is None:  # the first look starts the wait, as warming up comes before
            self._heard_at = time.monotonic()
        silent = time.monotonic() - self._heard_at > SILENCE + self.period
        return [f"Waiting for {self._topic}; {remedy}."] if silent else []


def unique_number() -> int:
    """Tells one run of a node from the next."""
    return 1 + secrets.randbits(63)


def _is_ours(parameter: str) -> bool:
    of_ros = ("use_sim_time", "start_type_description_service", "qos_overrides.")
    return not parameter.startswith(of_ros)


def _gist(problem: str) -> str:
    """Without its figures, so that a lasting problem is logged once."""
    return "".join(letter for letter in problem if not letter.isdigit())
