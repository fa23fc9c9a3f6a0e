"""Beginning, resuming and joining runs."""

import os
import sys
import warnings
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, Literal, cast

from . import _current, _exit, _native
from ._errors import IgnoredWarning, InputError
from ._files import StrPath
from ._helper import Place, make, place
from ._ignored import ignore
from ._plain import Plain, as_mapping, as_settings, plain_mapping
from ._run import Disabled, Job, Opened, Run, Tags, tag_mapping

Resume = bool | Literal["allow", "must", "never", "auto"] | None
Reinit = bool | Literal["default", "return_previous", "finish_previous", "create_new"] | None

_has_joined_exec = False


def init(
    entity: str | None = None,
    project: str | None = None,
    *,
    id: str | None = None,
    name: str | None = None,
    notes: str | None = None,
    tags: Tags | None = None,
    config: Any = None,
    config_exclude_keys: Iterable[str] | None = None,
    config_include_keys: Iterable[str] | None = None,
    allow_val_change: bool | None = None,
    group: str | None = None,
    job_type: str | None = None,
    mode: str | None = None,
    reinit: Reinit = None,
    resume: Resume = None,
    resume_from: str | None = None,
    fork_from: str | None = None,
    settings: Any = None,
    store: StrPath | None = None,
    tenant: str | None = None,
    console: bool = True,
    system_every: float | None = 15,
    **others: Any,
) -> Run:
    """Begins a run, as `wandb.init` does.

    `store` is a folder or a URL; by default `RUNTALLY_STORE`, or else `.runtally`. `console` keeps
    what the job prints. The machine is sampled each `system_every` seconds, unless that is `None`.
    """
    settings = as_mapping(settings or {})
    project, name = project or _variable("PROJECT"), name or _variable("NAME")
    id, group = id or _variable("RUN_ID"), group or _variable("RUN_GROUP")
    notes, job_type = notes or _variable("NOTES"), job_type or _variable("JOB_TYPE")
    if tags is None:
        tags = [tag.strip() for tag in (_variable("TAGS") or "").split(",") if tag.strip()]
    if resume is None and not (resume_from or fork_from):
        resume = cast(Resume, _variable("RESUME"))
    mode = mode or settings.pop("mode", None) or os.environ.get("RUNTALLY_MODE")
    mode = mode or ("disabled" if _variable("MODE") == "disabled" else "online")
    console = settings.pop("console", None) != "off" and console
    unused = {"entity": entity, **others, **{f"Settings({k}=…)": v for k, v in settings.items()}}
    ignore(key for key, value in unused.items() if value is not None)
    if mode not in ("online", "offline", "shared", "disabled"):
        raise InputError(f"the mode is 'online', 'offline', 'shared' or 'disabled', not {mode!r}")
    if previous := _previous_run(reinit):
        return previous

    given = _chosen(config, config_include_keys, config_exclude_keys or ())
    labels = {"group": group, "job_type": job_type}
    all_tags = tag_mapping(tags or ()) | {key: it for key, it in labels.items() if it}
    params = plain_mapping(given)
    may_change = _exit.is_interactive() if allow_val_change is None else allow_val_change
    if mode == "disabled":
        about = Opened(
            id=id or os.urandom(8).hex(),
            name=name,
            project=project,
            note=notes,
            params={},
            tags=all_tags,
            resumed=False,
        )
        run = Run(None, about, given, may_change=True)
        run._begin(cast(_native.Recorder, Disabled()), captures_output=False)
    else:
        where = place(store, tenant)
        host = None if resume_from or fork_from else _host(where, id)
        stated = {"name": name, "project": project, "params": params, "tags": all_tags}
        manifest: dict[str, Plain] = {key: it for key, it in plain_mapping(stated).items() if it}
        manifest["python"] = ".".join(map(str, sys.version_info[:3]))
        rank = os.environ.get("RANK", "0")
        job = Job(
            host=(host, None) if host else None,
            id=id or None,
            resume="auto" if resume is True else str(resume) if resume else None,
            resume_from=resume_from or None,
            fork_from=fork_from or None,
            manifest=manifest,
            command=sys.orig_argv,
            member=f"rank{rank}" if rank.isdecimal() and int(rank) else None,
            process=os.getpid(),
            sample_every=system_every,
        )
        recorder = make(_native.Recorder, where, job)
        run = Run(where, recorder.opened(), given, may_change)
        # `run exec` has the output already.
        run._begin(recorder, captures_output=console and not host)
        recorder.put_text("requirements.txt", _packages())
        if notes:
            run.notes = notes
    if reinit != "create_new":
        _current.become(run)
    return run


def _variable(name: str) -> str | None:
    """Job scripts that were written for wandb set these."""
    return os.environ.get(f"WANDB_{name}") or None


def _previous_run(reinit: Reinit) -> Run | None:
    previous = _current.run()
    if previous is None or previous._beginner != os.getpid() or reinit == "create_new":
        return None
    is_unsaid = reinit in (None, "default")
    if reinit in (True, "finish_previous") or (is_unsaid and _exit.is_interactive()):
        previous.finish()
        return None
    if is_unsaid:
        message = "init() returns the run that is open; finish that first, or pass reinit=True"
        warnings.warn(message, IgnoredWarning, stacklevel=3)
    return previous


def _chosen(config: Any, only: Iterable[str] | None, without: Iterable[str]) -> dict[str, Any]:
    entries = as_settings({} if config is None else config)
    keys = set(entries if only is None else only) - set(without)
    return {key: value for key, value in entries.items() if key in keys}


def _host(where: Place, id: str | None) -> str | None:
    """The run of `run exec`, if this is to join it."""
    global _has_joined_exec
    host = os.environ.get("RUNTALLY_RUN")
    # A script that goes on to a second run, as a sweep does, gets one of its own.
    if host and where == place(None, None) and (id == host or not (id or _has_joined_exec)):
        _has_joined_exec = True
        return host
    return None


def _packages() -> str:
    """From the names of folders, since `importlib.metadata` takes longer than all else here."""
    versions: dict[str, str] = {}
    for folder in sys.path:
        with suppress(OSError):
            for entry in os.listdir(folder or "."):
                stem, extension = os.path.splitext(entry)
                if extension in (".dist-info", ".egg-info") and "-" in stem:
                    package, version, *_ = stem.split("-")
                    versions.setdefault(package.lower().replace("_", "-"), version)
    return "".join(f"{package}=={version}\n" for package, version in sorted(versions.items()))
