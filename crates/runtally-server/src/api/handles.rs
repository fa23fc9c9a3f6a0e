//! What the Rust handles and the command line ask. They need values exactly as they are sealed, which
//! JSON cannot give, so these speak CBOR.

use axum::response::IntoResponse;
use runtally::Role;
use runtally::track::remote::Route as Kind;

use crate::body::{Incoming, MAX_BYTES};
use crate::caller::Caller;
use crate::download;
use crate::failure::Result;
use crate::route::Route;
use crate::typed::{Nothing, Opaque, route};

const KINDS: [(Kind, Role); 5] = [
    (Kind::Read, Role::Read),
    (Kind::Content, Role::Read),
    (Kind::Write, Role::Write),
    (Kind::Deliver, Role::Write),
    (Kind::Admin, Role::Admin),
];

pub(super) fn routes() -> Vec<Route> {
    let of_kind = |(kind, role): (Kind, Role)| {
        let place = ("POST", &*format!("handles/{}", kind.as_str()), role);
        route(place, "For Runtally's own handles", move |caller, Nothing {}, body| {
            answer(kind, caller, body)
        })
    };
    KINDS.map(of_kind).into()
}

async fn answer(kind: Kind, caller: Caller, body: Incoming) -> Result<Opaque> {
    let tracker = caller.tracker();
    Ok(Opaque(match kind {
        Kind::Deliver => tracker.receive(body.reader()).await?.into_response(),
        Kind::Content => {
            let request = body.whole(MAX_BYTES).await?;
            let send = |out| async move { Ok(tracker.send_content(&request, out).await?) };
            download::piped(send).await?.into_response()
        }
        _ => caller.store.answer(kind, &body.whole(MAX_BYTES).await?).await?.into_response(),
    }))
}
