"""The run that a job logs to."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from types import TracebackType
from typing import Any, Literal, TypedDict, cast

from . import _console, _exit, _ignored, _native
from ._errors import Error, InputError
from ._files import Artifact, Pattern, StrPath
from ._helper import Place, make
from ._plain import Plain, plain_mapping
from ._settings import Config, Copy
from ._summary import Logged, Summary

Tags = Iterable[str] | Mapping[str, Any]
LABELS = ("group", "job_type")
STATISTICS = ("min", "max", "mean", "first", "last", "none")


class Job(TypedDict):
    host: tuple[str, int | None] | None
    id: str | None
    resume: str | None
    resume_from: str | None
    fork_from: str | None
    manifest: dict[str, Plain]
    command: list[str]
    member: str | None
    process: int
    sample_every: float | None


class Opened(TypedDict):
    id: str
    name: str | None
    project: str | None
    note: str | None
    params: dict[str, Plain]
    tags: dict[str, Plain]
    resumed: bool


class Disabled:
    """Takes the place of a recorder, and stores nothing."""

    def __init__(self) -> None:
        self.values: dict[str, Plain] = {}

    def summarize(self, key: str, value: float) -> None:
        self.values[key] = value

    def set_summary(self, key: str, value: dict[str, Plain]) -> None:
        self.values.pop(key, None)
        self.values |= value

    def __getattr__(self, method: str) -> Any:
        return lambda *_: {"step": 0, "summary": (self.values, {})}.get(method)


def tag_mapping(tags: Tags) -> dict[str, Plain]:
    """A tag of wandb's has no value, so it becomes one whose value is true."""
    if isinstance(tags, Mapping):
        return plain_mapping(tags)
    return dict.fromkeys([tags] if isinstance(tags, str) else map(str, tags), True)


class Run:
    """What `init` returns. In another process it logs to the same run, but does not end it."""

    url = entity = sweep_id = None
    offline = False
    log_code = staticmethod(_ignored.log_code)
    watch = staticmethod(_ignored.watch)
    unwatch = staticmethod(_ignored.unwatch)
    alert = staticmethod(_ignored.alert)
    mark_preempting = staticmethod(_ignored.mark_preempting)

    def __init__(
        self, place: Place | None, opened: Opened, config: dict[str, Any], may_change: bool
    ) -> None:
        self._place, self._opened, self._may_change = place, opened, may_change
        self._native = cast(_native.Recorder, Disabled())
        self._beginner = os.getpid()
        self._process: int | None = None
        """The process that `_native` belongs to."""
        self._step, self._is_finished, self._is_captured = 0, False, False
        self._last_summary: Logged | None = None
        self._patterns: list[Pattern] = []
        self._folder: str | None = None
        self.seal: str | None = None
        """Its seal, once it is finished, unless another process is to end it."""
        self.config = Config(self._recorder, opened["params"] | config, may_change)
        tags = opened["tags"].items() if opened["resumed"] else ()
        earlier = {key: it for key, it in tags if it is not True and key not in LABELS}
        self.summary = Summary(self._recorder, self._summary, earlier)

    @property
    def id(self) -> str:
        return self._opened["id"]

    @property
    def project(self) -> str | None:
        return self._opened["project"]

    @property
    def resumed(self) -> bool:
        return self._opened["resumed"]

    @property
    def disabled(self) -> bool:
        return self._place is None

    @property
    def group(self) -> str:
        return str(self._opened["tags"].get("group", ""))

    @property
    def job_type(self) -> str:
        return str(self._opened["tags"].get("job_type", ""))

    @property
    def path(self) -> str:
        return f"{self.project or ''}/{self.id}"

    @property
    def settings(self) -> Copy:
        """A copy of those of wandb's settings that mean something here."""
        return Copy(
            mode="disabled" if self.disabled else "online",
            project=self.project,
            run_id=self.id,
            run_name=self.name,
            run_notes=self.notes,
            run_tags=self.tags,
            run_group=self.group or None,
            run_job_type=self.job_type or None,
            resumed=self.resumed,
        )

    @property
    def step(self) -> int:
        """The step that `log` uses if it is given none."""
        return self._native.step() if self._process == os.getpid() else self._step

    @property
    def name(self) -> str:
        return self._opened["name"] or self.id

    @name.setter
    def name(self, name: str) -> None:
        self._recorder().set_name(name)
        self._opened["name"] = name

    @property
    def notes(self) -> str | None:
        return self._opened["note"]

    @notes.setter
    def notes(self, notes: str) -> None:
        self._recorder().set_note(notes)
        self._opened["note"] = notes

    @property
    def tags(self) -> tuple[str, ...]:
        return tuple(tag for tag, value in self._opened["tags"].items() if value is True)

    @tags.setter
    def tags(self, tags: Tags) -> None:
        new = tag_mapping(tags)
        removed = [tag for tag in self.tags if tag not in new]
        self._recorder().set_tags(new, removed)
        kept = {tag: it for tag, it in self._opened["tags"].items() if tag not in removed}
        self._opened["tags"] = kept | new

    @property
    def dir(self) -> str:
        """A temporary folder, whose files are stored at the end and then removed."""
        if self._folder is None:
            import tempfile

            self._folder = tempfile.mkdtemp(prefix="runtally-")
            self._patterns.append(Pattern(self._folder, self._folder, None))
        return self._folder

    def log(
        self, data: Mapping[str, Any], step: int | None = None, commit: bool | None = None
    ) -> None:
        """Logs numbers, text and media without waiting. Nested keys are joined with `/`.

        Without `step` it logs at the current step, and moves on unless `commit` is false.
        """
        recorder = self._native if self._process == os.getpid() else self._recorder()
        if step is not None and (type(step) is not int or step < 0):
            step = _whole(step)
        recorder.log(data, step, commit)

    def define_metric(
        self,
        name: str,
        step_metric: Any = None,
        step_sync: bool | None = None,
        hidden: bool | None = None,
        summary: str | None = None,
        goal: str | None = None,
        overwrite: bool | None = None,
    ) -> Copy:
        """Makes a statistic stand for a metric, or for all that start as `val/*` does.

        `summary` is `min`, `max`, `mean`, `first`, `last` or `none`. Of several, the first counts.
        """
        best = "max" if str(goal).startswith("max") else "min"
        first = (summary or "").lower().split(",")[0].strip()
        statistic = {"best": best, "copy": "last"}.get(first, first)
        if statistic in STATISTICS:
            self._recorder().choose_summary(name, statistic)
        elif statistic:
            raise InputError(f"a summary is one of {', '.join(STATISTICS)}, not {summary!r}")
        unused = {"step_metric": step_metric, "hidden": hidden}
        _ignored.ignore(f"define_metric({key}=…)" for key, it in unused.items() if it)
        return Copy(name=name)

    def save(
        self,
        glob_str: StrPath,
        base_path: StrPath | None = None,
        policy: Literal["live", "now", "end"] = "live",
    ) -> list[str]:
        """Stores the files that match: `now`, at the `end`, or for `live` at both times."""
        if policy not in ("live", "now", "end"):
            raise InputError(f"the policy is 'live', 'now' or 'end', not {policy!r}")
        recorder, pattern = self._recorder(), Pattern(glob_str, base_path, self._folder)
        files = pattern.files()
        if policy != "now":
            self._patterns.append(pattern)
        if policy != "end":
            for name, path in files.items():
                recorder.save(name, path)
        return list(files.values())

    def log_artifact(
        self, artifact_or_path: Artifact | StrPath, name: str | None = None, *_: Any, **__: Any
    ) -> Artifact:
        """Stores an artifact's files, a file or a folder in this run."""
        if isinstance(artifact_or_path, Artifact):
            artifact = artifact_or_path
        else:
            artifact = Artifact(name or os.path.basename(os.path.abspath(artifact_or_path)))
            if self.disabled:
                return artifact
            if os.path.isdir(artifact_or_path):
                artifact.add_dir(artifact_or_path)
            elif name is None:
                artifact._add(artifact.name, artifact_or_path)
            else:
                artifact.add_file(artifact_or_path)
        folder = artifact.name if artifact._has_a_folder else None
        self._recorder().save_all(artifact._snapshots, folder, plain_mapping(artifact.metadata))
        return artifact

    def log_model(self, path: StrPath, name: str | None = None, *_: Any, **__: Any) -> Artifact:
        """The same as `log_artifact`."""
        return self.log_artifact(path, name)

    def flush(self) -> None:
        """Waits until all that has been logged is in the store."""
        self._recorder().flush()

    def finish(self, exit_code: int | None = None, quiet: bool | None = None) -> None:
        """Stores the rest and seals the run, as failed if `exit_code` is not 0.

        It raises if anything is not saved, and can then be called again.
        """
        # Called by `atexit`, it does not know yet how the job ends.
        if exit_code is None and _exit.is_about_to_call(self._finish):
            return
        self._finish({"exit_code": exit_code} if exit_code else None)

    def __enter__(self) -> Run:
        return self

    def __exit__(self, _: object, error: BaseException | None, trace: TracebackType | None) -> None:
        if error is not None and not isinstance(error, SystemExit) and self._is_captured:
            import traceback

            self._print("".join(traceback.format_exception(error)))
        self._finish(_exit.failure_of(error))

    def __repr__(self) -> str:
        return f"<runtally.Run {self.name!r} {self.id}>"

    def __reduce__(self) -> tuple[Any, ...]:
        arguments = (self._place, self._opened, self.config.as_dict(), self._may_change)
        return Run, arguments, {"_step": self.step}

    def _begin(self, recorder: _native.Recorder, captures_output: bool) -> None:
        self._native, self._process = recorder, os.getpid()
        self._is_captured = captures_output
        _in_this_process.append(self)
        if self.disabled:
            return
        _exit.call_at_exit(self._finish)
        if captures_output:
            _console.listen(self._print)

    def _recorder(self) -> _native.Recorder:
        if self._process == os.getpid() or self._place is None:
            return self._native
        job = Job(
            host=(self.id, self._step),
            id=None,
            resume=None,
            resume_from=None,
            fork_from=None,
            manifest={},
            command=[],
            member=None,
            process=os.getpid(),
            sample_every=None,
        )
        self._patterns, self._folder, self._is_finished = [], None, False
        self._begin(make(_native.Recorder, self._place, job), captures_output=False)
        return self._native

    def _summary(self) -> Logged:
        if self._last_summary is not None:
            return self._last_summary
        return self._recorder().summary()

    def _print(self, text: str) -> None:
        self._native.print(text)

    def _finish(self, failure: _exit.Failure | None, awaits_status: bool = False) -> None:
        if self._process != os.getpid():
            self._is_finished = True
        if self._is_finished:
            return
        _console.stop(self._print)
        while self._patterns:
            for name, path in self._patterns[-1].files().items():
                self._native.save_in_place(name, path)
            self._patterns.pop()
        # A store that fails is for the end to report.
        with suppress(Error):
            self._last_summary = self._summary()
        self._step = self.step
        if awaits_status and self._native.finish_at_exit():
            # Whatever else runs at exit may remove the files. A failure is reported by the end.
            try:
                self._native.flush()
            except Error:
                return
        else:
            self.seal = self._native.finish(failure)
        self._is_finished = True
        _exit.forget(self._finish)
        with suppress(ValueError):
            _in_this_process.remove(self)
        if self._folder is not None:
            import shutil

            shutil.rmtree(self._folder, ignore_errors=True)
        if self.seal is not None and sys.stderr is not None:
            with suppress(OSError, ValueError):
                print(f"runtally: run {self.id} is sealed: {self.seal}", file=sys.stderr)


def _whole(step: Any) -> int:
    with suppress(TypeError, ValueError, OverflowError):
        if int(step) == step and step >= 0:
            return int(step)
    raise InputError(f"a step is a whole number from 0 up, not {step!r}")


_in_this_process: list[Run] = []


def _note_steps() -> None:
    """A child must not touch its parent's recorders, whose locks a thread may have held."""
    for run in _in_this_process:
        run._step = run.step


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_note_steps, after_in_child=_in_this_process.clear)
