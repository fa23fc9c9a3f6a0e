//! Cases with one caller.

use super::{Subject, apply, commit, expect_eq, get, key, values};
use crate::limits::{MAX_BATCH_ITEMS, MAX_KEY_BYTES, MAX_VALUE_BYTES};
use crate::{Batch, Key, Outcome, Range, Result};

/// Stores each of `names` as its own value.
async fn fill(store: &Subject, names: &[&[u8]]) -> Result<()> {
    apply(store, names.iter().fold(Batch::new(), |batch, name| batch.put(key(name), name.to_vec())))
        .await
}

async fn expect_range(store: &Subject, range: Range, expected: &[&[u8]], what: &str) -> Result<()> {
    let actual = store.read(&[range]).await?.pop().unwrap_or_default().into_entries();
    expect_eq(&actual, &expected.iter().map(|name| (key(name), name.to_vec())).collect(), what)
}

pub(super) async fn writes_are_read_back(store: Subject) -> Result<()> {
    expect_range(&store, Range::all(), &[], "a new store").await?;
    apply(&store, Batch::new()).await?;
    for value in [&b"first"[..], b"", b"\0\xff"] {
        apply(&store, Batch::new().put(key("a"), value.to_vec())).await?;
        expect_eq(&get(&store, &key("a")).await?, &Some(value.to_vec()), "the value last put")?;
    }
    apply(&store, Batch::new().delete(key("a")).delete(key("never there"))).await?;
    expect_eq(&get(&store, &key("a")).await?, &None, "a deleted key")
}

pub(super) async fn checks_compare_exact_bytes(store: Subject) -> Result<()> {
    apply(&store, Batch::new().put(key("full"), b"ab".into()).put(key("empty"), vec![])).await?;
    let candidates = [None, Some(&b""[..]), Some(b"a"), Some(b"ab"), Some(b"aB"), Some(b"ab\0")];
    for name in ["full", "empty", "absent"] {
        let actual = get(&store, &key(name)).await?;
        for expected in candidates.map(|value| value.map(<[u8]>::to_vec)) {
            let outcome = if expected == actual { Outcome::Committed } else { Outcome::Conflict };
            let what = format!(
                "a check for {expected:?} (None is absence) of a key that holds {actual:?}"
            );
            let check = Batch::new().check(key(name), expected);
            expect_eq(&commit(&store, check.clone()).await?, &outcome, &what)?;
            expect_eq(&commit(&store, check.put(key("other"), vec![])).await?, &outcome, &what)?;
        }
    }
    Ok(())
}

pub(super) async fn a_failed_check_writes_nothing(store: Subject) -> Result<()> {
    let names: [&[u8]; 3] = [b"b", b"d", b"f"];
    fill(&store, &names).await?;
    for wrong in names {
        let writes = Batch::new().put(key("a"), vec![1]).put(key("b"), vec![2]).delete(key("f"));
        let batch = names.iter().fold(writes, |batch, &name| {
            batch.check(key(name), (name != wrong).then(|| name.to_vec()))
        });
        expect_eq(&commit(&store, batch).await?, &Outcome::Conflict, "one failed check of three")?;
        expect_range(&store, Range::all(), &names, "the store after a conflict").await?;
    }
    Ok(())
}

pub(super) async fn keys_sort_by_their_bytes(store: Subject) -> Result<()> {
    let mut names: Vec<&[u8]> = vec![
        b"b", b"\xff", b"a\0", b"B", b"aa", b"\0", b"a", b"\x80", b"a\0\0", b"10", b"9", b"a ",
    ];
    for name in &names {
        fill(&store, &[name]).await?;
    }
    names.sort_unstable();
    expect_range(&store, Range::all(), &names, "keys in ascending order").await?;
    names.reverse();
    expect_range(&store, Range::all().descending(), &names, "keys in descending order").await
}

pub(super) async fn ranges_keep_their_bounds(store: Subject) -> Result<()> {
    fill(&store, &[b"a", b"b", b"b\0", b"b\xff", b"c"]).await?;
    let inner = Range::between(key("b"), key("c"));
    expect_range(&store, inner.clone(), &[b"b", b"b\0", b"b\xff"], "start in, end out").await?;
    expect_range(&store, inner.descending(), &[b"b\xff", b"b\0", b"b"], "the same, descending")
        .await?;
    expect_range(&store, Range::key(key("b")), &[b"b"], "one key").await?;
    expect_range(&store, Range::between(key("b"), key("b")), &[], "an empty range").await
}

pub(super) async fn pages_keep_their_limits(store: Subject) -> Result<()> {
    fill(&store, &[b"aa", b"bb", b"cc", b"dd"]).await?;
    let all = Range::all;
    expect_range(&store, all().with_max_rows(2), &[b"aa", b"bb"], "two rows").await?;
    expect_range(&store, all().descending().with_max_rows(1), &[b"dd"], "the last row").await?;
    expect_range(&store, all().with_max_bytes(1), &[b"aa"], "a limit below one value").await?;
    expect_range(&store, all().with_max_bytes(4), &[b"aa", b"bb"], "a limit met exactly").await?;
    let three = all().descending().with_max_bytes(5);
    expect_range(&store, three, &[b"dd", b"cc", b"bb"], "a limit that a value crosses").await
}

pub(super) async fn ranges_are_answered_in_order(store: Subject) -> Result<()> {
    fill(&store, &[b"a", b"b"]).await?;
    let one = |name| Range::key(key(name));
    let ranges = [one("b"), Range::all().descending(), one("x"), one("a"), Range::all(), one("b")];
    let pages: Vec<_> = values(&store, &ranges).await?.iter().map(|page| page.concat()).collect();
    let expected = ["b", "ba", "", "a", "ab", "b"].map(Vec::from).to_vec();
    expect_eq(&pages, &expected, "one page a range")?;
    expect_eq(&store.read(&[]).await?, &vec![], "no ranges")
}

pub(super) async fn the_largest_sizes_fit(store: Subject) -> Result<()> {
    // Bytes that do not compress, or an engine could pass with a limit that is too low.
    let noise = |len: usize| -> Vec<u8> {
        let block = |n: usize| *runtally_canon::Checksum::of(&[&n.to_le_bytes()]).as_array();
        (0..len / 32).flat_map(block).collect()
    };
    let (long, large) = (key(noise(MAX_KEY_BYTES)), noise(MAX_VALUE_BYTES));
    apply(&store, Batch::new().put(long.clone(), large.clone())).await?;
    expect_eq(
        &get(&store, &long).await?.is_some_and(|read| read == large),
        &true,
        "the largest value",
    )?;
    apply(&store, Batch::new().check(long.clone(), Some(large)).delete(long)).await?;

    let keys: Vec<Key> = (0..MAX_BATCH_ITEMS / 2).map(|n| key(n.to_be_bytes())).collect();
    let create = |batch: Batch, key: &Key| batch.check(key.clone(), None).put(key.clone(), vec![7]);
    apply(&store, keys.iter().fold(Batch::new(), create)).await?;
    let ranges: Vec<_> = keys.into_iter().map(Range::key).collect();
    expect_eq(
        &values(&store, &ranges).await?,
        &vec![vec![vec![7]]; ranges.len()],
        "the largest batch",
    )
}
