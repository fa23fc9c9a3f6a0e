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
        let json =
            json.filter(|value| !matches!(value, Value::Float(_)) || is_just_a_number(&self.value));
        json.unwrap_or_else(|| self.value.as_str().into())
    }
}

/// Whether nothing is lost by keeping only its value, as it would be of the version `1.10` or the
/// commit `1234e5`.
fn is_just_a_number(text: &str) -> bool {
    let text = text.trim().trim_start_matches('-').to_lowercase();
    let (digits, exponent) = text.split_once('e').map_or((&*text, None), |(a, b)| (a, Some(b)));
    let is_shortest = digits
        .parse::<f64>()
        .is_ok_and(|it| it.to_string() == digits.strip_suffix(".0").unwrap_or(digits));
    let could_be_hex =
        exponent.is_some_and(|it| digits.len() + it.len() > 3 && !text.contains(['.', '-', '+']));
    let is_in_range = text
        .parse::<f64>()
        .is_ok_and(|it| it.is_normal() || digits.bytes().all(|it| b"0.".contains(&it)));
    is_shortest && !could_be_hex && is_in_range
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
