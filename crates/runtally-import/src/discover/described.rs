//! Folders that a known tool has written.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use crate::formats::{self, mlflow::files_under};
use crate::frameworks::{FOLDERS, Prefix, first_match, matched};
use crate::log::{Naming, Part};
use crate::source::file_name;
use crate::{Format, Log, Options, naming};

/// The one run that `folder` holds, if a description fits it and its `entries`. The files that the
/// description accounts for are added to `claimed`.
pub(super) fn log(
    folder: &Path,
    entries: &[PathBuf],
    options: &Options,
    claimed: &mut HashSet<PathBuf>,
) -> Option<Log> {
    let has = |sign: &&str| {
        entries.iter().any(|entry| matched(sign, &file_name(entry)).is_some())
            || (sign.contains('/') && folder.join(sign).exists())
    };
    let tool = FOLDERS.iter().find(|tool| tool.signs.iter().all(has))?;
    let part = |path: &Path| {
        // A file that cannot be read is still the log, and reading it will say why.
        let format = formats::detect(path, options).map_or(Format::Csv, |seen| seen.format);
        Part::new(path, format)
    };
    let (mut parts, mut supplements, mut repeats) = (Vec::new(), Vec::new(), Vec::new());
    for (name, path) in files_under(folder).ok()? {
        let logged = tool.logs.iter().find_map(|(it, prefix)| Some((matched(it, &name)?, *prefix)));
        if let Some((wild, prefix)) = logged {
            parts.push(Part { naming: naming(wild, prefix), ..part(&path) });
        } else if first_match(tool.supplements, &name).is_some() {
            supplements.push(part(&path));
        } else if first_match(tool.repeats, &name).is_some() {
            repeats.push(path);
        }
    }
    let format = parts.first()?.format;
    options.format.is_none_or(|wanted| wanted == format).then_some(())?;

    let mut log = match &parts[..] {
        [only] if only.path.parent() == Some(folder) => Log::new(&only.path.clone(), format, parts),
        _ => Log::new(folder, format, parts),
    };
    // A lone table is named by its path, as it would be if it were imported alone.
    if log.path() == folder || (format != Format::Csv && !tool.is_named_by_file) {
        log.name = naming::by_folder(folder);
    }
    for part in supplements {
        log.supplement(part, &[]);
    }
    log.status = tool.status.map(|name| folder.join(name));
    log.repeats = repeats;
    claimed.extend(log.files().map(Path::to_owned).chain(log.repeats.iter().cloned()));
    Some(log)
}

fn naming(wild: &str, prefix: Prefix) -> Naming {
    let prefix = match prefix {
        Prefix::None => None,
        Prefix::Match => Some(wild),
        Prefix::Folders => wild.rsplit_once('/').map(|(folders, _)| folders),
    };
    prefix.map_or(Naming::AsIs, |prefix| Naming::Under(prefix.into()))
}
