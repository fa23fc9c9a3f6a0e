//! Callers spawn these futures on any runtime, so they must stay `Send`. Compiling is the test.

use runtally::track::{Bundle, End, NewArtifact, Run, Trust};
use runtally::{Runtally, import, ledger, predict, query, sample};

fn send(_: impl Future + Send) {}

type Check<A> = fn(&Runtally, &Run, A);

const _: Check<()> = |store, run, ()| {
    let (tracker, trust) = (store.tracker(), Trust::new());
    send(Runtally::open("memory://"));
    send(store.copy_to("memory://", None));
    send(run.log("loss", 0, 0.0));
    send(run.put_artifact(NewArtifact::named("a"), &b""[..]));
    send(run.end(End::success()));
    send(run.check_gate(&[]));
    send(run.export(Vec::new(), None));
    send(Bundle::verify(&b""[..], &trust));
    send(tracker.import_bundle(&b""[..], &trust));
    send(tracker.verify(run.id()));
    send(tracker.verify_tenant());
    send(tracker.collect());
    send(query::Search::new().run(&tracker));
    send(query::SeriesQuery::new("loss").curves(&tracker, &[], query::Axis::Step));
    send(import::follow(run, &b""[..], &import::Options::new(), std::future::pending()));
    send(store.ledger().verify());
    send(store.verify());
    send(store.copy_to("memory://", None));
    send(store.compare(&runtally::Compare::new()));
    send(runtally::views::RunDetails::read(run));
    send(runtally::exec::Exec::new("true").run(&tracker));
};

const _: Check<(import::Importer, import::Log, runtally::store::Copier)> =
    |_, _, (importer, log, copier)| {
        send(importer.import(&log));
        send(copier.run());
    };

const _: Check<(predict::Predictor, predict::CompileJob)> = |store, _, (predictor, job)| {
    send(predictor.predict(&predict::Request::new("", ""), &0.into()));
    send(store.compile(&predictor, &job));
};

const _: Check<(predict::ToolRunner, ledger::Request)> = |_, _, (runner, request)| {
    let tool = |why| std::future::ready(predict::ToolOutcome::Rejected(why));
    send(runner.run(request, std::time::Duration::ZERO, tool));
};

const _: Check<(sample::Study, Box<dyn sample::Subscriber>)> =
    |store, _, (study, mut subscriber)| {
        send(store.run_study(study, &mut *subscriber));
    };

const _: Check<runtally::Imports> = |store, _, imports| {
    send(runtally::Imports::find(&[], import::Options::new(), store.progress()));
    send(imports.run(Some(store), drop));
};
