use runtally_store::{Range, Store};
use runtally_track::{End, Manifest, NewRun, Published, Start, Status};

use crate::{active_run, batch};

#[tokio::test]
async fn a_staged_run_appears_whole_and_once() {
    let (store, tracker, _) = active_run().await;
    let rows = async || store.read(&[Range::all()]).await.unwrap()[0].entries().len();
    let mut rows_after = Vec::new();
    for (runs_before, expect_new) in [(1, true), (2, false)] {
        let staged = tracker.stage().await.unwrap();
        staged.log_batch(&mut batch("loss", [(0, 1.0), (1, 2.0)])).await.unwrap();
        assert_eq!(tracker.runs().await.unwrap().runs.len(), runs_before);

        let new = NewRun::new(Manifest::named("imported"));
        let Published { run: info, is_new, .. } =
            staged.publish(new, Start::new(), Some(End::success())).await.unwrap();
        assert_eq!((is_new, info.status()), (expect_new, Status::Success));
        assert_eq!(tracker.run(&info).points("loss").await.unwrap().time(0), None);
        assert!(tracker.verify(info.id()).await.unwrap().is_intact());
        rows_after.push(rows().await);
    }
    assert_eq!(rows_after[0], rows_after[1], "the second import leaves nothing behind");
}
