//! The operations that span layers, and a server's answer to those of every layer.

use runtally_store::boxed;
use runtally_track::remote::{BoxFuture, Request, Route, Subject};
use runtally_track::{Damage, Error, Tracker};

use crate::{Result, Runtally};

runtally_track::operations! {
    /// The facade's own.
    static OPERATIONS for Runtally;

    /// `found` is what the caller knows already, and need not be told again.
    Read VerifyLayers { found: Vec<Damage> } on store: Runtally => Vec<Damage> {
        store.verify_layers(&found).await.map_err(|why| Error::reported(why.code(), why))
    }
}

impl Runtally {
    /// The answer to a remote handle's operation. What comes on [`Route::Deliver`] and
    /// [`Route::Content`] is a stream, which the [tracker](Self::tracker) takes.
    #[boxed]
    pub async fn answer(&self, route: Route, request: &[u8]) -> Result<Vec<u8>> {
        let request = Request::new(route, request)?;
        let store = self.as_author(request.author(self.author()));
        let on_runs = [
            runtally_track::remote::OPERATIONS,
            #[cfg(feature = "query")]
            runtally_query::OPERATIONS,
        ];
        Ok(match on_runs.into_iter().find(|layer| request.is_among(layer)) {
            Some(layer) => request.answer(layer, &store.tracker()).await?,
            None => request.answer(OPERATIONS, &store).await?,
        })
    }
}

impl Subject for Runtally {
    type Root = Self;
    type Address = ();

    fn tracker(&self) -> Tracker {
        Self::tracker(self)
    }

    fn address(&self) {}

    fn find(store: &Self, (): ()) -> BoxFuture<'_, runtally_track::Result<Self>> {
        Box::pin(async { Ok(store.clone()) })
    }
}
