//! Compressed files, Parquet, workbooks, and the files of Weights & Biases and MLflow.

use parquet::basic::{Compression, GzipLevel, ZstdLevel};
use runtally_import::{ErrorKind, Importer, Options};
use sqlx::{Connection, Executor, SqliteConnection};

use crate::make::{self, field, integer, items};
use crate::{FIXTURES, Folder, import, read, tracker};

#[tokio::test]
async fn a_compressed_log_reads_as_the_plain_one() {
    let (table, lines) = (b"step;loss\n1;0,5\n", b"{\"step\": 1, \"loss\": 0.5}\n");
    let in_two = [make::gzip(&table[..4]), make::gzip(&table[4..])].concat();
    let events = make::gzip(&make::events(&[("loss", 1, 0.5)]));
    for file in [in_two, make::zstd(table), make::gzip(lines), make::zstd(lines), events] {
        assert_eq!(read(file, Options::new()).await.unwrap(), "a: loss 1=0.5");
    }
    assert_eq!(
        Folder::with([("x/metrics.csv.gz", &make::gzip(table))]).read().await,
        "x: loss 1=0.5"
    );
    let long = make::gzip(format!("step,loss\n{}", "1,0.5\n".repeat(50_000)).as_bytes());
    let cut = read(&long[..long.len() - 9], Options::new()).await.unwrap_err();
    assert!(cut.to_string().contains("cannot be unpacked"), "{cut}");
}

#[tokio::test]
async fn a_small_file_that_would_swell_is_refused() {
    let rows = "1,0.5\n".repeat(1 << 20);
    let swollen = |pack: fn(&[u8]) -> Vec<u8>| {
        [pack(b"step,loss\n"), pack(rows.as_bytes()).repeat(60)].concat()
    };
    let far_cells = (2..20_000).map(|row| format!("XFD{row}=1")).collect::<Vec<_>>().join(" ");
    let bombs = [
        swollen(make::gzip),
        swollen(make::zstd),
        make::parquet(Compression::ZSTD(ZstdLevel::default()), &vec![b'x'; 65 << 20]),
        make::workbook(&[("far", &format!("A1=step {far_cells}"))]),
    ];
    for bomb in bombs {
        assert!(bomb.len() < 3 << 20, "{}", bomb.len());
        assert_eq!(read(bomb, Options::new()).await.unwrap_err().kind(), ErrorKind::LimitExceeded);
    }
}

#[tokio::test]
async fn parquet_is_read_however_it_is_compressed() {
    let (gzip, zstd) =
        (Compression::GZIP(GzipLevel::default()), Compression::ZSTD(ZstdLevel::default()));
    for compression in
        [Compression::UNCOMPRESSED, Compression::SNAPPY, Compression::LZ4_RAW, gzip, zstd]
    {
        let file = make::parquet(compression, b"fine");
        assert_eq!(read(&file, Options::new()).await.unwrap(), "a: val/loss 1=0.5 3=0.25");
        assert!(read(&file[..file.len() - 20], Options::new()).await.is_err());
    }
}

#[tokio::test]
async fn each_sheet_with_a_step_is_a_run() {
    let titled = ("one", "A1=Results B3=epoch C3=loss B4=1 C4=1.234 B5=2 B6=3 C6=1e-9");
    let (notes, other) = (("notes", "A1=about A2=nothing"), ("two", "A1=step B1=acc A2=7 B2=75%"));
    let points = "loss 1=1.234 3=1e-9";
    assert_eq!(
        read(make::workbook(&[notes, titled]), Options::new()).await.unwrap(),
        format!("a: {points}")
    );
    let both = read(make::workbook(&[titled, notes, other]), Options::new()).await.unwrap();
    assert_eq!(both, format!("one: {points}\ntwo: acc 7=0.75"));
}

fn wandb_run(exit_code: i64) -> Vec<u8> {
    let config = field(4, items(&[("lr", "0.1"), ("net.depth", "2"), ("_wandb", "{}")]));
    let long = format!("\"{}\"", "x".repeat(70_000));
    let image = [("img._type", "\"image-file\""), ("img.width", "8")];
    make::wandb(&[
        field(17, [field(1, "id7"), field(3, "birds"), field(8, "calm-1"), config].concat()),
        field(
            2,
            items(&[("_step", "0"), ("val.loss", "0.5"), ("text", &long), image[0], image[1]]),
        ),
        field(5, items(&[("net.depth", "3")])),
        field(
            2,
            [items(&[("val.loss", "NaN"), ("_runtime", "9")]), field(2, integer(1, 5))].concat(),
        ),
        field(3, items(&[("best", "0.25"), ("val.loss", "NaN")])),
        field(18, integer(1, exit_code)),
    ])
}

#[tokio::test]
async fn an_offline_run_has_its_history_its_config_and_its_name() {
    let folder = Folder::with([
        ("wandb/offline-run-1-id7/run-id7.wandb", &wandb_run(0)),
        ("wandb/offline-run-1-id7/files/output.log", b"step=1 loss=0.5\nstep=2 loss=0.4\n"),
    ]);
    let expected = "calm-1: best 5=0.25; val/loss 0=0.5 5=NaN {'lr': 0.1, 'net': {'depth': 3}}";
    assert_eq!(folder.read().await, expected);
}

#[tokio::test]
async fn an_offline_run_ends_as_its_file_says() {
    let (failed, mut damaged) = (wandb_run(1), wandb_run(0));
    for (file, status) in [(&failed[..], "failed"), (&failed[..failed.len() - 2], "active")] {
        let folder = Folder::with([("run-id7.wandb", file)]);
        let runs = import(&tracker().await, &folder.path(), Options::new()).await.unwrap();
        assert_eq!(
            (runs["calm-1"].status().as_str(), runs["calm-1"].manifest().project()),
            (status, Some("birds"))
        );
    }
    damaged[40_000] ^= 1;
    assert!(read(damaged, Options::new()).await.unwrap_err().to_string().contains("checksum"));
}

#[tokio::test]
async fn one_bad_run_of_a_database_does_not_stop_the_others() {
    let folder =
        Folder::with([("mlflow.db", &std::fs::read(format!("{FIXTURES}/mlflow.db")).unwrap())]);
    let url = format!("sqlite:{}", folder.path().join("mlflow.db").display());
    let mut database = SqliteConnection::connect(&url).await.unwrap();
    let changes = "UPDATE metrics SET step = -1 WHERE step = 0; \
        UPDATE metrics SET key = '' WHERE run_uuid = (SELECT run_uuid FROM runs WHERE name = 'killed')";
    database.execute(changes).await.unwrap();
    database.close().await.unwrap();

    let tracker = tracker().await;
    let importer = Importer::new(tracker.clone(), Options::new());
    let log = importer.find(folder.path()).await.unwrap().logs.remove(0).unwrap();
    let imported = importer.import(&log).await.unwrap();
    let mut names: Vec<_> = imported.runs.iter().map(|run| run.name.as_str()).collect();
    names.sort_unstable();
    assert_eq!(names, ["deleted", "finished", "running"]);
    assert!(matches!(&imported.failures[..], [only] if only.to_string().contains("(killed)")));
    assert_eq!(tracker.runs().await.unwrap().runs.len(), 2);

    let run = tracker.find("finished").await.unwrap();
    assert_eq!(run.points("val/loss").await.unwrap().steps(), [1, 2, 3]);
    let before = run.points("val/loss (negative steps)").await.unwrap();
    assert_eq!((before.steps(), before.values()), (&[1][..], &[2.5][..]));
}
