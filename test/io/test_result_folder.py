"""A result appears whole or not at all, and nothing that was there before is lost."""

import itertools
import json
import os
import shutil

import pytest

from slam_nodes.errors import InputError
from slam_nodes.io import files
from slam_nodes.io.files import require_file
from slam_nodes.io.overwriting import guarding_inputs
from slam_nodes.io.result_folder import result_folder

NAMES = ["a.txt", "map.yaml", "part/b.txt"]


def publish(out, mark, names=NAMES):
    with result_folder(out) as folder:
        for name in names:
            (path := folder.staging() / name).parent.mkdir(exist_ok=True)
            path.write_text(mark)
        folder.publish({"format_version": 1, "input": mark, "warnings": []})
    return folder


def contents(folder):
    paths = (path for path in folder.rglob("*") if path.is_file())
    return {
        str(path.relative_to(folder)): (
            json.loads(path.read_text())["input"]
            if path.name == "report.json"
            else path.read_text()
        )
        for path in paths
    }


def result(mark, place="", names=NAMES):
    return {f"{place}{name}": mark for name in [*names, "report.json"]}


def test_every_earlier_result_is_kept_and_other_files_stay(tmp_path):
    assert not publish(tmp_path, "first", ["walls.new"]).notes
    (tmp_path / "notes.txt").write_text("mine")
    assert publish(tmp_path, "second").notes == [
        f"The earlier result was moved to {tmp_path / 'previous'}."
    ]
    (tmp_path / "previous" / "why.txt").write_text("mine")
    (tmp_path / "part" / "c.txt").write_text("mine")
    assert "previous-1" in publish(tmp_path, "third").notes[0]
    publish(tmp_path, "fourth", ["a.txt"])
    assert contents(tmp_path) == {
        **result("first", "previous-1/", ["walls.new"]),
        **result("second", "previous-2/"),
        **result("third", "previous/"),
        **result("fourth", "", ["a.txt"]),
        **dict.fromkeys(["notes.txt", "previous/why.txt", "part/c.txt"], "mine"),
    }


def test_a_folder_of_the_first_release_is_recognised(tmp_path):
    report = {"format_version": 1, "input": "old", "warnings": [], "pipeline": "line_slam"}
    names = ["trajectory.tum", "map.yaml", "map.pgm", "overview.png", "lines.json", "lines.png"]
    for folder in (tmp_path, tmp_path / "before-restart-1"):
        folder.mkdir(exist_ok=True)
        (folder / "report.json").write_text(json.dumps(report))
        for name in names:
            (folder / name).write_text("old")
    (tmp_path / "map.ply").write_text("mine")
    publish(tmp_path, "new")
    assert contents(tmp_path) == {
        **result("old", "previous/", names),
        **result("old", "previous/before-restart-1/", names),
        **result("new"),
        "map.ply": "mine",
    }


@pytest.mark.parametrize("obstacle", ["map.yaml", "part", "report.json"])
def test_a_file_that_is_not_ours_is_never_replaced(tmp_path, obstacle):
    (tmp_path / obstacle).write_text('{"input": "mine"}')
    with result_folder(tmp_path) as folder, pytest.raises(InputError, match="not part of"):
        folder.require_room_for(NAMES)
    assert publish(tmp_path, "new").path == tmp_path / "result-1"
    assert contents(tmp_path / "result-1") == result("new")
    assert (tmp_path / obstacle).read_text() == '{"input": "mine"}'


@pytest.mark.parametrize("obstacle", ["previous", "previous/map.yaml"])
def test_a_previous_that_is_not_ours_stays(tmp_path, obstacle):
    publish(tmp_path, "first")
    (tmp_path / obstacle).parent.mkdir(exist_ok=True)
    (tmp_path / obstacle).write_text("mine")
    assert "previous-1" in publish(tmp_path, "second").notes[0]
    expected = {**result("first", "previous-1/"), **result("second"), obstacle: "mine"}
    assert contents(tmp_path) == expected


def test_a_list_of_files_cannot_reach_out_of_its_folder(tmp_path):
    (secret := tmp_path / "secret").write_text("mine")
    (out := tmp_path / "out").mkdir()
    (out / "link").symlink_to(tmp_path)
    names = ["../secret", str(secret), "link/secret", 5, "", "\0"]
    report = {"format_version": 1, "input": "old", "warnings": [], "files": names}
    (out / "report.json").write_text(json.dumps(report))
    publish(out, "new")
    assert secret.read_text() == "mine"
    assert contents(out / "previous") == {"report.json": "old"}


@pytest.mark.parametrize("name", ["map.yaml", "previous/map.yaml"])
def test_an_input_is_not_moved_away(tmp_path, name):
    publish(tmp_path, "first")
    publish(tmp_path, "second")
    with guarding_inputs(), result_folder(tmp_path) as folder:
        require_file(tmp_path / name)
        with pytest.raises(InputError, match="its own input"):
            folder.require_room_for([])


def test_two_runs_do_not_share_a_folder(tmp_path):
    with result_folder(tmp_path), pytest.raises(InputError, match="Another run"):
        publish(tmp_path, "second")


def test_ctrl_c_between_two_files_still_publishes_all(tmp_path, monkeypatch):
    def interrupted(*_):
        monkeypatch.undo()
        raise KeyboardInterrupt

    publish(tmp_path, "first")
    monkeypatch.setattr("slam_nodes.io.result_folder.sync_folder", interrupted)
    with pytest.raises(KeyboardInterrupt):
        publish(tmp_path, "second")
    assert contents(tmp_path) == {**result("first", "previous/"), **result("second")}


def publish_until_killed(out, steps):
    """In a child that dies at its `steps`-th change to a folder. False if it got through."""
    if child := os.fork():
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        assert status in (0, 9)
        return status == 9
    count = itertools.count()

    def mortal(function):
        def call(*arguments, **options):
            if next(count) == steps:
                os._exit(9)
            return function(*arguments, **options)

        return call

    try:
        for name in ("link", "unlink", "replace", "rmdir"):
            setattr(os, name, mortal(getattr(os, name)))
        publish(out, "third")
        os._exit(0)
    finally:
        os._exit(1)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("has_links", [True, False])
def test_killed_at_every_step(tmp_path, has_links, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)  # a kill does not lose what is cached
    if not has_links:  # as on a memory card
        monkeypatch.setattr(os, "link", lambda *_: os.close(-1))
        monkeypatch.setattr(files, "_unnamed_file", lambda _: None)
    publish(template := tmp_path / "template", "first")
    publish(template, "second")
    before = contents(template)
    after = {**result("first", "previous-1/"), **result("second", "previous/"), **result("third")}
    for steps in itertools.count():
        shutil.copytree(template, out := tmp_path / str(steps))
        was_killed = publish_until_killed(out, steps)
        found = contents(out)
        whole = set()
        for place in ("", "previous/", "previous-1/"):
            marks = [found[name] for name in result("", place) if name in found]
            assert len(set(marks)) <= 1, "old and new files are mixed"
            if f"{place}report.json" in found:
                assert len(marks) == 4
                whole.add(marks[0])
        assert {"first", "second"} <= whole
        with result_folder(out):  # the next run tidies up
            assert contents(out) in (before, after)
        if not was_killed:
            break
    assert steps > 25
    assert contents(out) == after
