use runtally_redact::Redactor;
use runtally_store::{Db, Key, Range, Tenant, Txn, boxed};

use crate::nesting::Roots;
use crate::queue::Queues;
use crate::table::Table;
use crate::{
    Authorization, AuthorizationId, Budget, Error, ErrorKind, Event, Mode, Result, Scope, Terms,
    Unit,
};

const SYSTEM_OWNER: &str = "system";

/// One tenant's authorizations. Clones are cheap.
#[derive(Debug, Clone)]
pub struct Ledger {
    pub(crate) db: Db,
    pub(crate) tenant: Tenant,
    pub(crate) queues: Queues,
    pub(crate) roots: Roots,
    pub(crate) redactor: Redactor,
}

impl Ledger {
    /// The ledger of `tenant` in `db`.
    pub fn new(db: Db, tenant: Tenant) -> Self {
        let (queues, roots) = Default::default();
        Self { db, tenant, queues, roots, redactor: Redactor::new() }
    }

    /// The same ledger, with `redactor` instead of one that judges by shapes and names alone.
    #[must_use]
    pub fn with_redactor(self, redactor: Redactor) -> Self {
        Self { redactor, ..self }
    }

    /// The database that it is kept in.
    pub fn db(&self) -> &Db {
        &self.db
    }

    /// The tenant.
    pub fn tenant(&self) -> &Tenant {
        &self.tenant
    }

    /// The ledger of another tenant in the same store.
    #[must_use]
    pub fn of_tenant(&self, tenant: Tenant) -> Self {
        Self::new(self.db.clone(), tenant).with_redactor(self.redactor.clone())
    }

    /// Gives a new authorization.
    #[boxed]
    pub async fn authorize(&self, terms: Terms) -> Result<Budget> {
        self.authorize_as(
            AuthorizationId(format!("{:.16}", self.db.unique_id().to_string())),
            terms,
        )
        .await
    }

    /// Gives an authorization under the caller's own id. Repeating this with the same terms returns
    /// it, with any limits that have been [set](Budget::set) since.
    #[boxed]
    pub async fn authorize_as(&self, id: AuthorizationId, terms: Terms) -> Result<Budget> {
        terms.validate()?;
        let (budget, owner) = (&self.budget(id.clone()), &self.owner_key(&terms.owner));
        let new = &Authorization { id, terms, created_at: self.db.now(), revoked_at: None };
        let insert = |txn: Txn| async move {
            match txn.get::<Authorization>(&budget.key(Table::Authorization)).await? {
                Some(existing) if existing.terms == new.terms => return Ok(()),
                Some(_) if budget.began_with(&new.terms).await? => return Ok(()),
                Some(_) => {
                    return Err(Error::new(
                        ErrorKind::IdempotencyConflict,
                        format!("the budget {} has other terms", new.id),
                    ));
                }
                None => {}
            }
            self.claim_names(&txn, new).await?;
            budget.nest(&txn, &new.terms).await?;
            let count: u64 = txn.get(owner).await?.unwrap_or(0);
            txn.put(owner, &(count + 1))?;
            txn.put(&owner.clone().with(&count), &new.id)?;
            txn.put(&budget.key(Table::Authorization), new)?;
            budget.record(&txn, new.created_at, Event::Authorized(new.clone())).await
        };
        self.db.transact(owner, insert).await?;
        if new.terms.parent.is_none() {
            self.roots.note(&new.id, &new.id);
        }
        Ok(budget.clone())
    }

    /// Ids and names must never be taken for each other. A revoked budget gives up its name.
    async fn claim_names(&self, txn: &Txn, new: &Authorization) -> Result<()> {
        let taken = |text: &str| {
            Error::new(ErrorKind::NameTaken, format!("a budget is called {text:?} already"))
        };
        if txn.get::<AuthorizationId>(&self.name_key(new.id.as_str())).await?.is_some() {
            return Err(taken(new.id.as_str()));
        }
        let Some(name) = &new.terms.name else { return Ok(()) };
        let named = txn.get(&self.name_key(name)).await?;
        let other = self.budget(named.clone().unwrap_or_else(|| AuthorizationId(name.clone())));
        match txn.get::<Authorization>(&other.key(Table::Authorization)).await? {
            Some(other) if named.is_none() || other.revoked_at.is_none() => Err(taken(name)),
            _ => Ok(txn.put(&self.name_key(name), &new.id)?),
        }
    }

    /// The authorization that has `text` as its id or as its name.
    #[boxed]
    pub async fn find(&self, text: &str) -> Result<Budget> {
        let id: AuthorizationId = text.parse()?;
        let budget = self.budget(self.db.get(&self.name_key(text)).await?.unwrap_or(id));
        budget.authorization().await.map(|_| budget)
    }

    /// The tenant's unlimited `system` authorization in `unit`, which records the spend of callers
    /// that name no budget.
    #[boxed]
    pub async fn system(&self, unit: Unit) -> Result<Budget> {
        let id = AuthorizationId(format!("{SYSTEM_OWNER}-{unit}"));
        self.authorize_as(id, Terms::new(SYSTEM_OWNER, unit).mode(Mode::System)).await
    }

    /// A handle on the authorization with this id. Whether there is one shows when it is used.
    pub fn budget(&self, id: AuthorizationId) -> Budget {
        Budget { ledger: self.clone(), id }
    }

    /// Every authorization, the oldest first.
    #[boxed]
    pub async fn authorizations(&self) -> Result<Vec<Authorization>> {
        let rows = self.db.scan(Range::prefix(Table::Authorization.of(&self.tenant)));
        let mut all: Vec<Authorization> = rows.records().await?;
        all.sort_by_key(|authorization| authorization.created_at);
        Ok(all)
    }

    /// The one authorization of `owner` that judges a call in `scope`.
    ///
    /// Of those whose scopes all match, one for the run comes first, then the thread, then the
    /// autopilot, then the newest. If it has expired or was revoked, no wider one steps in.
    #[boxed]
    pub async fn resolve(&self, owner: &str, scope: &Scope) -> Result<Budget> {
        let key = self.owner_key(owner);
        let ids: Vec<AuthorizationId> =
            self.db.scan(Range::prefix(key.clone()).after(&key)).records().await?;
        let mut matching = Vec::new();
        for budget in ids.into_iter().map(|id| self.budget(id)) {
            let own = budget.authorization().await?.terms.scope;
            if own.covers(scope.parts()) {
                matching.push((
                    own.parts().iter().position(Option::is_some).unwrap_or(usize::MAX),
                    budget,
                ));
            }
        }
        let narrowest =
            matching.into_iter().rev().min_by_key(|(width, _)| *width).map(|(_, budget)| budget);
        narrowest.ok_or_else(|| {
            Error::new(
                ErrorKind::AuthorizationMissing,
                format!("no budget of {owner} covers this run"),
            )
        })
    }

    fn owner_key(&self, owner: &str) -> Key {
        Table::ByOwner.of(&self.tenant).with(owner)
    }

    fn name_key(&self, name: &str) -> Key {
        Table::Name.of(&self.tenant).with(name)
    }
}

impl Budget {
    async fn began_with(&self, terms: &Terms) -> Result<bool> {
        let first = self.chain().entry(&self.ledger.db, 0).await?.map(|it| it.item.event);
        Ok(matches!(first, Some(Event::Authorized(first)) if first.terms == *terms))
    }
}
