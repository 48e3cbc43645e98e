"""The nodes' queues, which need no ROS: what they pair, their bounds, and what they count."""

from collections import Counter
from threading import Event

import pytest

from slam_nodes.nodes.inputs import stamp_join
from slam_nodes.nodes.inputs.stamp_join import MAX_WAITING, Origin, StampJoin
from slam_nodes.nodes.runtime.jobs import MAX_JOBS, Jobs

LATE = "places that did not come in time"
UNCLAIMED = "places that no scan waited for"


@pytest.fixture
def dropped():
    return Counter()


@pytest.fixture
def join(dropped, monkeypatch):
    monkeypatch.setattr(stamp_join, "PATIENCE", 1e9)
    return StampJoin("places", dropped)


def test_a_lost_partner_does_not_shift_the_later_pairs(join, dropped):
    for index in range(4):
        join.add(Origin(5.0, index), index)
    assert join.ready() == []
    for index in (0, 2, 3):
        join.add_partner(Origin(5.0, index), f"place {index}")
    assert join.ready() == [(0, "place 0"), (1, None), (2, "place 2"), (3, "place 3")]
    assert dropped == {LATE: 1}
    assert not join.partners_absent


def test_a_partner_from_an_earlier_run_is_passed_over_and_counted(join, dropped):
    join.add_partner(Origin(1.0, 0), "old")
    join.add(Origin(9.0, 0), "keyframe")
    assert join.ready() == []
    join.add_partner(Origin(9.0, 0), "new")
    assert join.ready() == [("keyframe", "new")]
    assert dropped == {UNCLAIMED: 1}


def test_a_partner_without_an_index_pairs_by_stamp_and_order(join):
    for name in "ab":
        join.add_partner(Origin(1.0), name)
    for index in range(2):
        join.add(Origin(1.0, index), index)
    assert join.ready() == [(0, "a"), (1, "b")]


def test_a_second_partner_for_a_keyframe_replaces_the_first(join):
    join.add_partner(Origin(1.0, 3), "before initialpose")
    join.add_partner(Origin(1.0, 3), "after")
    join.add(Origin(1.0, 3), "keyframe")
    assert join.ready() == [("keyframe", "after")]


def test_nothing_waits_for_a_silent_topic_until_it_speaks_again(join, monkeypatch):
    join.add(Origin(0.0), 0)
    with monkeypatch.context() as impatient:
        impatient.setattr(stamp_join, "PATIENCE", 0.0)
        assert join.ready() == [(0, None)]
    join.add(Origin(1.0), 1)
    assert join.ready() == [(1, None)]
    join.add_partner(Origin(1.0), "late")
    join.add(Origin(2.0), 2)
    assert join.ready() == []


def test_both_sides_of_a_join_are_bounded(join, dropped):
    for index in range(MAX_WAITING):
        join.add(Origin(index), index)
    assert join.ready() == []
    join.add(Origin(MAX_WAITING), MAX_WAITING)
    assert len(join.ready()) == dropped[LATE] == MAX_WAITING + 1

    for index in range(MAX_WAITING + 3):
        join.add_partner(Origin(index), index)
    assert dropped[UNCLAIMED] == 3
    join.add(Origin(3), "item")
    assert join.ready() == [("item", 3)]


def test_jobs_are_bounded_but_for_vital_ones_and_keep_their_order():
    jobs = Jobs()
    has_begun = Event()
    may_go_on = Event()
    done = []
    jobs.submit(lambda: (has_begun.set(), may_go_on.wait()))
    has_begun.wait()
    taken = [
        jobs.submit(lambda number=number: done.append(number)) for number in range(MAX_JOBS + 2)
    ]
    assert taken == [True] * MAX_JOBS + [False] * 2
    assert jobs.is_full
    assert jobs.submit(lambda: done.append("save"), is_vital=True)
    may_go_on.set()
    jobs.finish()
    assert done == [*range(MAX_JOBS), "save"]
    assert not jobs.is_full
