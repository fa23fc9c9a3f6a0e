import os
import pathlib
import tempfile

import pytest

import runtally


@pytest.fixture(autouse=True)
def temporary(box, monkeypatch):
    (box.folder / "tmp").mkdir()
    monkeypatch.setenv("TMPDIR", str(box.folder / "tmp"))
    return box.folder / "tmp"


def listed(box, *flags):
    found = [it["metadata"] for it in box.json("artifact", "list", "r", *flags)]
    return [it for it in found if it["name"] not in ("requirements.txt", "output.log")]


def test_a_file_is_stored_as_it_was_when_it_was_logged(box, temporary):
    epochs = [bytes([epoch]) * (20 << 20) for epoch in range(4)]
    with runtally.init(id="r") as run:
        for content in epochs:
            pathlib.Path("last.pt").write_bytes(content)
            run.log_artifact("last.pt")
    found = box.json("artifact", "list", "r", "--all")
    ids = {
        it["metadata"].get("revision", 0): it["artifact_id"]
        for it in found
        if it["name"] == "last.pt"
    }
    assert [box.artifact("r", ids[epoch]) == epochs[epoch] for epoch in range(4)] == [True] * 4
    assert box.artifact("r", "last.pt") == epochs[3]
    assert list(temporary.iterdir()) == []


def test_an_artifact_has_each_file_as_it_was_added(box, temporary):
    artifact = runtally.Artifact("data", "dataset", metadata={"rows": 2})
    artifact.metadata["api_key"] = "hunter2"
    pathlib.Path("a.txt").write_text("added")
    artifact.add_file("a.txt")
    pathlib.Path("a.txt").write_text("later")
    with artifact.new_file("b.txt") as file:
        file.write("new")
    assert {it.stat().st_mode & 0o077 for it in temporary.iterdir()} == {0}
    with runtally.init(id="r") as run:
        run.log_artifact(artifact)
        run.log_model(path="a.txt", name="model")
    names = ["data/a.txt", "data/b.txt", "model/a.txt"]
    assert [box.artifact("r", name) for name in names] == [b"added", b"new", b"later"]
    about = {it["name"]: it.get("metadata") for it in listed(box)}
    assert about["data/a.txt"] == {"rows": 2, "api_key": "***"}


def test_a_temporary_folder_is_stored_whole_and_replaces_the_last(box):
    def log_shards(run, count):
        with tempfile.TemporaryDirectory(dir=box.folder) as folder:
            for number in range(count):
                pathlib.Path(folder, f"{number}.bin").write_text(f"{number} of {count}")
            run.log_artifact(folder, name="shards")
        run.flush()
        return sorted(it["name"] for it in listed(box))

    with runtally.init(id="r") as run:
        assert len(log_shards(run, 60)) == 60
        assert log_shards(run, 2) == ["shards/0.bin", "shards/1.bin"]
    with runtally.init(id="r", resume="must") as run:
        assert log_shards(run, 1) == ["shards/0.bin"]
    assert box.artifact("r", "shards/0.bin") == b"0 of 1"
    assert len(listed(box, "--all")) == 63
    assert box.only_run()["status"] == "success"


def test_a_job_that_was_killed_replaces_its_own_files(box):
    job = """
        run = runtally.init(id="r", resume="allow")
        for content in {}:
            open("last.pt", "w").write(content)
            run.log_artifact("last.pt")
        run.flush()
        os.kill(os.getpid(), 9)
    """
    box.script(job.format(["a", "b"]), -9)
    box.script(job.format(["a"]), -9)
    assert box.artifact("r", "last.pt") == b"a"


def test_a_linked_folder_is_followed(box):
    for folder in ("out", "elsewhere"):
        os.mkdir(folder)
    pathlib.Path("elsewhere/store.db").write_text("rows")
    os.symlink("../elsewhere", "out/linked")
    with runtally.init(id="r") as run:
        run.log_artifact("out")
    assert box.artifact("r", "out/linked/store.db") == b"rows"


def test_the_last_writer_of_a_folder_wins(box):
    box.script("""
        import multiprocessing, shutil
        run = runtally.init(id="r")
        def log(names):
            shutil.rmtree("d", ignore_errors=True)
            os.mkdir("d")
            for name in names:
                open(f"d/{name}", "w").write(names)
            run.log_artifact("d")
        log("a")
        child = multiprocessing.get_context("fork").Process(target=log, args=["ab"])
        child.start()
        child.join()
        log("ac")
    """)
    assert sorted(it["name"] for it in listed(box)) == ["d/a", "d/c"]


def test_a_name_means_the_last_file_that_the_job_gave_it(box):
    for name in ("model.pt", "best/model.pt"):
        pathlib.Path(name).parent.mkdir(exist_ok=True)
        pathlib.Path(name).write_text(name)
    with runtally.init(id="r") as run:
        run.save("model.pt")
        run.log_artifact("best/model.pt")
        pathlib.Path(run.dir, "requirements.txt").write_text("mine")
    assert box.artifact("r", "model.pt") == b"best/model.pt"
    assert box.artifact("r", "requirements.txt") == b"mine"


def test_resuming_goes_on_after_the_last_media(box):
    with runtally.init(id="r") as run:
        for row in ({"x": 1}, {"t": "one"}, {"t": "two"}):
            run.log(row)
    with runtally.init(id="r", resume="must") as run:
        assert run.step == 3


def test_a_folder_that_is_logged_again_empty_has_no_files(box):
    os.mkdir("ckpt")
    pathlib.Path("ckpt/a.pt").write_text("a")
    with runtally.init(id="r") as run:
        run.log_artifact("ckpt")
        os.remove("ckpt/a.pt")
        run.log_artifact("ckpt")
    assert listed(box) == []
