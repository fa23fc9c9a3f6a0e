use std::path::{Path, PathBuf};

use crate::{Error, ErrorKind, Format, Options, Result, formats};

/// A log that [`Importer::find`](crate::Importer::find) found.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Log {
    path: PathBuf,
    format: Format,
    size: u64,
}

impl Log {
    /// Its file or folder.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Its format.
    pub fn format(&self) -> Format {
        self.format
    }

    /// About how many bytes importing it will read.
    pub fn size(&self) -> u64 {
        self.size
    }
}

pub(crate) fn find(path: &Path, options: &Options) -> Result<Vec<Result<Log>>> {
    let file = || {
        let metadata = path.metadata()?;
        if !metadata.is_file() {
            return Err(Error::new(ErrorKind::Unreadable, "this is not a regular file"));
        }
        Ok(Log { path: path.into(), format: formats::detect(path, options)?, size: metadata.len() })
    };
    Ok(vec![Ok(file().map_err(|error| error.at(path.display()))?)])
}
