//! What makes two imports the same run.
//!
//! A run's id follows from its name, its project, its log's bytes and the way in which those were
//! read. Whatever else is found in or beside those bytes stays out of the id, so that a log is still
//! recognised when its folder has grown, or when Runtally has learnt to find more in it. Settings
//! enter the id only to tell apart two runs that are otherwise the same.

use runtally_canon::{Digest, Value};
use runtally_track::Manifest;

use crate::{Format, Options};

pub(crate) const IMPORT_KEY: &str = "import";
const CONTENT_KEY: &str = "sha256";
const FORMAT_KEY: &str = "format";
const READING_KEY: &str = "reading";
const SETTINGS_KEY: &str = "import_settings_sha256";

/// What a log's runs have in common.
#[derive(Debug, Clone)]
pub(crate) struct Origin {
    /// The name that its path gives.
    pub(crate) name: String,
    pub(crate) format: Format,
    /// The digest of the files that its runs are made of.
    pub(crate) content: Digest,
    /// The digest of the files of settings beside those.
    pub(crate) settings: Option<Digest>,
    /// Whether it is read otherwise than by the usual names alone. The first release knew only
    /// those, so what it made of the same bytes was wrong, and is not this run.
    pub(crate) is_revised: bool,
}

/// The manifests by which a run is known.
pub(crate) struct Identity {
    /// The name that its log gives it.
    pub(crate) own_name: String,
    /// What its id follows from.
    pub(crate) manifest: Manifest,
    /// The same under the name that `--name` gave it while its folder had fewer or more logs.
    pub(crate) alias: Option<Manifest>,
    pub(crate) settings: Option<Digest>,
}

impl Identity {
    pub(crate) fn new(
        own_name: &str,
        is_one_of_several: bool,
        manifest: Manifest,
        content: Option<Digest>,
        origin: &Origin,
        options: &Options,
    ) -> Self {
        let (name, alias) =
            match options.name.clone().map(|given| (format!("{given}/{own_name}"), given)) {
                Some((long, short)) if is_one_of_several || options.name_is_prefix => {
                    (long, Some(short))
                }
                Some((long, short)) => (short, Some(long)),
                None => (own_name.into(), None),
            };
        let manifest = options.project.iter().fold(manifest, |all, it| all.with("project", it));
        let mut import = options.reading();
        import.insert(FORMAT_KEY.into(), origin.format.as_str().into());
        import.insert(CONTENT_KEY.into(), content.unwrap_or(origin.content).into());
        import.extend(origin.is_revised.then(|| (READING_KEY.into(), 2.into())));

        let named = |name| manifest.clone().with("name", name).with(IMPORT_KEY, import.clone());
        Self {
            own_name: own_name.into(),
            manifest: named(name),
            alias: alias.map(named),
            settings: origin.settings,
        }
    }

    /// Whether the run that was `stored` can be this one, as far as their settings go.
    pub(crate) fn agrees_with(&self, stored: &Manifest) -> bool {
        let theirs = stored.as_map().get(SETTINGS_KEY);
        self.settings.zip(theirs).is_none_or(|(ours, theirs)| Value::from(ours) == *theirs)
    }

    /// `manifest` with the digest of the settings, if there are any.
    pub(crate) fn with_settings(&self, manifest: &Manifest) -> Manifest {
        self.settings
            .into_iter()
            .fold(manifest.clone(), |all, digest| all.with(SETTINGS_KEY, digest))
    }
}

/// Whether two imported runs were read in the same way, into the same project.
pub(crate) fn is_read_alike(a: &Manifest, b: &Manifest) -> bool {
    let way = |manifest: &Manifest| {
        let mut way = manifest.as_map().clone();
        way.retain(|key, _| !["name", "params", "tags", SETTINGS_KEY].contains(&key.as_str()));
        if let Some(Value::Map(import)) = way.get_mut(IMPORT_KEY) {
            import.remove(CONTENT_KEY);
        }
        way
    };
    way(a) == way(b)
}

/// Whether two runs were imported with the same flags and settings, whatever was found in their logs.
pub(crate) fn has_the_same_flags(a: &Manifest, b: &Manifest) -> bool {
    let flags = |manifest: &Manifest| {
        let mut flags = manifest.as_map().get(IMPORT_KEY)?.as_map()?.clone();
        flags.retain(|key, _| ![CONTENT_KEY, FORMAT_KEY, READING_KEY].contains(&key.as_str()));
        Some(flags)
    };
    let settings = a.as_map().get(SETTINGS_KEY).zip(b.as_map().get(SETTINGS_KEY));
    a.project() == b.project() && flags(a) == flags(b) && settings.is_none_or(|(a, b)| a == b)
}
