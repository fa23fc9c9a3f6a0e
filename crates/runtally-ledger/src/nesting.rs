//! Budgets within budgets.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use runtally_store::{Range, Txn, boxed};

use crate::books::Books;
use crate::table::Table;
use crate::{AuthorizationId, Budget, Error, ErrorKind, Result, Terms};

/// How many budgets a call can count in: its own, and those above it.
pub const MAX_DEPTH: usize = 5;

/// The outermost budget above each, which never changes.
#[derive(Debug, Clone, Default)]
pub(crate) struct Roots(Arc<Mutex<HashMap<AuthorizationId, AuthorizationId>>>);

impl Roots {
    pub(crate) fn note(&self, id: &AuthorizationId, root: &AuthorizationId) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).insert(id.clone(), root.clone());
    }

    fn of(&self, id: &AuthorizationId) -> Option<AuthorizationId> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).get(id).cloned()
    }
}

impl Budget {
    /// This budget, and then all that are nested in it, at any depth.
    #[boxed]
    pub async fn family(&self) -> Result<Vec<Self>> {
        let rows = self.ledger.db.scan(Range::prefix(self.key(Table::Descendant)));
        let below = rows.records::<AuthorizationId>().await?.into_iter();
        Ok([self.clone()].into_iter().chain(below.map(|id| self.ledger.budget(id))).collect())
    }

    pub(crate) async fn root(&self) -> Result<Self> {
        if let Some(root) = self.ledger.roots.of(&self.id) {
            return Ok(self.ledger.budget(root));
        }
        let mut books = Books::new(&self.ledger, None);
        let line = books.line(&self.id, books.today()).await?;
        let root = books.accounts(&line).last().map_or(self, |it| &it.budget);
        self.ledger.roots.note(&self.id, &root.id);
        Ok(root.clone())
    }

    /// Enters a new budget with `terms` under its ancestors.
    pub(crate) async fn nest(&self, txn: &Txn, terms: &Terms) -> Result<()> {
        let Some(parent) = &terms.parent else { return Ok(()) };
        let mut books = Books::new(&self.ledger, Some(txn));
        let line = books.line(parent, books.today()).await?;
        let above = &books.own(&line).authorization;
        if above.terms.unit != terms.unit {
            let (name, unit) = (above.label(), &above.terms.unit);
            let message = format!("the budget {name} counts {unit}, not {}", terms.unit);
            return Err(Error::new(ErrorKind::UnitMismatch, message));
        } else if books.accounts(&line).count() == MAX_DEPTH {
            return Err(Error::invalid(format!("budgets nest at most {MAX_DEPTH} deep")));
        }
        for ancestor in books.accounts(&line) {
            txn.put(&ancestor.budget.key(Table::Descendant).with(self.id.as_str()), &self.id)?;
        }
        Ok(())
    }
}
