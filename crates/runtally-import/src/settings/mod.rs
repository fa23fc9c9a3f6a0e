//! A run's settings, from the files beside its log.

pub(crate) mod yaml;

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use runtally_canon::{Map, Value};
use runtally_redact::Redactor;
use runtally_text::{Decoder, Json};

use crate::record::Members;
use crate::{Error, ErrorKind, Result, frameworks};

/// With this much in each of a few files, a manifest still fits into the store.
pub(crate) const MAX_BYTES: u64 = 1 << 20;
const ENDINGS: [&str; 3] = ["json", "yml", "yaml"];
/// What Weights & Biases keeps for itself among a run's settings.
const INTERNAL: [&str; 2] = ["_wandb", "wandb_version"];

/// The files of settings in `folder`, the one that counts most last.
pub(crate) fn in_folder(folder: &Path) -> Vec<PathBuf> {
    let names = frameworks::SETTINGS.iter();
    let paths =
        names.flat_map(|stem| ENDINGS.map(|ending| folder.join(format!("{stem}.{ending}"))));
    paths.filter(|path| path.is_file()).collect()
}

/// A file's bytes, and the settings that they hold.
pub(crate) fn read(path: &Path) -> Result<(Vec<u8>, Members)> {
    let mut bytes = Vec::new();
    File::open(path)?.take(MAX_BYTES + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > MAX_BYTES {
        return Err(Error::new(ErrorKind::LimitExceeded, "it is larger than 1 MiB"));
    }
    let text = Decoder::new(&bytes[..]).read_all()?;
    let is_json = path.extension().is_some_and(|ending| ending == "json");
    match if is_json { Json::parse_lenient(&text)? } else { yaml::parse(&text)? } {
        Json::Object(members) => Ok((bytes, without_wandb_wrapping(members))),
        Json::Null => Ok((bytes, Members::new())),
        _ => Err(Error::malformed("it is not a map of names to values")),
    }
}

pub(crate) fn is_internal(name: &str) -> bool {
    INTERNAL.contains(&name)
}

/// Weights & Biases writes each setting as `{value: …}`.
pub(crate) fn without_wandb_wrapping(mut members: Members) -> Members {
    let is_wrapped = |(_, setting): &(String, Json)| match setting {
        Json::Object(fields) => {
            setting.get("value").is_some()
                && fields.iter().all(|(key, _)| key == "value" || key == "desc")
        }
        _ => false,
    };
    if members.iter().filter(|(name, _)| !is_internal(name)).all(is_wrapped) {
        for (_, setting) in members.iter_mut().filter(|(name, _)| !is_internal(name)) {
            *setting = setting.get("value").cloned().unwrap_or(Json::Null);
        }
    }
    members
}

/// `json` as a parameter called `name`, with `***` for any secret in it.
pub(crate) fn value(name: &str, json: &Json, redactor: &Redactor) -> Value {
    let mut value = plain(json);
    redactor.hide_in_value(name, &mut value);
    value
}

fn plain(json: &Json) -> Value {
    match json {
        Json::Null => Value::Null,
        Json::Bool(flag) => (*flag).into(),
        Json::Integer(integer)
            if i64::try_from(*integer).is_ok() || u64::try_from(*integer).is_ok() =>
        {
            Value::Integer(*integer)
        }
        Json::Integer(huge) => huge.to_string().into(),
        Json::Float(float) => (*float).into(),
        Json::Text(text) => text.into(),
        Json::Array(items) => items.iter().map(plain).collect(),
        Json::Object(members) => {
            members.iter().map(|(key, item)| (key.clone(), plain(item))).collect::<Map>().into()
        }
    }
}
