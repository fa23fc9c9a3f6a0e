//! Guards a service with tokens, and replaces one that has leaked.

use runtally_access::{Credential, Guard, Result, Role, Tokens};
use runtally_store::{Db, MemoryStore, Tenant};

/// What the service answers to a request that writes.
async fn status(guard: &Guard, shown: &Credential) -> &'static str {
    let is_a_stranger = async { true };
    guard.authorize(shown, Role::Write, is_a_stranger).await.map_or_else(|no| no.code(), |_| "ok")
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let tokens = Tokens::new(Db::open(MemoryStore::new()).await?, Tenant::default());
    let guard = Guard::new(tokens.clone());
    let leaked = Credential::Token(tokens.create("nightly", Role::Write).await?.1);
    assert_eq!(status(&guard, &leaked).await, "ok");

    tokens.revoke("nightly").await?;
    let fresh = Credential::Token(tokens.create("nightly", Role::Write).await?.1);
    assert_ne!(status(&guard, &leaked).await, "ok");
    assert_eq!(status(&guard, &fresh).await, "ok");
    Ok(())
}
