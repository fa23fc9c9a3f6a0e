//! The keys that callers show.

use runtally_access::{Register, Registered, Secret, check_name};
use runtally_ledger::{AuthorizationId, Ledger};
use runtally_llm::check_unit;
use runtally_store::{Declaration, Timestamp, boxed};
use serde::{Deserialize, Serialize};

use crate::table::{TABLES, Table};
use crate::{Error, ErrorKind, Result};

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
        crate::covers(&self.models, model)
    }
}

impl Registered for GatewayKey {
    const TABLE: Declaration = TABLES[Table::Key as usize];
    const NAMES: Declaration = TABLES[Table::KeyName as usize];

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

/// The keys by which a gateway admits callers to one tenant's budgets.
#[derive(Debug, Clone)]
pub struct GatewayKeys(Ledger);

impl GatewayKeys {
    /// The keys to the budgets of `ledger`.
    pub fn new(ledger: Ledger) -> Self {
        Self(ledger)
    }

    /// Makes a key that spends from the budget with this id or name, on `models` or else on any. Without a name it gets one.
    #[boxed]
    pub async fn create(
        &self,
        budget: AuthorizationId,
        name: Option<&str>,
        models: Vec<String>,
    ) -> Result<(GatewayKey, Secret)> {
        let (ledger, secret) = (&self.0, Secret::draw_gateway_key()?);
        let (digest, created_at) = (&secret.digest(), ledger.db().now());
        let payer = ledger.find(budget.as_str()).await?;
        let authorization = payer.authorization().await?;
        let budget = authorization.id.clone();
        check_unit(&authorization)?;
        if let Some(reason) = payer.standing_denial().await? {
            let message =
                format!("the budget {} refuses every call: {reason}", authorization.label());
            return Err(Error::new(ErrorKind::PolicyDenied, message));
        }
        let name =
            name.map_or_else(|| format!("key-{}", digest.prefix(DRAWN_NAME_DIGITS)), Into::into);
        check_name("a key", &name)?;
        let tenant = ledger.tenant().to_string();
        let key = GatewayKey { name, tenant, budget, models, created_at, revoked_at: None };
        if !self.register().add(digest, &key).await? {
            let message =
                format!("a key is called {:?} already; revoke it, or use another name", key.name);
            return Err(Error::new(ErrorKind::KeyExists, message));
        }
        Ok((key, secret))
    }

    /// The tenant's keys, revoked ones too, the oldest first.
    #[boxed]
    pub async fn list(&self) -> Result<Vec<GatewayKey>> {
        Ok(self.register().list().await?)
    }

    /// Ends the key that has `text` as its name or is `text`, at once and on every gateway. Its
    /// calls that are under way go on.
    #[boxed]
    pub async fn revoke(&self, text: &str) -> Result<GatewayKey> {
        let secret = Secret::new(text);
        let shown = self.admit(&secret).await?.filter(|key| key.tenant == self.0.tenant().as_str());
        let name = shown.as_ref().map_or(text, |key| &key.name);
        self.register().revoke(name).await?.ok_or_else(|| {
            let which = if secret.is_a_gateway_key() { "such".into() } else { format!("{text:?}") };
            let message = format!("the tenant {} has no {which} key in force", self.0.tenant());
            Error::new(ErrorKind::KeyNotFound, message)
        })
    }

    pub(crate) async fn admit(&self, secret: &Secret) -> Result<Option<GatewayKey>> {
        Ok(self.register().in_force(&secret.digest()).await?)
    }

    pub(crate) async fn of_every_tenant(&self) -> Result<Vec<GatewayKey>> {
        Ok(self.register().of_every_tenant().await?)
    }

    fn register(&self) -> Register<'_> {
        Register::new(self.0.db(), self.0.tenant())
    }
}
