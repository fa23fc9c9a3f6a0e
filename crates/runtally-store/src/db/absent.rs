use crate::{Batch, Error, ErrorKind, Outcome, Page, Range, Result, Store, async_trait};

/// Stands for a store that only a server can reach.
#[derive(Debug)]
pub(super) struct Absent;

#[async_trait]
impl Store for Absent {
    async fn read(&self, _: &[Range]) -> Result<Vec<Page>> {
        Err(refusal())
    }

    async fn commit(&self, _: Batch) -> Result<Outcome> {
        Err(refusal())
    }
}

fn refusal() -> Error {
    let message = "this needs direct access to the store, which a server does not give";
    Error::new(ErrorKind::NeedsDirectAccess, message)
}
