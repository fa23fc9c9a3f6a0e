//! The keys that callers show. A key's row belongs to no tenant, since it says which tenant it is for.

use runtally_canon::Digest;
use runtally_ledger::{AuthorizationId, Unit};
use runtally_store::{ErrorClass, Key, Range, Timestamp, Txn};
use serde::{Deserialize, Serialize};

use crate::tokens::check_name;
use crate::{Error, Result, Runtally, Secret};

const KEYS: &str = "gateway_key";
/// By tenant and name: the digest of the key that has that name now.
const NAMES: &str = "gateway_key_name";
const DRAWN_NAME_DIGITS: usize = 8;

/// What is known about a gateway key, which is all but the key itself.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct GatewayKey {
    /// What its calls are put down to.
    pub name: String,
    /// The tenant of its budget.
    pub tenant: String,
    /// The budget that pays.
    pub budget: AuthorizationId,
    /// The models that it is for, where a `*` at the end stands for any rest; all if it is empty.
    pub models: Vec<String>,
    /// When it was created.
    pub created_at: Timestamp,
    /// When it was revoked.
    pub revoked_at: Option<Timestamp>,
}

impl GatewayKey {
    /// Whether it may ask for `model`.
    pub fn allows(&self, model: &str) -> bool {
        self.models.is_empty() || self.models.iter().any(|it| super::matches(it, model))
    }
}

/// A tenant's gateway keys; see [`Runtally::gateway_keys`].
#[derive(Debug, Clone, Copy)]
pub struct GatewayKeys<'a>(&'a Runtally);

impl Runtally {
    /// The keys by which a gateway admits callers to this tenant's budgets.
    pub fn gateway_keys(&self) -> GatewayKeys<'_> {
        GatewayKeys(self)
    }
}

fn table() -> Key {
    Key::new(KEYS, "")
}

impl GatewayKeys<'_> {
    /// Makes a key that spends from `budget`, on `models` or else on any. Without a name it gets one.
    pub async fn create(
        &self,
        budget: AuthorizationId,
        name: Option<&str>,
        models: Vec<String>,
    ) -> Result<(GatewayKey, Secret)> {
        let (store, secret) = (self.0, Secret::draw_gateway_key()?);
        let (digest, created_at) = (&secret.digest(), store.db().now());
        let authorization = store.ledger().budget(budget.clone()).authorization().await?;
        if authorization.terms.unit != Unit::dollars() {
            return Err(Error::input(format!(
                "the budget {budget} counts {}, but models cost dollars; create one with --unit usd",
                authorization.terms.unit
            )));
        } else if let Some(reason) = authorization.standing_denial(created_at) {
            let message = format!("the budget {budget} refuses every call: {reason}");
            return Err(Error::new("policy_denied", ErrorClass::Refused, message));
        }
        let name =
            name.map_or_else(|| format!("key-{}", digest.prefix(DRAWN_NAME_DIGITS)), Into::into);
        check_name("a key", &name)?;
        let (tenant, name_key) = (store.tenant().to_string(), &self.name_key(&name));
        let key = &GatewayKey { name, tenant, budget, models, created_at, revoked_at: None };
        let insert = |txn: Txn| async move {
            if txn.get::<Digest>(name_key).await?.is_some() {
                return Ok(false);
            }
            txn.put(name_key, digest)?;
            txn.put(&table().with(digest), key).map(|()| true)
        };
        if !store.db().transact(name_key, insert).await? {
            let message =
                format!("a key is called {:?} already; revoke it, or use another name", key.name);
            return Err(Error::new("key_exists", ErrorClass::Refused, message));
        }
        Ok((key.clone(), secret))
    }

    /// The tenant's keys, revoked ones too, the oldest first.
    pub async fn list(&self) -> Result<Vec<GatewayKey>> {
        let mut all = self.of_every_tenant().await?;
        all.retain(|key| key.tenant == self.0.tenant().as_str());
        all.sort_by(|a, b| (a.created_at, &a.name).cmp(&(b.created_at, &b.name)));
        Ok(all)
    }

    /// Ends the key that has `text` as its name or is `text`, at once and on every gateway. Its
    /// calls that are under way go on.
    pub async fn revoke(&self, text: &str) -> Result<GatewayKey> {
        let (db, secret) = (self.0.db(), Secret::new(text));
        let shown = self.admit(&secret).await?.filter(|key| key.tenant == self.0.tenant().as_str());
        let name_key = &self.name_key(shown.as_ref().map_or(text, |key| &key.name));
        let revoke = |txn: Txn| async move {
            let Some(digest) = txn.get::<Digest>(name_key).await? else { return Ok(None) };
            let (row, revoked_at) = (table().with(&digest), Some(db.now()));
            let key = txn.get(&row).await?.map(|key| GatewayKey { revoked_at, ..key });
            key.iter().try_for_each(|key| txn.put(&row, key))?;
            txn.delete(name_key.clone()).map(|()| key)
        };
        db.transact(name_key, revoke).await?.ok_or_else(|| {
            let which = if secret.is_a_gateway_key() { "such".into() } else { format!("{text:?}") };
            let message = format!("the tenant {} has no {which} key in force", self.0.tenant());
            Error::new("key_not_found", ErrorClass::Input, message)
        })
    }

    pub(super) async fn admit(&self, secret: &Secret) -> Result<Option<GatewayKey>> {
        let key: Option<GatewayKey> = self.0.db().get(&table().with(&secret.digest())).await?;
        Ok(key.filter(|key| key.revoked_at.is_none()))
    }

    pub(super) async fn of_every_tenant(&self) -> Result<Vec<GatewayKey>> {
        Ok(self.0.db().scan(Range::prefix(table())).records().await?)
    }

    fn name_key(self, name: &str) -> Key {
        self.0.tenant().table(NAMES).with(name)
    }
}
