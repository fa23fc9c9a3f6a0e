use std::cell::Cell;

use runtally::Runtally;
use runtally::canon::{Digest, Value};
use runtally::track::{Damage, RunId, Tracker, Verification};

use crate::context::Context;
use crate::failure::{Failure, Result};
use crate::progress::{self, Status};
use crate::table::{Table, row};
use crate::views::count;

pub(super) struct Findings {
    /// Each run's name, and what was found.
    pub(super) runs: Vec<(Option<String>, Verification)>,
    pub(super) damage: Vec<Damage>,
}

#[derive(Debug, Default, clap::Args)]
pub(crate) struct Args {
    /// The runs to check; without any, everything that the tenant has
    #[arg(value_name = "RUN")]
    runs: Vec<String>,

    /// The seal that one run must have, as it was kept elsewhere
    #[arg(long, value_name = "HASH")]
    expect: Option<Digest>,
}

impl Args {
    pub(super) async fn run(self, context: &Context) -> Result {
        let Findings { runs, damage } = self.verify(context.store().await?).await?;
        print(context, &runs, &damage)?;
        if self.runs.is_empty() && damage.is_empty() {
            let runs = count(runs.len(), "run");
            context.out.note(format!("checked {runs}, and any budgets, pointers and receipts"));
        }
        require_none(&damage)
    }

    pub(super) async fn verify(&self, store: &Runtally) -> Result<Findings> {
        let tracker = store.tracker();
        let (ids, mut damage) = self.choose(&tracker).await?;
        if self.expect.is_some() && ids.len() != 1 {
            return Err(Failure::input("--expect is one run's seal; name that run"));
        }

        let done = Cell::new(0);
        let status =
            || Status { text: "verifying".into(), share: Some((done.get(), ids.len() as u64)) };
        let verify_all = async {
            let mut runs = Vec::new();
            for id in &ids {
                let name = tracker
                    .info(id)
                    .await
                    .ok()
                    .and_then(|info| info.manifest().name().map(String::from));
                let found = self
                    .expect
                    .into_iter()
                    .fold(tracker.verify(id).await?, Verification::expecting);
                runs.push((name, found));
                done.update(|done| done + 1);
            }
            Result::<_>::Ok(runs)
        };
        let runs = progress::show(status, verify_all).await?;
        damage.extend(runs.iter().flat_map(|(_, found)| found.damage.iter().cloned()));

        if self.runs.is_empty() {
            let mut elsewhere =
                progress::spin("verifying budgets", store.ledger().verify()).await?;
            elsewhere.extend(progress::spin("verifying pointers", store.catalog().verify()).await?);
            elsewhere.extend(progress::spin("verifying receipts", store.journal().verify()).await?);
            damage.extend(elsewhere.into_iter().map(|message| Damage::new(None, message)));
        }
        Ok(Findings { runs, damage })
    }

    /// The runs to verify, and the damage that belongs to none of them.
    async fn choose(&self, tracker: &Tracker) -> Result<(Vec<RunId>, Vec<Damage>)> {
        let mut ids = Vec::new();
        for run in &self.runs {
            ids.push(tracker.resolve(run).await?);
        }
        if !ids.is_empty() {
            return Ok((ids, Vec::new()));
        }
        let (listing, mut damage) = (tracker.runs().await?, tracker.verify_tenant().await?);
        ids.extend(listing.runs.iter().map(|run| run.id().clone()));
        for unreadable in listing.damaged {
            match unreadable.run_id {
                Some(id) => ids.push(id),
                None => damage.push(unreadable),
            }
        }
        Ok((ids, damage))
    }
}

pub(super) fn require_none(damage: &[Damage]) -> Result {
    match damage.len() {
        0 => Ok(()),
        problems => {
            Err(Failure::check_failed(format!("verification found {}", count(problems, "problem"))))
        }
    }
}

fn print(context: &Context, runs: &[(Option<String>, Verification)], damage: &[Damage]) -> Result {
    let (mut json, mut table) = (Vec::new(), Table::new(["ID", "NAME", "RESULT", "SEAL"]));
    for (name, found) in runs {
        let seal = found.seal.map(|seal| seal.tracking_store_hash);
        let result = match (found.is_intact(), seal) {
            (false, _) => "FAILED".into(),
            (true, None) => "ok, still open".into(),
            (true, Some(_)) if found.collected.is_empty() => "ok".into(),
            (true, Some(_)) => format!("ok, {} collected", found.collected.len()),
        };
        let shown = seal.map(|seal| seal.to_string()).unwrap_or_default();
        table.push(row![found.run_id, name.as_deref().unwrap_or_default(), result, shown]);
        json.push(Value::from([
            ("run_id", found.run_id.as_str().into()),
            ("name", name.as_ref().into()),
            ("ok", found.is_intact().into()),
            ("tracking_store_hash", seal.into()),
            ("collected", Value::of(&found.collected)?),
        ]));
    }
    let json =
        [("ok", damage.is_empty().into()), ("runs", json.into()), ("damage", Value::of(damage)?)];
    context.out.listing(&Value::from(json), &table)?;
    if !context.out.is_json() {
        damage.iter().try_for_each(|damage| context.out.line(damage))?;
    }
    Ok(())
}
