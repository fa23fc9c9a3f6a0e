//! Secrets that go by a name, as tokens and gateway keys do. Only their digests are stored.
//!
//! A secret's row belongs to no tenant, since it has to be found before the tenant is known.

use runtally_canon::Digest;
use runtally_store::{Db, Key, Range, Result, Tenant, Timestamp, Txn};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Error;

const NO_TENANT: &str = "";
const MAX_NAME_BYTES: usize = 100;

/// What is known about a secret.
pub(crate) trait Registered: Serialize + DeserializeOwned + Sync {
    /// By the secret's digest.
    const TABLE: &str;
    /// By tenant and name: the digest of the secret that has that name now.
    const NAMES: &str;

    fn name(&self) -> &str;
    fn tenant(&self) -> &str;
    fn created_at(&self) -> Timestamp;
    fn revoked_at(&mut self) -> &mut Option<Timestamp>;
}

#[derive(Clone, Copy)]
pub(crate) struct Register<'a> {
    pub(crate) db: &'a Db,
    pub(crate) tenant: &'a Tenant,
}

pub(crate) fn shared_table(name: &str) -> Key {
    Key::new(name, NO_TENANT)
}

pub(crate) fn check_name(of: &str, name: &str) -> crate::Result<()> {
    if name.trim().is_empty() || name.len() > MAX_NAME_BYTES || name.contains(char::is_control) {
        let rule = format!("1 to {MAX_NAME_BYTES} bytes, without control characters");
        return Err(Error::input(format!("{of}'s name has {rule}")));
    }
    Ok(())
}

impl Register<'_> {
    /// The result says whether the name was free. If not, nothing is stored.
    pub(crate) async fn add<T: Registered>(self, digest: &Digest, row: &T) -> Result<bool> {
        let name_key = &self.tenant.table(T::NAMES).with(row.name());
        let insert = |txn: Txn| async move {
            if txn.get::<Digest>(name_key).await?.is_some() {
                return Ok(false);
            }
            txn.put(name_key, digest)?;
            txn.put(&shared_table(T::TABLE).with(digest), row).map(|()| true)
        };
        self.db.transact(name_key, insert).await
    }

    /// Frees the name too. The result is `None` if no secret has it.
    pub(crate) async fn revoke<T: Registered>(self, name: &str) -> Result<Option<T>> {
        let name_key = &self.tenant.table(T::NAMES).with(name);
        let revoke = |txn: Txn| async move {
            let Some(digest) = txn.get::<Digest>(name_key).await? else { return Ok(None) };
            let key = shared_table(T::TABLE).with(&digest);
            let mut row = txn.get::<T>(&key).await?;
            if let Some(row) = &mut row {
                *row.revoked_at() = Some(self.db.now());
                txn.put(&key, row)?;
            }
            txn.delete(name_key.clone()).map(|()| row)
        };
        self.db.transact(name_key, revoke).await
    }

    /// In any tenant.
    pub(crate) async fn in_force<T: Registered>(self, digest: &Digest) -> Result<Option<T>> {
        let row = self.db.get::<T>(&shared_table(T::TABLE).with(digest)).await?;
        Ok(row.and_then(|mut row| row.revoked_at().is_none().then_some(row)))
    }

    /// The tenant's, revoked ones too, the oldest first.
    pub(crate) async fn list<T: Registered>(self) -> Result<Vec<T>> {
        let mut all = self.of_every_tenant::<T>().await?;
        all.retain(|row| row.tenant() == self.tenant.as_str());
        all.sort_by(|a, b| (a.created_at(), a.name()).cmp(&(b.created_at(), b.name())));
        Ok(all)
    }

    pub(crate) async fn of_every_tenant<T: Registered>(self) -> Result<Vec<T>> {
        self.db.scan(Range::prefix(shared_table(T::TABLE))).records().await
    }
}
