//! Secrets that go by a name, as tokens and gateway keys do. Only their digests are stored.

use runtally_canon::Digest;
use runtally_store::{Db, Declaration, Range, Result, Tenant, Timestamp, Txn, record};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Error;

const MAX_NAME_BYTES: usize = 100;

/// What is known about a secret.
pub trait Registered: Serialize + DeserializeOwned + Sync {
    /// By the secret's digest.
    const TABLE: Declaration;
    /// By tenant and name: the digest of the secret that has that name now.
    const NAMES: Declaration;

    /// What it goes by.
    fn name(&self) -> &str;
    /// The tenant that it is for.
    fn tenant(&self) -> &str;
    /// When it was made.
    fn created_at(&self) -> Timestamp;
    /// When it was revoked.
    fn revoked_at(&mut self) -> &mut Option<Timestamp>;
}

/// One tenant's named secrets.
#[derive(Debug, Clone, Copy)]
pub struct Register<'a> {
    db: &'a Db,
    tenant: &'a Tenant,
}

/// Refuses a name that is empty, long, or has control characters. `of` says what is named.
pub fn check_name(of: &str, name: &str) -> crate::Result<()> {
    if name.trim().is_empty() || name.len() > MAX_NAME_BYTES || name.contains(char::is_control) {
        let rule = format!("1 to {MAX_NAME_BYTES} bytes, without control characters");
        return Err(Error::invalid(format!("{of}'s name has {rule}")));
    }
    Ok(())
}

impl<'a> Register<'a> {
    /// The secrets of `tenant` in `db`.
    pub fn new(db: &'a Db, tenant: &'a Tenant) -> Self {
        Self { db, tenant }
    }

    /// Stores `row` for the secret with `digest`. The result says whether the name was free. If not, nothing is stored.
    pub async fn add<T: Registered>(self, digest: &Digest, row: &T) -> Result<bool> {
        let name_key = &T::NAMES.of(self.tenant).with(row.name());
        let insert = |txn: Txn| async move {
            if txn.get::<Digest>(name_key).await?.is_some() {
                return Ok(false);
            }
            txn.put(name_key, digest)?;
            txn.put(&T::TABLE.of(self.tenant).with(digest), row).map(|()| true)
        };
        self.db.transact(name_key, insert).await
    }

    /// Revokes the secret called `name`, and frees the name. The result is `None` if no secret has it.
    pub async fn revoke<T: Registered>(self, name: &str) -> Result<Option<T>> {
        let name_key = &T::NAMES.of(self.tenant).with(name);
        // A secret whose name has been lost would otherwise stay in force for good.
        let unnamed = self.without_a_name::<T>().await?.into_iter().find(|(_, it)| it == name);
        let unnamed = unnamed.map(|(digest, _)| digest);
        let revoke = |txn: Txn| async move {
            let Some(digest) = txn.get::<Digest>(name_key).await?.or(unnamed) else {
                return Ok(None);
            };
            let key = T::TABLE.of(self.tenant).with(&digest);
            let mut row = txn.get::<T>(&key).await?;
            if let Some(row) = &mut row {
                *row.revoked_at() = Some(self.db.now());
                txn.put(&key, row)?;
            }
            txn.delete(name_key.clone()).map(|()| row)
        };
        self.db.transact(name_key, revoke).await
    }

    /// Says which of the tenant's secrets are in force, but cannot be found by their names.
    pub async fn verify<T: Registered>(self) -> Result<Vec<String>> {
        let say = |(_, name)| {
            format!("{name:?} is missing from the table `{}`; revoke it", T::NAMES.name)
        };
        Ok(self.without_a_name::<T>().await?.into_iter().map(say).collect())
    }

    async fn without_a_name<T: Registered>(self) -> Result<Vec<(Digest, String)>> {
        let mut found = Vec::new();
        for (key, bytes) in self.db.scan(Range::prefix(T::TABLE.of(self.tenant))).entries().await? {
            // A damaged row lets nobody in, and the check of every row reports it.
            let Ok(mut row) = record::decode::<T>(&key, &bytes) else { continue };
            if row.tenant() == self.tenant.as_str() && row.revoked_at().is_none() {
                // Both from one snapshot, since it may have been revoked meanwhile.
                let keys = [T::NAMES.of(self.tenant).with(row.name()), key];
                if self.db.get_bytes(&keys).await? == [None, Some(bytes)] {
                    found.push((keys[1].parts()?.digest()?, row.name().into()));
                }
            }
        }
        Ok(found)
    }

    /// What is known about the secret with `digest`, in any tenant, unless it is revoked.
    pub async fn in_force<T: Registered>(self, digest: &Digest) -> Result<Option<T>> {
        let row = self.db.get::<T>(&T::TABLE.of(self.tenant).with(digest)).await?;
        Ok(row.and_then(|mut row| row.revoked_at().is_none().then_some(row)))
    }

    /// The tenant's, revoked ones too, the oldest first.
    pub async fn list<T: Registered>(self) -> Result<Vec<T>> {
        let mut all = self.of_every_tenant::<T>().await?;
        all.retain(|row| row.tenant() == self.tenant.as_str());
        all.sort_by(|a, b| (a.created_at(), a.name()).cmp(&(b.created_at(), b.name())));
        Ok(all)
    }

    /// Those of all tenants, revoked ones too.
    pub async fn of_every_tenant<T: Registered>(self) -> Result<Vec<T>> {
        self.db.scan(Range::prefix(T::TABLE.of(self.tenant))).records().await
    }
}
