//! A server's side of the remote handles, across the layers.

use runtally_query::Search;
use runtally_track::remote::{self, Route};

use crate::{Result, Runtally};

impl Runtally {
    /// The answer to a remote handle's request. Those on [`Route::Deliver`] and [`Route::Content`]
    /// are streams, which the [tracker](Self::tracker) takes.
    pub async fn answer(&self, route: Route, request: &[u8]) -> Result<Vec<u8>> {
        Ok(match route {
            Route::Search => Search::answer(&self.tracker(), request).await?,
            Route::Layers => remote::encode(&self.verify_layers().await?)?,
            _ => self.tracker().answer(route, request).await?,
        })
    }
}
