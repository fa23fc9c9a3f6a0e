//! Cases of the kind `ledger`.

use anyhow::{Result, bail, ensure};
use runtally::Runtally;
use runtally::canon::{Map, Value};
use runtally::ledger::{Amount, Budget, Call, Charge, Request};
use runtally::store::ManualClock;

use crate::vectors::{Fields, plain};

pub(crate) async fn replay(input: &Value, store: &Runtally, clock: &ManualClock) -> Result<Value> {
    let (ledger, mut results) = (store.ledger(), Vec::new());
    for op in input.items("ops")? {
        op.optional("at")?.into_iter().for_each(|at| clock.set(at));
        let result = apply(&ledger.budget(op.field("budget")?), op).await;
        results.push(crate::outcome(result.map(|()| "ok".into()))?);
    }
    let damage = ledger.verify().await?;
    ensure!(damage.is_empty(), "the ledger does not verify: {damage:?}");

    let mut budgets = Map::new();
    for authorization in ledger.authorizations().await? {
        let budget = ledger.budget(authorization.id);
        let balance = budget.balance().await?;
        let fields = [
            ("spent", plain(&balance.spent)?),
            ("reserved", plain(&balance.reserved)?),
            ("remaining", plain(&balance.remaining)?),
            ("log_hash", budget.log().await?.head().hash.to_string().into()),
        ];
        budgets.insert(budget.id().to_string(), fields.into());
    }
    Ok([("results", results.into()), ("budgets", budgets.into())].into())
}

async fn apply(budget: &Budget, op: &Value) -> Result<()> {
    let text = |key| op.field::<String>(key);
    let call = || anyhow::Ok(Call::new(text("run")?, text("call")?));
    let amount = || op.field::<Amount>("amount");
    match text("op")?.as_str() {
        "authorize" => {
            budget.ledger().authorize_as(budget.id().clone(), op.field("terms")?).await?;
        }
        "reserve" => {
            let request = Request::new(call()?, amount()?).holder(text("holder")?);
            budget.reserve(request).await?;
        }
        "commit" => {
            let charge = Charge::new(amount()?);
            let is_estimated = op.optional("estimated")?.unwrap_or(false);
            budget.commit(&call()?, if is_estimated { charge.estimated() } else { charge }).await?;
        }
        "release" => drop(budget.release(&call()?).await?),
        "unknown" => drop(budget.mark_unknown(&call()?).await?),
        "approve" => budget.approve(&call()?, amount()?, &text("approver")?).await?,
        "correct" => {
            budget.correct(&call()?, amount()?, &text("author")?, &text("reason")?).await?;
        }
        "set" => {
            let limits = op.field::<Map>("limits")?.into_iter();
            let limits = limits
                .map(|limit| Value::Map([limit].into()).to())
                .collect::<Result<Vec<_>, _>>()?;
            budget.set(&limits, &text("author")?, &text("reason")?).await?;
        }
        "revoke" => budget.revoke(&text("reason")?).await?,
        other => bail!("unknown op `{other}`"),
    }
    Ok(())
}
