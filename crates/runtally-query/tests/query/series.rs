use runtally_query::{Axis, Curves, Downsampling, ErrorKind, SeriesQuery, Writes, group_by};
use runtally_track::{Columns, End, Manifest, MetricBatch, NewRun, Point, Series, Start};

use crate::{add_run, second, tracker};

#[tokio::test]
async fn a_resume_shows_the_later_values_and_seals_both() {
    let run = add_run(&tracker().await, "a", 0, Manifest::default(), &[1.0; 101]).await;
    for step in 50..=70 {
        run.log("loss", step, 2.0).await.unwrap();
    }
    assert_eq!(run.end(End::success()).await.unwrap().metric_events, 122);

    let read = async |writes| {
        SeriesQuery::new("loss")
            .writes(writes)
            .steps(69..=71)
            .read(&run, Columns::Values)
            .await
            .unwrap()
    };
    assert_eq!(read(Writes::Latest).await.values(), [2.0, 2.0, 1.0]);
    assert_eq!(read(Writes::All).await.values(), [1.0, 2.0, 1.0, 2.0, 1.0]);
    assert_eq!(read(Writes::Current).await.values(), [2.0, 2.0]);
}

#[tokio::test]
async fn every_axis_lays_the_points_out() {
    let tracker = tracker().await;
    let run = add_run(&tracker, "a", 100, Manifest::default(), &[]).await;
    for (step, time) in [(2, 101), (4, 103), (8, 110)] {
        run.log_point(
            &Series::new("loss").unwrap(),
            Point::new(step, step as f64).at(second(time)),
        )
        .await
        .unwrap();
    }
    for (step, epoch) in [(2, 1.0), (4, 1.0)] {
        run.log("epoch", step, epoch).await.unwrap();
    }
    run.flush().await.unwrap();
    let runs = [
        run.info().await.unwrap(),
        add_run(&tracker, "b", 0, Manifest::default(), &[]).await.info().await.unwrap(),
    ];

    let cases: [(_, &[f64]); 4] = [
        ("relative", &[1.0, 3.0, 10.0]),
        ("wall", &[101.0, 103.0, 110.0]),
        ("progress", &[0.25, 0.5, 1.0]),
        ("epoch", &[1.0]),
    ];
    for (axis, x) in cases {
        let curves =
            SeriesQuery::new("loss").curves(&tracker, &runs, axis.parse().unwrap()).await.unwrap();
        assert_eq!((curves.curve(0).unwrap().x(), curves.lacking().len()), (x, 1));
    }
    let late = SeriesQuery::new("loss").times(second(103)..=second(109));
    assert_eq!(late.read(&run, Columns::Values).await.unwrap().steps(), [4]);
}

#[tokio::test]
async fn a_time_axis_on_an_import_without_times_says_so() {
    let (tracker, mut batch) = (tracker().await, MetricBatch::new());
    let staged = tracker.stage().await.unwrap();
    batch.push("loss", Point::new(0, 1.0)).unwrap();
    staged.log_batch(&mut batch).await.unwrap();
    let run =
        staged.publish(NewRun::new(Manifest::default()), Start::new(), None).await.unwrap().run;
    let curves = SeriesQuery::new("loss").curves(&tracker, &[run], Axis::Wall).await.unwrap();
    assert_eq!(curves.curve(0).unwrap_err().kind(), ErrorKind::NoTimes);
}

#[tokio::test]
async fn runs_are_grouped_by_value_not_by_spelling() {
    let (tracker, mut runs) = (tracker().await, Vec::new());
    let manifest = Manifest::default;
    let manifests = [
        manifest().with_param("n", 10),
        manifest(),
        manifest().with_param("n", 9.0),
        manifest().with_param("n", "10"),
    ];
    for (id, manifest) in manifests.into_iter().enumerate() {
        runs.push(add_run(&tracker, &id.to_string(), 0, manifest, &[]).await.info().await.unwrap());
    }
    let members: Vec<_> = group_by(&runs, "n").into_iter().map(|group| group.members).collect();
    assert_eq!(members, [vec![2], vec![0, 3], vec![1]]);
}

#[test]
fn adjacent_spikes_survive_downsampling() {
    let x: Vec<_> = (61_010..1_061_010).map(f64::from).collect();
    let mut y = vec![1.0; x.len()];
    (y[333_333], y[333_334], y[333_400]) = (100.0, -90.0, f64::NAN);
    let kept = Downsampling::M4.select(&x, &y, 500);
    assert!(
        kept.len() <= 500
            && [0, 333_333, 333_334, 333_400, 999_999].iter().all(|index| kept.contains(index))
    );
    assert_eq!(Downsampling::Lttb.select(&x, &y, 500).len(), 500);
}

#[test]
fn downsampling_keeps_to_any_limit_and_leaves_a_short_series_whole() {
    let x: Vec<_> = (0..300).map(|n| f64::from(n * 1000)).collect();
    for method in [Downsampling::M4, Downsampling::Lttb] {
        assert_eq!(method.select(&x, &x, 320).len(), 300);
        for limit in 0..300 {
            let kept = method.select(&x, &x, limit);
            assert!(
                kept.len() <= limit
                    && kept.is_empty() == (limit == 0)
                    && kept.is_sorted_by(|a, b| a < b)
            );
        }
    }
}

#[tokio::test]
async fn each_run_is_read_in_its_place_and_one_without_the_metric_hides_none() {
    let tracker = tracker().await;
    for (id, loss) in [("a", &[1.0, 9.0, 2.0, 3.0, 0.0, 4.0][..]), ("b", &[]), ("c", &[5.0])] {
        add_run(&tracker, id, 0, Manifest::default(), loss).await;
    }
    let runs = tracker.runs().await.unwrap().runs;
    let query = SeriesQuery::new("loss").max_points(4, Downsampling::M4);
    let read = query.read_each(&tracker, &runs, Columns::Values).await;
    let values: Vec<_> = read.iter().map(|it| Some(it.as_ref().ok()?.values())).collect();
    assert_eq!(values, [Some(&[1.0, 9.0, 0.0, 4.0][..]), None, Some(&[5.0])]);
}
