//! Storing the program's output while it runs, in case this process is killed.

use std::path::Path;
use std::time::Duration;

use runtally_track::Draft;
use tokio::fs::File;
use tokio::io::AsyncReadExt;

const STORE_EVERY: Duration = Duration::from_secs(1);

/// Keeps `draft` up with the file at `path`, and never returns. What fails is tried again.
pub(crate) async fn keep_up(draft: &mut Draft, path: &Path) -> std::convert::Infallible {
    tokio::time::sleep(STORE_EVERY).await;
    let (mut file, mut piece) = (File::open(path).await.ok(), vec![0; 1 << 18]);
    loop {
        if let Some(file) = &mut file {
            while let Ok(read @ 1..) = file.read(&mut piece).await {
                draft.push(&piece[..read]);
                if read < piece.len() {
                    break;
                }
            }
        }
        if let Err(error) = draft.store().await {
            tracing::debug!(code = error.code(), "output could not be stored yet");
        }
        tokio::time::sleep(STORE_EVERY).await;
    }
}
