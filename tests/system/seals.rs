use std::path::Path;

use proptest::prelude::*;
use runtally::Runtally;
use runtally::store::Timestamp;
use runtally::track::{
    Aggregation, End, Manifest, MetricBatch, NewArtifact, NewRun, Point, Seal, Series, Start,
};

#[derive(Debug, Clone)]
enum Write {
    Point(Series, Point),
    Artifact(u8),
}

fn write() -> impl Strategy<Value = Write> {
    let name = prop::sample::select(&["a", "ab", "b", "é"][..]);
    let label =
        prop::sample::select(&[Aggregation::Raw, Aggregation::Raw, Aggregation::Quantile(0.5)][..]);
    let step = prop_oneof![4 => 0..6_u64, 1 => any::<u64>()];
    let value = prop_oneof![
        prop::sample::select(&[0.0, -0.0, 1.5, f64::NAN, -f64::NAN, f64::INFINITY][..]),
        any::<f64>()
    ];
    let point = (name, label, step, value, prop::bool::weighted(0.2)).prop_map(
        |(name, label, step, value, windowed)| {
            let point = Point::new(step, value);
            Write::Point(
                Series::aggregated(name, label).unwrap(),
                if windowed { point.in_window("w").unwrap() } else { point },
            )
        },
    );
    prop_oneof![30 => point, 1 => (0..4_u8).prop_map(Write::Artifact)]
}

/// Some writes, and the same writes shuffled, with repeats.
fn two_histories() -> impl Strategy<Value = (Vec<Write>, Vec<Write>)> {
    prop::collection::vec(write(), 1..150).prop_flat_map(|writes| {
        let (all, repeats) =
            (writes.clone(), prop::sample::subsequence(writes.clone(), 0..=writes.len()));
        (
            Just(writes),
            repeats.prop_map(move |repeats| [all.clone(), repeats].concat()).prop_shuffle(),
        )
    })
}

async fn seal(place: &Path, writes: &[Write], batch_size: usize) -> Seal {
    let tracker = Runtally::open(place).await.unwrap().tracker();
    let run = tracker.create(NewRun::new(Manifest::default()).at(Timestamp::EPOCH)).await.unwrap();
    run.start(Start::new()).await.unwrap();
    for writes in writes.chunks(batch_size) {
        let mut batch = MetricBatch::new();
        for write in writes {
            match write {
                Write::Point(series, point) => batch.push_to(series, point.clone()),
                Write::Artifact(byte) => {
                    drop(run.put_artifact(NewArtifact::named("x"), &[*byte][..]).await.unwrap());
                }
            }
        }
        run.log_batch(&mut batch).await.unwrap();
    }
    let seal = run.end(End::success().at(Timestamp::EPOCH)).await.unwrap();
    assert_eq!(tracker.verify(run.id()).await.unwrap().damage, []);
    seal
}

proptest! {
    #![proptest_config(crate::seeded(24))]

    #[test]
    fn order_batching_repetition_and_backend_do_not_change_the_seal(
        (first, second) in two_histories(),
        sizes in (1..4_usize, 1..200_usize),
    ) {
        let folder = tempfile::tempdir().unwrap();
        let in_memory = crate::block_on(seal("memory://".as_ref(), &first, sizes.0));
        prop_assert_eq!(in_memory, crate::block_on(seal(folder.path(), &second, sizes.1)));
    }
}
