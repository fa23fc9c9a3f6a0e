use std::path::PathBuf;

use runtally::canon::{FileHasher, Value};
use runtally::report::{Table, row};
use tokio::io::AsyncReadExt;

use crate::context::Context;
use crate::failure::Result;
use crate::files::{self, unreadable};
use crate::progress;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    file: PathBuf,
}

impl Args {
    pub(super) async fn run(self, context: &Context) -> Result {
        let mut file = files::open(&self.file).await?;
        let status = progress::reading("hashing", &file).await;
        let hash = async {
            let size = file.metadata().await?.len();
            let (mut hasher, mut piece, mut seen) = (FileHasher::new(size), vec![0; 1 << 20], 0);
            while let read @ 1.. = file.read(&mut piece).await? {
                hasher.update(&piece[..read]);
                seen += read as u64;
            }
            if seen != size {
                return Err(std::io::Error::other("it is a pipe, or it changed while it was read"));
            }
            Ok((hasher.finish(), size))
        };
        let hashed = progress::show(status, hash).await;
        let ((sha256, blake3, git_blob), size) =
            hashed.map_err(|error| unreadable(&self.file, error))?;

        let fields: [(_, Value); 4] = [
            ("sha256", sha256.into()),
            ("blake3", blake3.to_string().into()),
            ("git_blob", git_blob.to_string().into()),
            ("size", size.into()),
        ];
        if context.out.is_json() {
            return context.out.json(&Value::from(fields));
        }
        context.out.page(Table::fields().with_rows(fields.map(|(label, value)| row![label, value])))
    }
}
