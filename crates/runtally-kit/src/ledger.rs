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
    let call = || anyhow::Ok(Call::new(op.field::<String>("run")?, op.field::<String>("call")?));
    let amount = || op.field::<Amount>("amount");
    match op.field::<String>("op")?.as_str() {
        "authorize" => {
            budget.ledger().authorize_as(budget.id().clone(), op.field("terms")?).await?;
        }
        "reserve" => {
            let request = Request::new(call()?, amount()?).holder(op.field::<String>("holder")?);
            budget.reserve(request).await?;
        }
        "commit" => {
            let charge = Charge::new(amount()?);
            let is_estimated = op.optional("estimated")?.unwrap_or(false);
            budget.commit(&call()?, if is_estimated { charge.estimated() } else { charge }).await?;
        }
        "release" => drop(budget.release(&call()?).await?),
        "unknown" => drop(budget.mark_unknown(&call()?).await?),
        "approve" => budget.approve(&call()?, amount()?, &op.field::<String>("approver")?).await?,
        "revoke" => budget.revoke(&op.field::<String>("reason")?).await?,
        other => bail!("unknown op `{other}`"),
    }
    Ok(())
}
