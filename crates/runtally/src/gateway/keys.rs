//! The keys that callers show.

use runtally_ledger::AuthorizationId;
use runtally_llm::check_unit;
use runtally_store::{ErrorClass, Timestamp};
use serde::{Deserialize, Serialize};

use crate::register::{Register, Registered, check_name};
use crate::{Error, Result, Runtally, Secret};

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
        super::covers(&self.models, model)
    }
}

impl Registered for GatewayKey {
    const TABLE: &str = "gateway_key";
    const NAMES: &str = "gateway_key_name";

    fn name(&self) -> &str {
        &self.name
    }

    fn tenant(&self) -> &str {
        &self.tenant
    }

    fn created_at(&self) -> Timestamp {
        self.created_at
    }

    fn revoked_at(&mut self) -> &mut Option<Timestamp> {
        &mut self.revoked_at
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

impl<'a> GatewayKeys<'a> {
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
        check_unit(&authorization)?;
        if let Some(reason) = authorization.standing_denial(created_at) {
            let message = format!("the budget {budget} refuses every call: {reason}");
            return Err(Error::new("policy_denied", ErrorClass::Refused, message));
        }
        let name =
            name.map_or_else(|| format!("key-{}", digest.prefix(DRAWN_NAME_DIGITS)), Into::into);
        check_name("a key", &name)?;
        let tenant = store.tenant().to_string();
        let key = GatewayKey { name, tenant, budget, models, created_at, revoked_at: None };
        if !self.register().add(digest, &key).await? {
            let message =
                format!("a key is called {:?} already; revoke it, or use another name", key.name);
            return Err(Error::new("key_exists", ErrorClass::Refused, message));
        }
        Ok((key, secret))
    }

    /// The tenant's keys, revoked ones too, the oldest first.
    pub async fn list(&self) -> Result<Vec<GatewayKey>> {
        Ok(self.register().list().await?)
    }

    /// Ends the key that has `text` as its name or is `text`, at once and on every gateway. Its
    /// calls that are under way go on.
    pub async fn revoke(&self, text: &str) -> Result<GatewayKey> {
        let secret = Secret::new(text);
        let shown = self.admit(&secret).await?.filter(|key| key.tenant == self.0.tenant().as_str());
        let name = shown.as_ref().map_or(text, |key| &key.name);
        self.register().revoke(name).await?.ok_or_else(|| {
            let which = if secret.is_a_gateway_key() { "such".into() } else { format!("{text:?}") };
            let message = format!("the tenant {} has no {which} key in force", self.0.tenant());
            Error::new("key_not_found", ErrorClass::Input, message)
        })
    }

    pub(super) async fn admit(&self, secret: &Secret) -> Result<Option<GatewayKey>> {
        Ok(self.register().in_force(&secret.digest()).await?)
    }

    pub(super) async fn of_every_tenant(&self) -> Result<Vec<GatewayKey>> {
        Ok(self.register().of_every_tenant().await?)
    }

    fn register(self) -> Register<'a> {
        Register { db: self.0.db(), tenant: self.0.tenant() }
    }
}
