use std::collections::HashSet;
use std::str::FromStr;

use runtally::canon::Value;
use runtally::text::Json;
use runtally::track::Manifest;

use crate::failure::{Failure, Result};

/// The flags that describe a new run.
#[derive(Debug, clap::Args)]
pub(super) struct ManifestArgs {
    /// The run's name
    #[arg(long)]
    name: Option<String>,

    /// The project that it belongs to
    #[arg(long)]
    project: Option<String>,

    /// A parameter; a value that is JSON, such as 0.01 or true, keeps its type
    #[arg(long = "param", value_name = "K=V")]
    params: Vec<Pair>,

    /// A tag
    #[arg(long = "tag", value_name = "K=V")]
    tags: Vec<Pair>,
}

#[derive(Debug, Clone)]
pub(crate) struct Pair {
    pub(super) key: String,
    pub(super) value: String,
}

impl FromStr for Pair {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (key, value) = text
            .split_once('=')
            .filter(|(key, _)| !key.is_empty())
            .ok_or("write it as KEY=VALUE")?;
        Ok(Self { key: key.into(), value: value.into() })
    }
}

impl Pair {
    pub(super) fn typed(&self) -> Value {
        let json = Json::parse(&self.value).ok().and_then(|json| Value::of(&json).ok());
        // A commit id such as `12e4567` would be infinite as a number.
        let json = json.filter(|value| value.as_f64().is_none_or(f64::is_finite));
        json.unwrap_or_else(|| self.value.as_str().into())
    }
}

impl ManifestArgs {
    pub(super) fn manifest(self) -> Result<Manifest> {
        for pairs in [&self.params, &self.tags] {
            let mut keys = HashSet::new();
            if let Some(Pair { key, .. }) = pairs.iter().find(|pair| !keys.insert(&pair.key)) {
                return Err(Failure::input(format!("{key:?} is given twice")));
            }
        }
        let mut manifest = self.name.map(Manifest::named).unwrap_or_default();
        if let Some(project) = self.project {
            manifest = manifest.with("project", project);
        }
        let manifest =
            self.params.iter().fold(manifest, |all, pair| all.with_param(&pair.key, pair.typed()));
        Ok(self.tags.into_iter().fold(manifest, |all, pair| all.with_tag(pair.key, pair.value)))
    }
}
