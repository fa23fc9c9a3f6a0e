//! The Rust examples of the released docs, with a scratch folder in place of `.runtally`.

use runtally::track::{End, Manifest};

type Outcome = Result<(), Box<dyn std::error::Error>>;

#[test]
fn readme() -> Outcome {
    let folder = tempfile::tempdir()?;

    let store = runtally::blocking::Runtally::open(folder.path().join(".runtally"))?;
    let run = store.begin(Manifest::named("baseline").with_param("lr", 0.01))?;
    for step in 0..100 {
        run.log("loss", step, 1.0 / (step + 1) as f64)?;
    }
    let seal = run.end(End::success())?;
    assert!(store.verify()?.ok);

    assert_eq!(store.verify()?.runs[0].tracking_store_hash, Some(seal.tracking_store_hash));
    Ok(())
}

#[test]
fn a_training_loop() -> Outcome {
    use runtally::blocking::Runtally;
    use runtally::report::{Export, Present, TextStyle};

    let folder = tempfile::tempdir()?;
    let page = folder.path().join("runs.html");

    let store = Runtally::open(folder.path().join(".runtally"))?;
    let run = store.begin(Manifest::named("baseline").with_param("lr", 0.01))?;
    for step in 0..100 {
        run.log("loss", step, 1.0 / (step + 1) as f64)?;
    }
    run.end(End::success())?;

    let compared = store.compare(&runtally::Compare::new().metrics(["loss"]))?;
    Export::Html.write(&compared.comparisons, &mut std::fs::File::create(&page)?)?;
    let text = store.verify()?.page().to_text(TextStyle::new());

    assert!(text.contains("baseline") && text.contains("ok"), "{text}");
    assert!(std::fs::read_to_string(page)?.contains("<svg"));

    let backup = folder.path().join("backup");
    store.block_on(store.as_async().copy_to(&backup, None))?;
    assert_eq!(Runtally::open(backup)?.verify()?.runs.len(), 1);
    Ok(())
}

#[tokio::test]
async fn a_budget_outlives_a_restart() -> Outcome {
    use runtally::ledger::{Call, Charge, Ledger, Request, Terms, Unit};
    use runtally_sqlite::SqliteStore;
    use runtally_store::{Db, Tenant};

    let scratch = tempfile::tempdir()?;
    let folder = scratch.path().join(".runtally");

    for (call, remaining) in [("first", 19_000_000_000), ("second", 18_000_000_000)] {
        std::fs::create_dir_all(&folder)?;
        let db = Db::open(SqliteStore::open(folder.join("store.db")).await?).await?;
        let terms = Terms::new("team", Unit::dollars()).total(Unit::dollars().parse("20")?);
        let budget =
            Ledger::new(db, Tenant::default()).authorize_as("nightly".parse()?, terms).await?;

        let (call, dollar) = (Call::new("run", call), Unit::dollars().parse("1")?);
        budget.reserve(Request::new(call.clone(), dollar)).await?;
        budget.commit(&call, Charge::new(dollar)).await?;
        assert_eq!(budget.balance().await?.remaining, Some(remaining));
    }
    Ok(())
}

/// The example that `ledger.md` links to.
mod guard_a_call {
    use runtally::ledger::{
        Amount, Budget, Call, Charge, Ledger, Request, Result, RetryClass, Terms, Unit,
    };
    use runtally_store::{Db, MemoryStore, Tenant};

    enum Outcome {
        Paid(Amount),
        Rejected,
        TimedOut,
    }

    async fn guarded(
        budget: &Budget,
        call: Call,
        worst_case: Amount,
        pay: impl AsyncFnOnce() -> Outcome,
    ) -> Result<()> {
        budget
            .reserve(
                Request::new(call.clone(), worst_case)
                    .retry_class(RetryClass::DedupeReconcileRequired),
            )
            .await?;
        match pay().await {
            Outcome::Paid(cost) => budget.commit(&call, Charge::new(cost)).await,
            Outcome::Rejected => budget.release(&call).await,
            Outcome::TimedOut => budget.mark_unknown(&call).await,
        }
        .map(drop)
    }

    #[tokio::test]
    async fn settles_by_the_outcome() -> Result<()> {
        let ledger = Ledger::new(Db::open(MemoryStore::new()).await?, Tenant::default());
        let budget = ledger.authorize(Terms::new("team", Unit::sats()).total(100_u32)).await?;
        for (id, outcome) in
            [("a", Outcome::Paid(7.into())), ("b", Outcome::Rejected), ("c", Outcome::TimedOut)]
        {
            guarded(&budget, Call::new("run", id), 10.into(), async || outcome).await?;
        }
        // The call that timed out keeps its hold, and cannot be made again until it is reconciled.
        assert_eq!(budget.balance().await?.remaining, Some(83));
        assert!(
            guarded(&budget, Call::new("run", "c"), 10.into(), async || Outcome::Rejected)
                .await
                .is_err()
        );
        Ok(())
    }
}

/// The line of `backends.md` that declares a backend's tests.
mod a_backend {
    use runtally_store::{MemoryStore, Result};

    struct MyStore;

    impl MyStore {
        fn open(_folder: impl AsRef<std::path::Path>) -> std::future::Ready<Result<MemoryStore>> {
            std::future::ready(Ok(MemoryStore::new()))
        }
    }

    runtally_store::backend_tests!(async |folder| MyStore::open(folder).await);
}

/// Stops compiling if an item that the docs name is gone.
#[test]
#[allow(unused_imports, reason = "to name an item is the test")]
fn named_items() {
    use runtally::catalog::Audit;
    use runtally::exec::{Echo, Exec, Stream};
    use runtally::ledger::{Entry, Ledger, policy};
    use runtally::llm::Meter;
    use runtally::phases::Record;
    use runtally::predict::{Event, Metric, Predictor, Strategy, ToolRunner, signature_for};
    use runtally::query::{Alignment, Downsampling, Search, Smoothing};
    use runtally::report::{Comparison, Export};
    use runtally::track::{Amendment, Run, RunIndex, RunReader, Tracker};
    use runtally::views::{
        ArtifactView, BudgetDetails, CollectionView, GateView, LedgerEntryView, PointsView,
        RunDetails, RunDiff, RunList, SeriesView,
    };
    use runtally::{Imports, Runtally, blocking};
    use runtally_store::{Batch, ErrorKind, Range, Store};

    let _ = (Tracker::begin, Tracker::restore);
    let _ = (Run::log, Run::log_point, Run::log_batch, Run::flush, Run::end);
    let _ = (Run::checkpoint, Run::check_gate, Run::prove);
    let _ = (Amendment::Name, Amendment::Project, Amendment::Note);
    let _ = (Amendment::SetTag, Amendment::RemoveTag, Amendment::AddParam, Amendment::ReplaceParam);
    let _ = (Amendment::Delete, Amendment::Restore);
    let _ = (blocking::Runtally::start, blocking::Runtally::find);
    let _ = (blocking::Run::flush, blocking::Run::detach);
    let _ = (RunList::read, RunDetails::read, RunDiff::read, SeriesView::all, ArtifactView::all);
    let _ = (BudgetDetails::read, LedgerEntryView::all, GateView::all, CollectionView::plan);
    let _ = (Comparison::chart, Comparison::aligned_view, Export::write, Imports::find);
    let _ = (Runtally::compare, Runtally::verify, Runtally::progress);
    let _ = (Runtally::create_study, Runtally::run_study, Runtally::predictor);
    let _ = (Ledger::authorize, Ledger::resolve, policy::Inputs::evaluate);
    let _ = (Meter::stream, Record::builder, signature_for::<String, String>);
    let _ = || Echo::to_terminal(Stream::Stdout, Stream::Stderr);
    let _ = (<dyn Store>::read, <dyn Store>::commit, Range::needs_values, Batch::retired);
    let _ = (ErrorKind::Unavailable, ErrorKind::OutcomeUnknown, ErrorKind::Failed);
}

/// The same for functions that take an `impl Trait`, which only a call can name.
#[allow(dead_code, reason = "to compile is the test")]
async fn named_generic_functions(
    tracker: &runtally::track::Tracker,
    run: &runtally::track::Run,
    trust: &runtally::track::Trust,
    (search, order): (&runtally::query::Search, runtally::query::Order),
    (predictor, request): (&runtally::predict::Predictor, &runtally::predict::Request),
    (db, lane): (&runtally_store::Db, &runtally_store::Key),
) -> Outcome {
    runtally::Runtally::open(".runtally").await?;
    tracker.create(Manifest::named("baseline")).await?;
    run.amend([runtally::track::Amendment::Delete]).await?;
    let mut bundle = Vec::<u8>::new();
    run.export_compressed(&mut bundle, None).await?;
    runtally::track::Bundle::verify(&bundle[..], trust).await?;
    tracker.import_bundle(&bundle[..], trust).await?;
    search.best(tracker, order).await?;
    predictor.predict_as::<String>(request, &"input").await?;
    db.transact(lane, |_| async { Ok::<_, runtally_store::Error>(()) }).await?;
    runtally_store::Range::all().fill::<runtally_store::Error>(std::iter::empty())?;
    Ok(())
}
