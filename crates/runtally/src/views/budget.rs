use std::time::Duration;

use runtally_canon::{Digest, Value};
use runtally_ledger::{
    Amount, AuthorizationId, Balance, Budget, Call, Entry, Event, Ledger, Reason, Reservation,
    Standing, Terms, Unit,
};
use runtally_store::{LogEntry, Timestamp, boxed};
use serde::Serialize;

use crate::Result;

/// A budget's terms and balance.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct BudgetView {
    /// Its id.
    pub id: AuthorizationId,
    /// Its owner, its unit and its limits.
    #[serde(flatten)]
    pub terms: Terms,
    /// What is spent, held and left.
    #[serde(flatten)]
    pub balance: Balance,
    /// When it was created.
    pub created_at: Timestamp,
    /// When it was revoked.
    pub revoked_at: Option<Timestamp>,
    /// Why it refuses every hold now, if it does.
    pub standing_denial: Option<Reason>,
}

impl BudgetView {
    /// What `budget` is now.
    #[boxed]
    pub async fn read(budget: &Budget) -> Result<Self> {
        let (authorization, balance) = budget.status().await?;
        Ok(Self {
            standing_denial: budget.standing_denial().await?,
            id: authorization.id,
            terms: authorization.terms,
            balance,
            created_at: authorization.created_at,
            revoked_at: authorization.revoked_at,
        })
    }

    /// Every budget of the ledger's tenant.
    #[boxed]
    pub async fn all(ledger: &Ledger) -> Result<Vec<Self>> {
        let mut views = Vec::new();
        for authorization in ledger.authorizations().await? {
            views.push(Self::read(&ledger.budget(authorization.id)).await?);
        }
        Ok(views)
    }
}

/// A budget with its open holds.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct BudgetDetails {
    /// The budget.
    #[serde(flatten)]
    pub budget: BudgetView,
    /// The holds that are not settled.
    pub open: Vec<ReservationView>,
}

impl BudgetDetails {
    /// What `budget` is now.
    #[boxed]
    pub async fn read(budget: &Budget) -> Result<Self> {
        let open = budget.open_reservations().await?.into_iter().map(Into::into).collect();
        Ok(Self { budget: BudgetView::read(budget).await?, open })
    }
}

/// What was held or spent for one call.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct ReservationView {
    /// The reservation.
    #[serde(flatten)]
    pub reservation: Reservation,
    /// Whether the call cost more than was held.
    pub is_overrun: bool,
}

impl From<Reservation> for ReservationView {
    fn from(reservation: Reservation) -> Self {
        Self { is_overrun: reservation.is_overrun(), reservation }
    }
}

/// A reservation just after it was taken or changed.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct HoldView {
    /// The reservation.
    #[serde(flatten)]
    pub reservation: ReservationView,
    /// After a reserve, how this caller came by the hold.
    pub standing: Option<Standing>,
}

impl HoldView {
    /// Shows `reservation`.
    pub fn new(reservation: Reservation, standing: Option<Standing>) -> Self {
        Self { reservation: reservation.into(), standing }
    }
}

/// A stale hold that has been marked as of unknown outcome.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct RecoveredView {
    /// Its budget.
    pub budget: AuthorizationId,
    /// The hold.
    #[serde(flatten)]
    pub reservation: ReservationView,
}

impl RecoveredView {
    /// Marks the holds older than `age`, in one budget or in all. That frees nothing.
    #[boxed]
    pub async fn recover(
        ledger: &Ledger,
        budget: Option<AuthorizationId>,
        age: Duration,
    ) -> Result<Vec<Self>> {
        let ids = match budget {
            Some(id) => vec![ledger.find(id.as_str()).await?.id().clone()],
            None => ledger.authorizations().await?.into_iter().map(|it| it.id).collect(),
        };
        let mut views = Vec::new();
        for id in ids {
            let holds = ledger.budget(id.clone()).recover(age).await?.into_iter();
            views.extend(holds.map(|hold| Self { budget: id.clone(), reservation: hold.into() }));
        }
        Ok(views)
    }
}

/// An entry of a budget's log.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct LedgerEntryView {
    /// Its place in the log.
    pub seq: u64,
    /// The chain's hash up to it.
    pub hash: Digest,
    /// When it was written.
    pub at: Timestamp,
    /// `authorized`, `amended`, `revoked`, `approved`, `refused`, `corrected`, `warned`, or the state that a reservation came into.
    pub event: String,
    /// The run that made the call.
    pub run: Option<String>,
    /// The call's id within that run.
    pub call: Option<String>,
    /// What was asked for, held or spent.
    pub amount: Option<Amount>,
    /// What the amount counts.
    pub unit: Unit,
    /// The event itself, which serializes as its fields.
    #[serde(serialize_with = "event_fields")]
    #[cfg_attr(feature = "schema", schemars(with = "Value"))]
    pub detail: Event,
}

impl LedgerEntryView {
    /// The whole log of `budget`.
    #[boxed]
    pub async fn all(budget: &Budget) -> Result<Vec<Self>> {
        let (unit, mut reader) = (budget.authorization().await?.terms.unit, budget.log().await?);
        let mut views = Vec::new();
        while let Some(page) = reader.next_page().await? {
            views.extend(page.into_iter().map(|entry| Self::new(entry, unit.clone())));
        }
        Ok(views)
    }

    fn new(LogEntry { seq, hash, item, .. }: LogEntry<Entry>, unit: Unit) -> Self {
        let (event, held): (String, Option<(&Call, Amount)>) = match &item.event {
            Event::Authorized(_) => ("authorized".into(), None),
            Event::Revoked { .. } => ("revoked".into(), None),
            Event::Approved { call, amount, .. } => ("approved".into(), Some((call, *amount))),
            Event::Refused { call, amount, .. } => ("refused".into(), Some((call, *amount))),
            Event::Reserved(it) | Event::Changed(it) => {
                (it.state.to_string(), Some((&it.call, it.cost.unwrap_or(it.amount))))
            }
            Event::Amended { .. } => ("amended".into(), None),
            Event::Corrected { reservation: it, .. } => {
                ("corrected".into(), Some((&it.call, it.cost.unwrap_or_default())))
            }
            Event::Warned(_) => ("warned".into(), None),
            _ => ("other".into(), None),
        };
        let (run, call) = held.map(|(call, _)| (call.run.clone(), call.id.clone())).unzip();
        let amount = held.map(|(_, amount)| amount);
        Self { seq, hash, at: item.at, event, run, call, amount, unit, detail: item.event }
    }
}

fn event_fields<S: serde::Serializer>(event: &Event, out: S) -> Result<S::Ok, S::Error> {
    let tagged = Value::of(event).map_err(serde::ser::Error::custom)?;
    tagged.as_map().and_then(|tagged| tagged.values().next()).serialize(out)
}
