//! The run that a job logs to.

use std::collections::BTreeMap;
use std::ffi::{CString, OsString};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString};
use runtally::canon::{Map, Value};
use runtally::record::{self, Advice, Entry, Opening, Outcome, Snapshot, Step, WandbResume};
use runtally::track::Amendment;

use crate::error::{Raise, StoreWarning};
use crate::items::items;
use crate::session::{Place, Session, Unshared};
use crate::value::{Plain, dict_of};

const TELL_EVERY: Duration = Duration::from_secs(5);

/// Where a job notes the run that it resumes unasked.
const RESUME_FOLDER: &str = ".runtally";

#[derive(Debug, FromPyObject)]
#[pyo3(from_item_all)]
struct Job {
    /// The run of another process that this one joins, and the step to go on from.
    host: Option<(String, Option<u64>)>,
    id: Option<String>,
    resume: Option<String>,
    resume_from: Option<String>,
    fork_from: Option<String>,
    manifest: Plain,
    command: Vec<OsString>,
    member: Option<String>,
    process: u32,
    sample_every: Option<f64>,
}

impl Job {
    fn opening(self) -> PyResult<Opening> {
        let Self { manifest, command, member, process, sample_every, .. } = self;
        let invalid = |why: String| PyValueError::new_err(why);
        let mut opening = Opening::new(manifest.0.into()).command(command).member(member);
        if let Some(seconds) = sample_every {
            let every = Duration::try_from_secs_f64(seconds.max(0.1));
            opening = opening.sampling(process, every.map_err(|why| invalid(why.to_string()))?);
        }
        if let Some((host, step)) = self.host {
            return Ok(opening.as_a_guest(host.parse().or_raise()?).first_step(step));
        }
        let given = WandbResume {
            id: self.id.as_deref(),
            resume: self.resume.as_deref(),
            resume_from: self.resume_from.as_deref(),
            fork_from: self.fork_from.as_deref(),
        };
        opening.as_wandb_would(given, RESUME_FOLDER.as_ref()).or_raise()
    }
}

#[derive(Debug)]
#[pyclass(frozen, module = "runtally._native")]
pub(crate) struct Recorder {
    recorder: Unshared<Arc<record::Recorder>>,
    session: Session,
}

#[pymethods]
impl Recorder {
    #[new]
    fn new(py: Python<'_>, place: Place, job: Job) -> PyResult<Self> {
        let opening = job.opening()?;
        let session = Session::open(py, place, true)?;
        let recorder =
            session.wait(py, |store| async move { Ok(opening.open(&store.tracker()).await?) })?;
        tell_of_secrets(py, &recorder);
        Ok(Self { recorder: Unshared::new(Arc::new(recorder)), session })
    }

    fn opened<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let (recorder, opened) = (self.recorder.get()?, PyDict::new(py));
        let run = recorder.info();
        opened.set_item("id", run.id().as_str())?;
        opened.set_item("name", run.name())?;
        opened.set_item("project", run.project())?;
        opened.set_item("note", run.note())?;
        opened.set_item("params", dict_of(py, run.params())?)?;
        opened.set_item("tags", dict_of(py, run.tags())?)?;
        opened.set_item("resumed", recorder.is_resumed())?;
        Ok(opened)
    }

    fn step(&self) -> PyResult<u64> {
        Ok(self.recorder.get()?.step())
    }

    fn log(
        &self,
        data: &Bound<'_, PyAny>,
        step: Option<u64>,
        commit: Option<bool>,
    ) -> PyResult<()> {
        let (py, step) = (data.py(), step.map_or_else(Step::next, Step::at));
        let step = commit.into_iter().fold(step, Step::committing);
        let Advice { pause, warnings, .. } =
            self.recorder.get()?.log(items(data)?, step).or_raise()?;
        if let Some(pause) = pause {
            py.detach(|| std::thread::sleep(pause));
        }
        warnings.into_iter().try_for_each(|warning| {
            PyErr::warn(py, &py.get_type::<StoreWarning>(), &CString::new(warning)?, 2)
        })
    }

    fn summarize(&self, name: &str, value: f64) -> PyResult<()> {
        self.recorder.get()?.summarize(name, value).or_raise()
    }

    /// `value` has the value as its only entry, or none to remove the summary.
    fn set_summary(&self, name: &str, value: Plain) -> PyResult<()> {
        self.recorder.get()?.set_summary(name, value.0.into_values().next()).or_raise()
    }

    fn choose_summary(&self, pattern: &str, statistic: &str) -> PyResult<()> {
        let statistic = Value::from(statistic).to();
        let statistic = statistic.map_err(|why| PyValueError::new_err(why.to_string()))?;
        self.recorder.get()?.choose_summary(pattern, statistic).or_raise()
    }

    /// Each key's value, and for a metric with a chosen statistic, its statistics by their names.
    fn summary<'py>(&self, py: Python<'py>) -> PyResult<[Bound<'py, PyDict>; 2]> {
        let recorder = Arc::clone(self.recorder.get()?);
        let (mut values, mut statistics) = (Map::new(), Map::new());
        for (name, entry) in
            self.session.wait(py, |_| async move { Ok(recorder.summary().await?) })?
        {
            let value = match entry {
                Entry::Number(number) => number.into(),
                Entry::Chosen(statistic, number, of) => {
                    let chosen = Value::of(&statistic).map(|it| it.to_string()).unwrap_or_default();
                    let all =
                        [("last", of.last), ("min", of.min), ("max", of.max), (&chosen, number)];
                    let all = all.map(|(name, number)| (name.to_owned(), number.into()));
                    statistics.insert(name.clone(), Value::Map(all.into()));
                    number.into()
                }
                Entry::Other(value) => value,
                Entry::Json(list) => serde_json::from_str(&list).unwrap_or(Value::Text(list)),
                _ => continue,
            };
            values.insert(name, value);
        }
        Ok([dict_of(py, &values)?, dict_of(py, &statistics)?])
    }

    fn set_params(&self, params: Plain) -> PyResult<()> {
        self.amend(params.0.into_iter().map(|(key, value)| Amendment::AddParam(key, value)))
    }

    fn set_tags(&self, tags: Plain, removed: Vec<String>) -> PyResult<()> {
        let set = tags.0.into_iter().map(|(key, value)| Amendment::SetTag(key, value));
        self.amend(removed.into_iter().map(Amendment::RemoveTag).chain(set))
    }

    fn set_name(&self, name: String) -> PyResult<()> {
        self.amend([Amendment::Name(name)])
    }

    fn set_note(&self, note: String) -> PyResult<()> {
        self.amend([Amendment::Note(note)])
    }

    fn put_text(&self, name: &str, text: String) -> PyResult<()> {
        self.recorder.get()?.put_text(name, text).or_raise()
    }

    fn save(&self, py: Python<'_>, name: &str, path: PathBuf) -> PyResult<()> {
        let recorder = self.recorder.get()?;
        py.detach(|| recorder.save(name, &path)).or_raise()
    }

    fn save_in_place(&self, name: &str, path: PathBuf) -> PyResult<()> {
        self.recorder.get()?.save_in_place(name, &path).or_raise()
    }

    fn save_all(
        &self,
        py: Python<'_>,
        snapshots: BTreeMap<String, PathBuf>,
        folder: Option<&str>,
        metadata: Plain,
    ) -> PyResult<()> {
        let recorder = self.recorder.get()?;
        let shared = snapshots.into_iter().map(|(name, kept)| Ok((name, Snapshot::share(&kept)?)));
        py.detach(|| {
            let files = shared.collect::<runtally::track::Result<_>>()?;
            recorder.save_all(files, folder, metadata.0)
        })
        .or_raise()
    }

    /// False where the process's exit status cannot be had.
    fn finish_at_exit(&self) -> PyResult<bool> {
        #[cfg(all(target_os = "linux", target_env = "gnu"))]
        return Ok(crate::exit::finish_at_exit(
            self.session.store()?,
            Arc::clone(self.recorder.get()?),
        ));
        #[cfg(not(all(target_os = "linux", target_env = "gnu")))]
        Ok(false)
    }

    fn print(&self, text: &Bound<'_, PyString>) -> PyResult<()> {
        self.recorder.get()?.print(&text.to_string_lossy());
        Ok(())
    }

    fn flush(&self, py: Python<'_>) -> PyResult<()> {
        let recorder = Arc::clone(self.recorder.get()?);
        self.session.wait(py, |_| async move { Ok(recorder.flush().await?) })
    }

    fn finish(&self, py: Python<'_>, failure: Option<Plain>) -> PyResult<Option<String>> {
        let outcome = failure.map_or(Outcome::Success, |failure| Outcome::Failed(failure.0));
        let (recorder, mut told) = (self.recorder.get()?, Instant::now());
        let tell = || {
            if told.elapsed() >= TELL_EVERY {
                told = Instant::now();
                let line = match recorder.backlog() {
                    (0, 0) => "runtally: sealing\n".into(),
                    (points, files) => {
                        format!("runtally: {points} points and {files} files to go\n")
                    }
                };
                say(py, &line);
            }
            Ok(())
        };
        let own = Arc::clone(recorder);
        let finish = |_| async move { Ok(own.finish(outcome).await?) };
        let seal = self.session.wait_and_tell(py, finish, tell)?;
        tell_of_secrets(py, recorder);
        self.session.close(py)?;
        Ok(seal.map(|seal| seal.tracking_store_hash.to_string()))
    }
}

fn tell_of_secrets(py: Python<'_>, recorder: &record::Recorder) {
    if let Some(report) = recorder.redactor().take_report() {
        say(py, &format!("runtally: {report}\n"));
    }
}

/// A job's standard error may be closed, which is no reason to fail.
fn say(py: Python<'_>, line: &str) {
    py.import("sys").and_then(|sys| sys.getattr("stderr")?.call_method1("write", (line,))).ok();
}

impl Recorder {
    fn amend(&self, amendments: impl IntoIterator<Item = Amendment>) -> PyResult<()> {
        self.recorder.get()?.amend(amendments).or_raise()
    }
}
