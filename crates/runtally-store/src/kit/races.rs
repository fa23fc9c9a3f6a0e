//! Cases with several callers at once.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::try_join_all;
use tokio::sync::Barrier;

use super::{Subject, apply, commit, expect_eq, failure, get, key, values};
use crate::{Batch, Outcome, Range, Result};

const ROUNDS: u8 = 40;

/// Runs `contenders` on tasks of their own, released together.
async fn together<T, F>(contenders: Vec<F>) -> Result<Vec<T>>
where
    T: Send + 'static,
    F: Future<Output = Result<T>> + Send + 'static,
{
    let start = Arc::new(Barrier::new(contenders.len()));
    let tasks = contenders.into_iter().map(|contender| {
        let start = Arc::clone(&start);
        tokio::spawn(async move {
            start.wait().await;
            contender.await
        })
    });
    try_join_all(tasks).await.map_err(failure)?.into_iter().collect()
}

/// Commits `batches` at once, and returns the index of the one that won.
async fn sole_winner(store: &Subject, batches: Vec<Batch>, what: &str) -> Result<usize> {
    let contend = |batch| {
        let store = Arc::clone(store);
        async move { commit(&store, batch).await }
    };
    let outcomes = together(batches.into_iter().map(contend).collect()).await?;
    let winners: Vec<_> =
        (0..outcomes.len()).filter(|&n| outcomes[n] == Outcome::Committed).collect();
    expect_eq(&winners.len(), &1, what)?;
    Ok(winners[0])
}

pub(super) async fn no_update_is_lost(store: Subject) -> Result<()> {
    let count_up = |store: Subject| async move {
        let mut added = 0;
        while added < ROUNDS {
            let seen = get(&store, &key("tally")).await?;
            // A backend that never waits would otherwise run each counter to its end in turn.
            tokio::task::yield_now().await;
            let longer = [seen.as_deref().unwrap_or_default(), b"|"].concat();
            let batch = Batch::new().check(key("tally"), seen).put(key("tally"), longer);
            added += u8::from(commit(&store, batch).await? == Outcome::Committed);
        }
        Ok(())
    };
    together((0..4).map(|_| count_up(Arc::clone(&store))).collect()).await?;
    let total = get(&store, &key("tally")).await?.unwrap_or_default().len();
    expect_eq(&total, &(4 * usize::from(ROUNDS)), "the sum of all increments")
}

pub(super) async fn one_creator_wins(store: Subject) -> Result<()> {
    for round in 0..ROUNDS {
        let prize = key([round]);
        let claim =
            |n: usize| Batch::new().check(prize.clone(), None).put(prize.clone(), vec![0; n]);
        let winner =
            sole_winner(&store, (0..6).map(claim).collect(), "creators of one key").await?;
        expect_eq(&get(&store, &prize).await?, &Some(vec![0; winner]), "the winner's value")?;
    }
    Ok(())
}

/// Two commits each check the key that the other writes, so no serial order lets both through.
async fn skew(store: &Subject, initial: Option<Vec<u8>>) -> Result<()> {
    for round in 0..ROUNDS {
        let (left, right) = (key([round, 0]), key([round, 1]));
        if let Some(value) = &initial {
            apply(
                store,
                Batch::new().put(left.clone(), value.clone()).put(right.clone(), value.clone()),
            )
            .await?;
        }
        let crossed = [(&left, &right), (&right, &left)].map(|(checked, written)| {
            Batch::new().check(checked.clone(), initial.clone()).put(written.clone(), b"new".into())
        });
        sole_winner(store, crossed.into(), "commits that each change what the other checks")
            .await?;
    }
    Ok(())
}

pub(super) async fn there_is_no_write_skew(store: Subject) -> Result<()> {
    skew(&store, Some(b"old".into())).await
}

pub(super) async fn absence_is_checked_serializably(store: Subject) -> Result<()> {
    skew(&store, None).await
}

fn set_all(version: u8) -> Batch {
    ["a", "m1", "m2", "z"]
        .iter()
        .fold(Batch::new(), |batch, name| batch.put(key(name), vec![version]))
}

/// The version that [`set_all`] last wrote, read through three ranges that must agree.
async fn one_version(store: &Subject) -> Result<u8> {
    let ranges = [Range::key(key("a")), Range::prefix(key("m")), Range::key(key("z"))];
    let seen = values(store, &ranges).await?.concat().concat();
    let first = seen.first().copied().unwrap_or_default();
    expect_eq(&seen, &vec![first; 4], "keys that only change together")?;
    Ok(first)
}

pub(super) async fn ranges_share_one_snapshot(store: Subject) -> Result<()> {
    apply(&store, set_all(0)).await?;
    let writer = tokio::spawn({
        let store = Arc::clone(&store);
        async move {
            for version in 1..=200 {
                apply(&store, set_all(version)).await?;
            }
            Ok(())
        }
    });
    let mut newest = 0;
    while !writer.is_finished() {
        let version = one_version(&store).await?;
        expect_eq(&version.max(newest), &version, "reads that never go back in time")?;
        newest = version;
    }
    writer.await.map_err(failure)?
}

pub(super) async fn a_cancelled_commit_is_all_or_nothing(store: Subject) -> Result<()> {
    apply(&store, set_all(0)).await?;
    for round in 1..=ROUNDS {
        let mut pending = store.commit(set_all(round));
        for _ in 0..round % 8 {
            if futures_util::FutureExt::now_or_never(&mut pending).is_some() {
                break;
            }
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
        drop(pending);
        one_version(&store).await?;
    }
    apply(&store, set_all(0)).await
}
