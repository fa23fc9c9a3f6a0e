import signal
import time

import pytest

import runtally

TEN_POINTS = """
    run = runtally.init(id="r")
    for step in range(10):
        run.log({"x": step})
"""


def counting(count):
    return [(step, step) for step in range(count)]


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.parametrize(
    ("ending", "exit_code", "metadata"),
    [
        ("pass", 0, None),
        ("sys.exit(0)", 0, None),
        ("def f():\n        try: sys.exit(5)\n        except SystemExit: pass\n    f()", 0, None),
        ("sys.exit(5)", 5, {"exit_code": 5}),
        ("def f():\n        try: sys.exit(5)\n        finally: pass\n    f()", 5, {"exit_code": 5}),
        ("try: sys.exit(5)\n    finally: pass", 5, {"exit_code": 5}),
        ("raise SystemExit(3)", 3, {"exit_code": 3}),
        ("raise SystemExit('why')", 1, {"exit_code": 1}),
        ("try: sys.exit(5)\n    except SystemExit: pass", 0, None),
        ("sys.exit(256)", 0, None),
        ("exit(4)", 4, {"exit_code": 4}),
        ("raise SystemExit(0)", 0, None),
        ("os._exit(0)", 0, None),
        ("os._exit(6)", 6, {"exit_code": 6}),
        ("import atexit; atexit.register(run.finish); exit(7)", 7, {"exit_code": 7}),
        ("import atexit; atexit.register(runtally.finish)", 0, None),
        ("1 / 0", 1, {"exit_code": 1, "error": "ZeroDivisionError"}),
        ("with run: 1 / 0", 1, {"exit_code": 1, "error": "ZeroDivisionError"}),
    ],
)
def test_a_job_that_never_calls_finish_is_sealed_as_it_ends(box, ending, exit_code, metadata):
    box.script(f"{TEN_POINTS}    {ending}", exit_code)
    run = box.only_run()
    assert run["status"] == ("failed" if metadata else "success")
    assert (run["end_metadata"], box.points("x")) == (metadata or {}, counting(10))
    if "1 / 0" in ending:
        assert b"ZeroDivisionError" in box.artifact("r", "output.log")


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_flushes_fails_the_run_and_still_ends_the_job(box, number):
    listening = "    import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    job = box.job(f"{TEN_POINTS}{listening}    print('ready'); time.sleep(100)")
    job.stdout.readline()
    job.send_signal(number)
    box.finish(job, -number)
    run = box.only_run()
    assert (run["status"], run["end_metadata"]["reason"]) == ("failed", "killed")
    assert box.points("x") == counting(10)


def test_a_frameworks_own_handler_keeps_the_job_alive(box):
    box.script(f"""{TEN_POINTS}
    import signal
    ours = signal.getsignal(signal.SIGTERM)
    signal.signal(signal.SIGTERM, lambda *given: ours(*given))
    os.kill(os.getpid(), signal.SIGTERM)
    run.log({{"x": 10}})
    """)
    assert (box.only_run()["status"], box.points("x")) == ("success", counting(11))


def test_points_are_stored_unasked_and_a_killed_run_can_go_on(box):
    job = box.job(f"{TEN_POINTS}    print('ready'); time.sleep(100)")
    job.stdout.readline()
    wait_for(lambda: box.json("run", "list")[0]["metric_events"] == 10)
    job.kill()
    with runtally.init(id="r", resume="must") as run:
        run.log({"x": 10})
    assert (box.only_run()["status"], box.points("x")) == ("success", counting(11))


def test_a_forked_childs_exit_leaves_the_run_open(box):
    box.script(f"""{TEN_POINTS}
    for step in range(10, 40):
        run.log({{"x": step}})
        if os.fork() == 0:
            print("in a child")
            [sys.exit, runtally.finish, lambda: 1 / 0][step % 3]()
            sys.exit()
        os.wait()
    assert runtally.open().runs()[0].status == "active"
    """)
    run = box.only_run()
    assert (run["status"], run["segment_count"], box.points("x")) == ("success", 1, counting(40))


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_workers_log_to_their_parents_run(box, method):
    box.script(f"""
        import multiprocessing
        def work(run, step):
            run.log({{"x": step}}, step=step)
        if __name__ == "__main__":
            with runtally.init() as run, multiprocessing.get_context("{method}").Pool(2) as pool:
                pool.starmap(work, [(run, step) for step in range(20)], chunksize=10)
    """)
    run = box.only_run()
    assert (run["status"], run["segment_count"], box.points("x")) == ("success", 1, counting(20))


def test_a_forked_child_has_runs_and_spending_of_its_own(box):
    box.script("""
        import multiprocessing, numpy
        runtally.init(name="parent")
        budget = runtally.open().create_budget(10)
        def work(n):
            runtally.log({"from_a_child": n}, step=n)
            runtally.init(name=f"child{n}").log({"x": numpy.float32(n), "t": runtally.Table(["a"])})
            with budget.reserve(2) as hold:
                hold.commit(1)
            assert n == 0
        forking = multiprocessing.get_context("fork")
        children = [forking.Process(target=work, args=[n]) for n in (0, 1)]
        [child.start() for child in children]
        [child.join() for child in children]
        assert budget.spent == 2
    """)
    store = runtally.open()
    assert {run.name: (run.status, run.metric_events) for run in store.runs()} == {
        "parent": ("success", 2),
        "child0": ("success", 1),
        "child1": ("failed", 1),
    }
    assert store.verify()


@pytest.mark.parametrize("codes", [(0, 0, 0), (1, 0, 0), (0, 0, 1)])
def test_ranks_end_in_any_order_and_one_failure_fails_the_run(box, codes):
    ranks = [
        box.job(f"""
            run = runtally.init(id="shared", config={{"lr": 0.1, "rank": {rank}}})
            print("ready"); input()
            for step in range({rank}, 30, 3):
                run.log({{"x": step}}, step=step)
            run.finish({code})
        """)
        for rank, code in enumerate(codes)
    ]
    for rank in ranks:
        assert rank.stdout.readline() == "ready\n"
    for rank in ranks:
        rank.stdin.write("\n")
        box.finish(rank)
    assert box.only_run()["status"] == ("failed" if any(codes) else "success")
    assert box.points("x") == counting(30)


def test_a_full_disk_warns_and_finish_raises_until_there_is_room(box):
    box.script(f"""{TEN_POINTS}
    import resource, warnings
    run.flush()
    room = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1, room[1]))
    with warnings.catch_warnings(record=True) as warned:
        run.log({{"note": "kept"}}, commit=False)
        while not warned:
            run.log({{"x": run.step}})
            time.sleep(0.01)
    assert {{it.category for it in warned}} == {{runtally.StoreWarning}}
    try:
        run.finish()
        sys.exit("finish did not raise")
    except runtally.StoreError as error:
        assert f"has not saved {{run.step - 10}} points" in str(error), error
    resource.setrlimit(resource.RLIMIT_FSIZE, room)
    run.finish()
    """)
    points = box.points("x")
    assert len(points) > 10 and points == counting(len(points))
    assert (box.only_run()["status"], box.artifact("r", "media/note/10.txt")) == (
        "success",
        b"kept",
    )


def test_a_server_that_goes_away_and_comes_back_gets_each_point_once(box):
    server = box.start("-m", "runtally", "serve", "--listen", "127.0.0.1:0")
    url = server.stdout.readline().strip()
    job = box.job(f"""
        import warnings
        run = runtally.init(id="r", store="{url}")
        run.log({{"x": 0}})
        run.flush()
        print("ready"); input()
        with warnings.catch_warnings(record=True) as warned:
            while not warned:
                run.log({{"x": run.step}})
                time.sleep(0.01)
        run.log({{"note": "kept"}}, step=0)
        print(run.step, warned[0].message); input()
        run.finish()
    """)
    assert job.stdout.readline() == "ready\n"
    server.kill()
    server.wait()
    print(file=job.stdin, flush=True)
    steps, warning = job.stdout.readline().split(" ", 1)
    assert "wait on this disk" in warning
    box.start("-m", "runtally", "serve", "--listen", url.removeprefix("http://")).stdout.readline()
    print(file=job.stdin, flush=True)
    box.finish(job)
    assert (box.only_run()["status"], box.points("x")) == ("success", counting(int(steps)))
    assert box.artifact("r", "media/note/0.txt") == b"kept"


def test_other_threads_run_while_finish_waits_for_a_locked_store(box):
    job = box.job("""
        import threading
        run = runtally.init(id="r")
        run.flush()
        print("ready"); input()
        run.log({"x": 0})
        threading.Timer(0.3, print, ["still running"]).start()
        run.finish()
    """)
    job.stdout.readline()
    locker = box.job("""
        import sqlite3
        store = sqlite3.connect(".runtally/store.db", timeout=60)
        store.execute("BEGIN IMMEDIATE")
        print("locked"); input()
    """)
    assert locker.stdout.readline() == "locked\n"
    print(file=job.stdin, flush=True)
    assert job.stdout.readline() == "still running\n"
    assert job.poll() is None
    print(file=locker.stdin, flush=True)
    box.finish(job)
    assert box.points("x") == counting(1)


def test_a_job_whose_last_points_are_lost_does_not_exit_0(box):
    _, errors = box.script(
        f"""{TEN_POINTS}
    import resource
    run.flush()
    resource.setrlimit(resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))
    run.log({{"x": 10}})
    """,
        exit_code=1,
    )
    assert "has not saved" in errors
