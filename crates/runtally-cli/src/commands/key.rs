use std::io::Write;
use std::path::{Path, PathBuf};

use runtally::canon::Value;
use runtally::track::{PrivateKey, PublicKey};

use crate::context::Context;
use crate::failure::{Failure, Result};
use crate::files::{self, unreadable};

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Command {
    /// Write a new Ed25519 key to FILE and its public half to FILE.pub, and print the key's id
    Generate {
        #[arg(short, long, value_name = "FILE", default_value = "runtally.key")]
        output: PathBuf,
    },
}

impl Command {
    pub(super) fn run(self, context: &Context) -> Result {
        let Self::Generate { output } = self;
        files::require_outside_stores(context, &output)?;
        let (key, public_path) = (PrivateKey::generate()?, output.with_added_extension("pub"));
        create(&output, &key.to_pem()?, 0o600)?;
        create(&public_path, &key.public_key().to_pem()?, 0o644).inspect_err(|_| {
            std::fs::remove_file(&output).ok();
        })?;
        let [private, public] = [output, public_path].map(|path| path.display().to_string());
        context.out.note(format!("keep {private} to yourself, and hand out {public}"));
        let id = key.public_key().id();
        let json =
            [("key_id", id.into()), ("private_key", private.into()), ("public_key", public.into())];
        context.out.result(&Value::from(json), id)
    }
}

/// Writes a file that has `mode` from its first moment, and never replaces one.
fn create(path: &Path, text: &str, mode: u32) -> Result {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
    let write = || {
        // A draft is readable by its owner alone.
        let mut draft = tempfile::NamedTempFile::new_in(folder.unwrap_or(".".as_ref()))?;
        draft.write_all(text.as_bytes())?;
        #[cfg(unix)]
        draft.as_file().set_permissions(std::os::unix::fs::PermissionsExt::from_mode(mode))?;
        draft.as_file().sync_all()?;
        draft.persist_noclobber(path).map(drop).map_err(|failed| failed.error)
    };
    write().map_err(|error| {
        Failure::input(format!("cannot write {}: {}", path.display(), files::cause(&error)))
    })
}

pub(super) fn read_private(context: &Context, path: &Path) -> Result<PrivateKey> {
    let key = PrivateKey::from_pem(&read_pem(path)?).map_err(|error| unreadable(path, error))?;
    #[cfg(unix)]
    if path.metadata().is_ok_and(|it| std::os::unix::fs::MetadataExt::mode(&it) & 0o077 != 0) {
        context.out.note(format!("others can read {}; run chmod 600 on it", path.display()));
    }
    Ok(key)
}

pub(super) fn read_public(path: &Path) -> Result<PublicKey> {
    PublicKey::from_pem(&read_pem(path)?).map_err(|error| unreadable(path, error))
}

fn read_pem(path: &Path) -> Result<String> {
    if path.to_string_lossy().contains("-----BEGIN") {
        return Err(Failure::input("give the path of the key's file, not the key"));
    }
    files::read_text(path)
}
