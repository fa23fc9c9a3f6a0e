//! Objects as numbered rows of a database.

use crate::own::Table;
use crate::{Db, Key, Range, Result, Scan, boxed, own};

/// Small enough to be one row, and for hashing it not to hold up the runtime.
pub(super) const PIECE_BYTES: usize = 1 << 20;

fn prefix(locator: &str) -> Key {
    own::key(Table::BlobPiece).with(locator)
}

/// Stores `part`, which starts `offset` bytes into its object. An empty object has one empty row.
pub(super) async fn write(db: &Db, locator: &str, offset: u64, part: &[u8]) -> Result<()> {
    let object = &prefix(locator);
    db.transact(object, |txn| async move {
        let pieces =
            part.chunks(PIECE_BYTES).chain((offset == 0 && part.is_empty()).then_some(part));
        let mut numbered = (offset..).step_by(PIECE_BYTES).zip(pieces);
        numbered.try_for_each(|(offset, piece)| {
            txn.put_bytes(object.clone().with(&offset), piece.to_vec())
        })
    })
    .await
}

pub(super) fn read(db: &Db, locator: &str) -> Scan {
    db.scan(Range::prefix(prefix(locator)))
}

/// The pieces that start within `span`, but for those that are missing.
pub(super) async fn read_span(
    db: &Db,
    locator: &str,
    span: std::ops::Range<u64>,
) -> Result<Vec<Vec<u8>>> {
    let keys: Vec<_> =
        span.step_by(PIECE_BYTES).map(|offset| prefix(locator).with(&offset)).collect();
    Ok(db.get_bytes(&keys).await?.into_iter().flatten().collect())
}

#[boxed]
pub(super) async fn delete(db: &Db, locator: &str) -> Result<()> {
    let mut pieces = read(db, locator);
    while let Some(page) = &pieces.next_page().await? {
        let delete = |txn: crate::Txn| async move {
            page.iter().try_for_each(|(key, _)| txn.delete(key.clone()))
        };
        db.transact(&prefix(locator), delete).await?;
    }
    Ok(())
}
