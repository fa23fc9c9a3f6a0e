use std::time::Duration;

use runtally::canon::{Map, Value};
use runtally::ledger::{AuthorizationId, Budget, Event, Reason, Reservation, Unit};

use crate::context::Context;
use crate::failure::Result;
use crate::table::{Table, row};
use crate::views::{self, fields};

pub(super) async fn view(budget: &Budget) -> Result<Map> {
    let (authorization, balance) = budget.status().await?;
    let mut json: Map =
        ["total", "per_call", "per_day", "remaining"].map(|key| (key.into(), Value::Null)).into();
    json.extend(fields(&authorization)?.into_iter().filter(|(key, _)| key != "terms"));
    json.extend(fields(&authorization.terms)?.into_iter().chain(fields(&balance)?));
    Ok(json)
}

pub(super) fn reservation(reservation: &Reservation) -> Result<Map> {
    let mut json = fields(reservation)?;
    json.insert("is_overrun".into(), reservation.is_overrun().into());
    Ok(json)
}

fn remaining(unit: &Unit, remaining: Option<i64>) -> String {
    remaining.map_or_else(|| "unlimited".into(), |amount| unit.format(amount))
}

pub(super) async fn one(context: &Context, budget: &Budget) -> Result {
    let open = budget.open_reservations().await?;
    if context.out.is_json() {
        let mut json = view(budget).await?;
        json.insert("open".into(), open.iter().map(reservation).collect::<Result<_>>()?);
        return context.out.json(&json);
    }
    let (authorization, balance) = budget.status().await?;
    let (terms, unit, mut table) =
        (&authorization.terms, &authorization.terms.unit, Table::fields());
    table.field("budget", Some(budget.id()));
    table.field("owner", Some(&terms.owner));
    table.field("mode", Some(terms.mode.as_str()));
    for (label, scope) in [
        ("run", &terms.scope.run),
        ("thread", &terms.scope.thread),
        ("autopilot", &terms.scope.autopilot),
    ] {
        table.field(label, scope.as_ref());
    }
    table.field("expires", terms.expires_at);
    table.field("revoked", authorization.revoked_at);
    let limits = [
        ("total", terms.total),
        ("per call", terms.per_call),
        ("per day", terms.per_day),
        ("threshold", terms.threshold),
    ];
    for (label, amount) in limits
        .into_iter()
        .chain([("spent", Some(balance.spent)), ("reserved", Some(balance.reserved))])
    {
        table.field(label, amount.map(|amount| unit.format(amount)));
    }
    table.field("remaining", Some(remaining(unit, balance.remaining)));
    table.field("overruns", Some(balance.overruns).filter(|count| *count > 0));
    context.out.table(&table)?;

    let mut holds = Table::new(["RUN", "CALL", "HELD", "STATE", "SINCE"]);
    for hold in &open {
        holds.push(row![
            hold.call.run,
            hold.call.id,
            unit.format(hold.amount),
            hold.state,
            views::short_time(hold.reserved_at)
        ]);
    }
    if open.is_empty() {
        Ok(())
    } else {
        context.out.line("").and_then(|()| context.out.table(&holds))
    }
}

async fn all(context: &Context) -> Result<Vec<Budget>> {
    let Some(ledger) = context.store_if_any().await?.map(runtally::Runtally::ledger) else {
        return Ok(Vec::new());
    };
    Ok(ledger
        .authorizations()
        .await?
        .into_iter()
        .map(|authorization| ledger.budget(authorization.id))
        .collect())
}

pub(super) async fn list(context: &Context) -> Result {
    let (mut json, mut table) =
        (Vec::new(), Table::new(["ID", "OWNER", "MODE", "SPENT", "RESERVED", "REMAINING"]));
    for budget in all(context).await? {
        let (authorization, balance) = budget.status().await?;
        let (terms, unit) = (&authorization.terms, &authorization.terms.unit);
        let mode = match authorization.standing_denial(budget.ledger().db().now()) {
            Some(Reason::AuthorizationRevoked) => "(revoked)",
            Some(Reason::AuthorizationExpired) => "(expired)",
            _ => terms.mode.as_str(),
        };
        table.push(row![
            budget.id(),
            terms.owner,
            mode,
            unit.format(balance.spent),
            unit.format(balance.reserved),
            remaining(unit, balance.remaining)
        ]);
        json.push(view(&budget).await?);
    }
    context.out.listing(&json, &table)
}

pub(super) async fn recover(
    context: &Context,
    id: Option<AuthorizationId>,
    age: Duration,
) -> Result {
    let budgets = match id {
        Some(id) => vec![context.budget(id).await?],
        None => all(context).await?,
    };
    let (mut json, mut table) = (Vec::new(), Table::new(["BUDGET", "RUN", "CALL", "STATE"]));
    for budget in budgets {
        for hold in budget.recover(age).await? {
            table.push(row![budget.id(), hold.call.run, hold.call.id, hold.state]);
            json.push(
                reservation(&hold)?
                    .into_iter()
                    .chain([("budget".into(), budget.id().as_str().into())])
                    .collect::<Map>(),
            );
        }
    }
    context.out.listing(&json, &table)
}

pub(super) async fn log(context: &Context, budget: &Budget) -> Result {
    let (unit, mut reader) = (budget.authorization().await?.terms.unit, budget.log().await?);
    let (mut json, mut table) =
        (Vec::new(), Table::new(["SEQ", "TIME", "EVENT", "RUN", "CALL", "AMOUNT", "NOTE"]));
    while let Some(page) = reader.next_page().await? {
        for entry in page {
            let (event, held, note) = match &entry.item.event {
                Event::Authorized(new) => {
                    ("authorized".into(), None, format!("for {}", new.terms.owner))
                }
                Event::Revoked { reason, .. } => ("revoked".into(), None, reason.clone()),
                Event::Approved { call, amount, approver, .. } => {
                    ("approved".into(), Some((call, *amount)), format!("by {approver}"))
                }
                Event::Refused { call, amount, reason_code, .. } => {
                    ("refused".into(), Some((call, *amount)), reason_code.to_string())
                }
                Event::Reserved(it) | Event::Changed(it) => {
                    let note = if it.is_overrun() {
                        "overrun"
                    } else if it.is_estimated {
                        "estimated"
                    } else {
                        ""
                    };
                    (
                        it.state.to_string(),
                        Some((&it.call, it.cost.unwrap_or(it.amount))),
                        note.into(),
                    )
                }
                _ => ("other".into(), None, String::new()),
            };
            let held = held.map(|(call, amount)| (&call.run[..], &call.id[..], amount));
            if context.out.is_json() {
                json.push(Value::from([
                    ("seq", entry.seq.into()),
                    ("hash", entry.hash.into()),
                    ("at", entry.item.at.to_string().into()),
                    ("event", event.into()),
                    ("run", held.map(|held| held.0).into()),
                    ("call", held.map(|held| held.1).into()),
                    ("amount", held.map(|held| held.2.get()).into()),
                    ("detail", fields(&entry.item.event)?.into_values().next().into()),
                ]));
            } else {
                let (run, call, amount) = held
                    .map(|(run, call, amount)| (run, call, unit.format(amount)))
                    .unwrap_or_default();
                table.push(row![entry.seq, entry.item.at, event, run, call, amount, note]);
            }
        }
    }
    context.out.listing(&json, &table)
}
