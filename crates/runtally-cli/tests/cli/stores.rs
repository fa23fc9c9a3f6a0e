//! Stores other than the default folder, and copies between them.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;

use serde_json::Value;

use crate::{Outcome, Sandbox};

pub(crate) fn new_database() -> String {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    runtime.block_on(runtally_tests::test_database()).unwrap()
}

fn seals(sandbox: &Sandbox, store: &str) -> Value {
    sandbox.json(&format!("verify --store {store}"))["runs"].take()
}

#[test]
fn a_backup_is_made_and_refreshed() {
    let sandbox = Sandbox::new();
    for runs in [4, 8] {
        sandbox.ok("demo");
        sandbox.ok("--tenant other run create");
        assert_eq!(sandbox.json("copy --to backup")["runs"], runs);
        assert_eq!(seals(&sandbox, "backup"), seals(&sandbox, ".runtally"));
    }
    sandbox.run("copy --to ./.runtally").fails(2, "is the source itself");
    sandbox.run("--store backup copy --to .runtally").fails(2, "holds other data");
}

#[test]
fn a_damaged_or_older_source_leaves_its_backup_alone() {
    let sandbox = Sandbox::new();
    sandbox.ok("run create --name findable");
    let older = std::fs::read(sandbox.path(".runtally/store.db")).unwrap();
    sandbox.write("older/store.db", older);
    sandbox.ok("run create --name second");
    sandbox.ok("copy --to backup");
    let kept = seals(&sandbox, "backup");

    sandbox.run("--store older copy --to backup").fails(1, "the copy has more of run");
    crate::verify::damage(&sandbox.path(".runtally/store.db"), b"findable");
    sandbox.run("copy --to backup").fails(1, "the source is damaged");
    assert_eq!(seals(&sandbox, "backup"), kept);
}

#[test]
fn the_place_for_blobs_is_remembered() {
    let sandbox = Sandbox::new();
    sandbox.ok("--blobs elsewhere run create");
    sandbox.ok("demo");
    assert_eq!(sandbox.path("elsewhere/artifacts").read_dir().unwrap().count(), 3);
    sandbox.ok(&format!(
        "verify --blobs file://{}/",
        sandbox.path("elsewhere").canonicalize().unwrap().display()
    ));
    sandbox.run("demo --blobs other").fails(2, "keeps its blobs in");
}

#[test]
fn a_wrong_url_never_shows_its_password() {
    let sandbox = Sandbox::new();
    let closed = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let lines = [
        (format!("run create --store postgres://ada:hunter2@{closed}/runs"), 3, "refused"),
        (format!("run create --store postgres://ada:1/hunter2@{closed}/runs"), 2, "percent-encode"),
        (format!("run create --store postgress://ada:hunter2@{closed}/runs"), 2, "postgress://"),
        (format!("run create --store postgres:/ada:hunter2@{closed}/runs"), 2, "a URL such as"),
        (format!("run create postgres://ada:hunter2@{closed}/runs"), 2, "unexpected argument"),
        ("run create --blobs s3://key:hunter2@bucket".into(), 2, "no key"),
    ];
    for (line, code, cause) in lines {
        let outcome = sandbox.run(&format!("{line} --json"));
        outcome.fails(code, cause);
        assert!(!format!("{outcome:?}").contains("hunter2"), "{outcome:?}");
    }
    assert_eq!(sandbox.path("").read_dir().unwrap().count(), 0);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn postgres_needs_nothing_but_its_url() {
    let (sandbox, url) = (Sandbox::new(), new_database());
    sandbox.run(&format!("verify --store {url}")).fails(2, "there is no store");
    sandbox.ok(&format!("demo --store {url}"));
    assert_eq!(seals(&sandbox, &url).as_array().unwrap().len(), 3);
    assert_eq!(sandbox.path("").read_dir().unwrap().count(), 0);

    let wrong = sandbox.run(&format!("run list --store {}", url.replace("throwaway", "hunter2")));
    wrong.fails(3, "password authentication failed");
    assert!(!wrong.stderr.contains("hunter2"));
}

#[test]
#[ignore = "needs PostgreSQL and S3"]
fn a_store_moves_to_postgres_and_s3_and_back() {
    let (sandbox, url, bucket) =
        (Sandbox::new(), new_database(), std::env::var("RUNTALLY_TEST_S3").unwrap());
    sandbox.ok("demo");
    sandbox.active_run("open", "{\"loss\": 1}\n");
    sandbox.write("large", "0123456789".repeat(2 << 20));
    sandbox.ok("artifact put open large");

    sandbox
        .run(&format!("copy --to {url} --to-blobs s3://no-such-bucket"))
        .fails(3, "NoSuchBucket");
    sandbox.ok(&format!("copy --to {url} --to-blobs {bucket}/team"));
    sandbox.ok(&format!("--store {url} artifact get open large -o fetched"));
    assert!(sandbox.read("fetched") == sandbox.read("large"));
    sandbox.ok(&format!("--store {url} copy --to back"));
    assert_eq!(seals(&sandbox, "back"), seals(&sandbox, ".runtally"));
}

#[test]
fn a_bucket_that_asks_to_slow_down_is_tried_again() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let endpoint = format!("http://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for (earlier, stream) in listener.incoming().map(Result::unwrap).enumerate() {
            let mut reader = BufReader::new(&stream);
            reader.by_ref().lines().map_while(Result::ok).find(String::is_empty);
            let (status, code) = if earlier < 6 { (503, "SlowDown") } else { (403, "LastWord") };
            let body = format!("<Error><Code>{code}</Code></Error>");
            let head = format!("Connection: close\r\nContent-Length: {}", body.len());
            write!(&stream, "HTTP/1.1 {status} No\r\n{head}\r\n\r\n{body}").unwrap();
            std::io::copy(&mut reader, &mut std::io::sink()).ok();
        }
    });
    let sandbox = Sandbox::new();
    let mut create = sandbox.command("--blobs s3://bucket run create");
    create.envs([("AWS_ACCESS_KEY_ID", "dummy"), ("AWS_SECRET_ACCESS_KEY", "dummy")]);
    let output = create.env("AWS_ENDPOINT_URL", endpoint).output().unwrap();
    let error = String::from_utf8(output.stderr).unwrap();
    assert!(error.contains("LastWord"), "{error}");
}

#[test]
fn a_copy_that_would_keep_nothing_is_refused() {
    let sandbox = Sandbox::new();
    sandbox.active_run("a", "");
    sandbox.run("copy --to memory://").fails(2, "a copy in memory");
    sandbox.run("copy --to backup --to-blobs memory://").fails(2, "memory");
    assert!(!sandbox.path("backup").exists());
}

#[test]
fn a_command_on_a_store_in_memory_is_refused() {
    let sandbox = Sandbox::new();
    sandbox.write("loss.csv", "step,loss\n0,1\n");
    for command in ["run create", "import loss.csv", "budget create", "run exec -- true", "demo"] {
        sandbox.run(&format!("--store memory:// {command}")).fails(2, "would be gone");
    }
}

#[test]
fn a_store_that_was_named_must_be_there() {
    let sandbox = Sandbox::new();
    for command in ["run list", "budget list", "gate list", "pin list", "token list", "spend", "gc"]
    {
        sandbox.run(&format!("--store mistyped {command}")).fails(2, "there is no store");
    }
    Outcome::of(sandbox.command("run list").env("RUNTALLY_STORE", "mistyped"), b"")
        .fails(2, "no store");
    assert_eq!(sandbox.json("run list"), serde_json::json!([]));
}

#[test]
fn a_copy_cannot_share_the_sources_blobs() {
    let sandbox = Sandbox::new();
    sandbox.ok("demo");
    let mut places = vec![".runtally/blobs", ".runtally/../.runtally/blobs/"];
    #[cfg(unix)]
    {
        std::os::unix::fs::symlink(".runtally/blobs", sandbox.path("link")).unwrap();
        places.push("link");
    }
    for place in places {
        sandbox.run(&format!("copy --to backup --to-blobs {place}")).fails(2, "its own blobs");
        assert!(!sandbox.path("backup").exists());
    }
    sandbox.run("copy --to backup --to-blobs .runtally/blobs/artifacts").fails(2, "its own blobs");
    sandbox.run("copy --to .runtally/blobs/artifacts").fails(2, "among a store's files");
    sandbox.ok("--store apart --blobs backup/blobs demo");
    sandbox.run("--store apart copy --to backup").fails(2, "its own blobs");
}

#[test]
fn two_copies_cannot_share_their_blobs() {
    let sandbox = Sandbox::new();
    sandbox.ok("demo");
    sandbox.ok("copy --to monday --to-blobs shared");
    sandbox.run("copy --to tuesday --to-blobs shared").fails(2, "another copy");
    sandbox.ok("copy --to monday");
}

#[test]
fn a_backup_is_refreshed_beside_purges() {
    let sandbox = Sandbox::new();
    let runs: Vec<_> =
        (0..12).map(|number| sandbox.active_run(&format!("r{number}"), "{\"a\": 1}\n")).collect();
    for run in &runs {
        sandbox.ok(&format!("run end {run}"));
    }
    sandbox.ok(&format!("run delete {}", runs.join(" ")));
    sandbox.ok("copy --to backup");
    std::thread::scope(|scope| {
        let purger = scope.spawn(|| {
            for run in &runs {
                sandbox.ok(&format!("run purge {run}"));
            }
        });
        while !purger.is_finished() {
            sandbox.ok("copy --to backup");
        }
    });
}

#[test]
fn no_output_overwrites_a_store() {
    let sandbox = Sandbox::new();
    sandbox.ok("--blobs apart demo");
    sandbox.ok("copy --to backup");
    sandbox.active_run("open", "");
    let blob =
        |folder: &str| sandbox.path(folder).read_dir().unwrap().next().unwrap().unwrap().path();
    let blobs =
        ["apart/artifacts", "backup/blobs/artifacts"].map(|it| blob(it).display().to_string());
    for file in [
        ".runtally/store.db",
        "backup/../backup/store.db",
        "backup/store.db-wal",
        "backup/.gitignore",
        &blobs[0],
        &blobs[1],
    ] {
        for command in ["bundle export demo-lr-0.3", "run checkpoint open"] {
            sandbox.run(&format!("{command} -o {file}")).fails(2, "part of a store");
        }
    }
    sandbox.run("key generate -o backup/store.db-journal").fails(2, "part of a store");
    sandbox.ok("bundle export demo-lr-0.3 -o backup/run.bundle");
    assert_eq!(seals(&sandbox, "backup").as_array().unwrap().len(), 3);
    sandbox.ok("verify");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn only_the_roots_that_were_named_vouch_for_postgres() {
    let (sandbox, url) = (Sandbox::new(), new_database());
    let folder = std::env::var("RUNTALLY_TEST_POSTGRES_CERTIFICATES").unwrap();
    let connect = |host, query: &str| {
        let url = url.replace("127.0.0.1", host);
        let mut command =
            sandbox.command(&format!("run create --store {url}?{}", query.replace('~', &folder)));
        // The system trusts the server's root.
        command.env("SSL_CERT_FILE", format!("{folder}/ours.crt")).env("HOME", sandbox.path(""));
        Outcome::of(&mut command, b"")
    };
    connect("localhost", "sslmode=verify-full").ok();
    connect("localhost", "sslrootcert=system").ok();
    connect("localhost", "sslmode=verify-full&sslrootcert=~/ours.crt").ok();
    connect("127.0.0.1", "sslmode=verify-ca&sslrootcert=~/ours.crt").ok();
    connect("127.0.0.1", "sslmode=verify-full&sslrootcert=~/ours.crt")
        .fails(3, "not valid for name");
    for mode in ["require", "verify-ca", "verify-full"] {
        connect("localhost", &format!("sslmode={mode}&sslrootcert=~/other.crt"))
            .fails(3, "UnknownIssuer");
    }
    connect("localhost", "channel_binding=require").fails(2, "cannot honour channel_binding");
    sandbox.write(".postgresql/root.crt", std::fs::read(format!("{folder}/other.crt")).unwrap());
    connect("localhost", "sslmode=require").fails(3, "UnknownIssuer");
}
