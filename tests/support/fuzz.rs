//! What is fuzzed. Each function takes any bytes, and panics only at a fault.
#![expect(clippy::unwrap_used, reason = "a panic is how a fault is reported")]

use runtally::canon::{Checksum, Digest, Value, cbor};
use runtally::import::{Format, Importer, Options};
use runtally::phases::Record;
use runtally::query::{Cursor, Filter, Order};
use runtally::store::{Batch, Blobs, Db, MemoryStore, Range, Store, Tenant};
use runtally::track::{Bundle, Checkpoint, End, Manifest, Tracker, Trust};

/// A parser under test.
pub type Target = fn(&[u8]);

/// Each by the name of its folder of cases.
pub const TARGETS: [(&str, Target); 10] = [
    ("bundle", bundle),
    ("cbor", strict_cbor),
    ("chunk", chunk),
    ("console", console),
    ("extraction", extraction),
    ("filter", filter),
    ("import", import),
    ("record", record),
    ("settings", settings),
    ("wandb", wandb),
];

fn block_on<T>(work: impl Future<Output = T>) -> T {
    thread_local! {
        static RUNTIME: tokio::runtime::Runtime =
            tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
    }
    RUNTIME.with(|runtime| runtime.block_on(work))
}

fn strict_cbor(bytes: &[u8]) {
    if cbor::check(bytes).is_ok() {
        assert_eq!(cbor::encode(&cbor::decode::<Value>(bytes).unwrap()).unwrap(), bytes);
    }
    Checkpoint::from_bytes(bytes).ok();
}

/// The bytes take the place of a stored chunk and of a sheet, with the checksum that a forger would give them.
fn chunk(bytes: &[u8]) {
    block_on(async {
        let store = std::sync::Arc::new(MemoryStore::new());
        let tracker = Tracker::new(
            Db::open(store.clone()).await.unwrap(),
            Blobs::memory(),
            Tenant::default(),
        );
        let run = tracker.begin(Manifest::default()).await.unwrap();
        for (name, points) in [("few", 1), ("many", 2048)] {
            for step in 0..points {
                run.log(name, step, 0.5).await.unwrap();
            }
        }
        run.end(End::success()).await.unwrap();
        for (table, name) in [("sheet", "few"), ("chunk", "many")] {
            let rows = store
                .read(&[Range::prefix(runtally::store::Key::new(table, "default"))])
                .await
                .unwrap();
            let key = rows[0].entries()[0].0.clone();
            let forged = [bytes, Checksum::of(&[key.as_bytes(), bytes]).as_array()].concat();
            let _committed = store.commit(Batch::new().put(key, forged)).await.unwrap();
            run.points(name).await.ok();
        }
        tracker.verify(run.id()).await.unwrap();
    });
}

fn bundle(bytes: &[u8]) {
    let forged = [bytes, Digest::of_bytes(bytes).as_array()].concat();
    block_on(Bundle::verify(&forged[..], &Trust::new())).ok();
}

fn filter(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    let _ = (text.parse::<Filter>(), text.parse::<Order>(), text.parse::<Cursor>());
    runtally::parse_rules(&text).ok();
}

fn extraction(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    for nested in [false, true] {
        runtally::llm::json_objects(&text, nested).for_each(drop);
    }
    runtally::predict::sanitize(&text.into_owned().into());
}

/// After a first byte of 0xfe, the rest becomes a record of an event file, with good checksums.
fn import(bytes: &[u8]) {
    let masked = |bytes: &[u8]| {
        crc32c::crc32c(bytes).rotate_right(15).wrapping_add(0xa282_ead8).to_le_bytes()
    };
    let content = bytes.strip_prefix(&[0xfe]).map_or_else(
        || bytes.to_vec(),
        |event| {
            let length = (event.len() as u64).to_le_bytes();
            [&length[..], &masked(&length), event, &masked(event)].concat()
        },
    );
    read_folder(&[("log", &content)], Options::new());
}

fn console(bytes: &[u8]) {
    let mut options = Options::new();
    options.format = Some(Format::Console);
    read_folder(&[("log", bytes)], options);
}

fn settings(bytes: &[u8]) {
    read_folder(&[("log", b"step,loss\n0,1\n"), ("args.yaml", bytes)], Options::new());
}

/// Each piece between bytes of 0xff becomes a record, with a good checksum.
fn wandb(bytes: &[u8]) {
    let mut file = b":W&B\xe1\xbe\0".to_vec();
    for record in bytes.split(|byte| *byte == 0xff) {
        let whole = [&[1], record].concat();
        file.extend(crc32fast::hash(&whole).to_le_bytes());
        file.extend(u16::try_from(record.len()).unwrap_or(u16::MAX).to_le_bytes());
        file.extend(whole);
    }
    read_folder(&[("log", &file)], Options::new());
}

/// Imports the first of `files`, with the others beside it.
fn read_folder(files: &[(&str, &[u8])], options: Options) {
    let (folder, importer) = (tempfile::tempdir().unwrap(), Importer::dry_run(options));
    for (name, content) in files {
        std::fs::write(folder.path().join(name), content).unwrap();
    }
    block_on(async {
        let import = async {
            for log in importer.find(folder.path().join(files[0].0)).await?.logs {
                importer.import(&log?).await?;
            }
            runtally::import::Result::Ok(())
        };
        let error = import.await.err().map(|error: runtally::import::Error| error.to_string());
        assert!(!error.unwrap_or_default().contains("reading stopped"), "the reader panicked");
    });
}

fn record(bytes: &[u8]) {
    if let Ok(record) = Record::read(bytes) {
        let json = record.to_json().unwrap();
        assert_eq!(Record::read(json.as_bytes()).unwrap().to_json().unwrap(), json);
    }
}
