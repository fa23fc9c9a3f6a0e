//! Running a benchmark that prints its samples as lines of JSON.

use std::ffi::OsStr;

use anyhow::{Context, Result};
use serde::Deserialize;

use crate::{node, peers, shell, wheel};

pub(super) const WORKLOADS: &str = "bench -q -p runtally --features full --bench workloads";

#[derive(Debug, Clone, Copy, Default, Deserialize)]
pub(super) struct Sample {
    pub(super) wall_s: f64,
    pub(super) peak_rss_mib: Option<f64>,
    pub(super) bytes_per_point: Option<f64>,
    pub(super) fetched_bytes: Option<f64>,
}

/// Each with the name of its measure, the quickest first.
pub(super) struct Samples(Vec<(String, Sample)>);

impl Samples {
    fn parse(lines: &str) -> Result<Self> {
        #[derive(Deserialize)]
        struct Line {
            measure: String,
            #[serde(flatten)]
            sample: Sample,
        }
        let sample = |line| serde_json::from_str(line).map(|it: Line| (it.measure, it.sample));
        let mut samples: Vec<_> = lines.lines().map(sample).collect::<Result<_, _>>()?;
        samples.sort_by(|(_, a), (_, b)| a.wall_s.total_cmp(&b.wall_s));
        Ok(Self(samples))
    }

    pub(super) fn median(&self, measure: &str) -> Result<Sample> {
        let samples: Vec<_> = self.0.iter().filter(|(name, _)| name == measure).collect();
        Ok(samples.get(samples.len() / 2).with_context(|| format!("no sample of {measure}"))?.1)
    }
}

pub(super) fn workload(name: &str, scale: u64) -> Result<Samples> {
    Samples::parse(&shell::output(&mut shell::cargo(&format!("{WORKLOADS} -- {name} {scale}")))?)
}

/// The peer's median; the quickest, where it has several ways of doing the work.
pub(super) fn peer(name: &str, arguments: &str) -> Result<Sample> {
    let packages = if matches!(name, "mlflow" | "trackio") { name } else { "frames" };
    let mut script = peers::script("peers.py", packages)?;
    script.arg(name).args(arguments.split(' '));
    let Samples(medians) = Samples::parse(&shell::output(&mut script)?)?;
    Ok(medians.first().with_context(|| format!("{name} printed nothing"))?.1)
}

/// Of `mlflow server`, or of the program at a path.
pub(super) fn server(which: impl AsRef<OsStr>) -> Result<Samples> {
    Samples::parse(&shell::output(peers::script("serving.py", "mlflow")?.arg(which))?)
}

/// Of a tracker's Python package.
pub(super) fn package(name: &str) -> Result<Samples> {
    let mut script = if name == "runtally" {
        let python = shell::python_environment("runtally", &["pip"])?;
        wheel::install("release", &python)?;
        peers::script_in(&python, "logging_calls.py")
    } else {
        peers::script("logging_calls.py", name)?
    };
    Samples::parse(&shell::output(script.arg(name))?)
}

/// Of `tensorboard`, or of the program at a path.
pub(super) fn dashboard(which: impl AsRef<OsStr>) -> Result<Samples> {
    let mut script = peers::script("dashboards.py", "tensorboard")?;
    Samples::parse(&shell::output(node::expose(script.arg(which))?)?)
}

/// Of `litellm`, or of the program at a path.
pub(super) fn gateway(which: impl AsRef<OsStr>) -> Result<Samples> {
    Samples::parse(&shell::output(peers::script("gateways.py", "litellm")?.arg(which))?)
}
