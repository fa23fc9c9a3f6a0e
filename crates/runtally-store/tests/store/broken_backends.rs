//! The kit is worth something only if it fails backends that are wrong.

use runtally_store::{
    Batch, Key, MemoryStore, Outcome, Page, Range, Result, Store, async_trait, kit,
};
use tokio::time::{Duration, sleep};

#[derive(Debug, Clone, Copy, PartialEq)]
enum Flaw {
    TornCommit,
    IgnoredCheck,
    OnlyWrittenKeysChecked,
    GapAfterChecks,
    ShortKeysFirst,
    NoSnapshot,
}

#[derive(Debug)]
struct Broken(Flaw, MemoryStore);

fn with_write(batch: Batch, (key, value): (&Key, Option<&[u8]>)) -> Batch {
    match value {
        Some(value) => batch.put(key.clone(), value.to_vec()),
        None => batch.delete(key.clone()),
    }
}

fn with_check(batch: Batch, (key, value): (&Key, Option<&[u8]>)) -> Batch {
    batch.check(key.clone(), value.map(<[u8]>::to_vec))
}

#[async_trait]
impl Store for Broken {
    async fn read(&self, ranges: &[Range]) -> Result<Vec<Page>> {
        let Self(flaw, inner) = self;
        let mut pages = inner.read(ranges).await?;
        if *flaw == Flaw::NoSnapshot && ranges.len() == 3 {
            tokio::task::yield_now().await;
            pages[2] = inner.read(&ranges[2..]).await?.remove(0);
        }
        if *flaw == Flaw::ShortKeysFirst {
            for page in &mut pages {
                let mut entries = std::mem::take(page).into_entries();
                entries.sort_by_key(|(key, _)| key.as_bytes().len());
                for (key, value) in entries {
                    page.push(key, value);
                }
            }
        }
        Ok(pages)
    }

    async fn commit(&self, batch: Batch) -> Result<Outcome> {
        let Self(flaw, inner) = self;
        let checks = batch.checks().fold(Batch::new(), with_check);
        let writes = batch.writes().fold(Batch::new(), with_write);
        match flaw {
            Flaw::IgnoredCheck => inner.commit(writes).await,
            Flaw::OnlyWrittenKeysChecked => {
                let written = batch
                    .checks()
                    .filter(|(key, _)| batch.writes().any(|(other, _)| other == *key));
                inner.commit(written.fold(writes, with_check)).await
            }
            Flaw::TornCommit | Flaw::GapAfterChecks
                if inner.commit(checks.clone()).await? == Outcome::Conflict =>
            {
                Ok(Outcome::Conflict)
            }
            Flaw::TornCommit => {
                for write in batch.writes() {
                    let _ = inner.commit(with_write(Batch::new(), write)).await?;
                    sleep(Duration::from_millis(1)).await;
                }
                Ok(Outcome::Committed)
            }
            Flaw::GapAfterChecks | Flaw::NoSnapshot => {
                sleep(Duration::from_millis(1)).await;
                inner.commit(if *flaw == Flaw::NoSnapshot { batch } else { writes }).await
            }
            Flaw::ShortKeysFirst => inner.commit(batch).await,
        }
    }
}

#[test]
fn each_flaw_fails_the_case_that_is_meant_for_it() {
    for (flaw, case) in [
        (Flaw::TornCommit, "ranges_share_one_snapshot"),
        (Flaw::TornCommit, "a_cancelled_commit_is_all_or_nothing"),
        (Flaw::IgnoredCheck, "checks_compare_exact_bytes"),
        (Flaw::IgnoredCheck, "a_failed_check_writes_nothing"),
        (Flaw::OnlyWrittenKeysChecked, "there_is_no_write_skew"),
        (Flaw::GapAfterChecks, "no_update_is_lost"),
        (Flaw::GapAfterChecks, "one_creator_wins"),
        (Flaw::GapAfterChecks, "absence_is_checked_serializably"),
        (Flaw::ShortKeysFirst, "keys_sort_by_their_bytes"),
        (Flaw::NoSnapshot, "ranges_share_one_snapshot"),
    ] {
        let error = kit::run(case, async |_| Ok(Broken(flaw, MemoryStore::new())))
            .expect_err(&format!("{flaw:?} passed {case}"));
        assert!(error.to_string().contains("expected"), "{error}");
    }
}
