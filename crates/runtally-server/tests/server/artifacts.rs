//! Content, on its way in and out.

use runtally::Runtally;
use runtally::store::{Blobs, Db, MemoryStore};
use runtally::track::{ArtifactFilter, Manifest, NewArtifact};
use serde_json::json;

use crate::{Served, answer};

#[tokio::test]
async fn a_path_stays_a_name() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("outside"), "not for callers").unwrap();
    let served = Served::of(Runtally::open(folder.path().join("store")).await.unwrap()).await;
    let id = served.mlflow_run().await;
    let absolute = folder.path().join("outside").display().to_string();
    let paths = [
        ("../../../outside", "../../../outside"),
        ("..%2F..%2Foutside", "../../outside"),
        ("%2e%2e%5Coutside", "..\\outside"),
        ("%252e%252e%252Foutside", "%2e%2e%2Foutside"),
        (&absolute, &absolute),
    ];
    let roots =
        [format!("/api/v1/runs/{id}"), format!("/api/2.0/mlflow-artifacts/artifacts/0/{id}")];
    let send = async |method, root: &str, path, body: &str| {
        let head = format!("Host: localhost\nConnection: close\nContent-Length: {}", body.len());
        served.raw(&format!("{method} {root}/artifacts/{path} HTTP/1.1\n{head}\n\n{body}")).await
    };
    for (path, name) in paths {
        for root in &roots {
            assert!(send("GET", root, path, "").await.starts_with("HTTP/1.1 404"), "{root} {path}");
        }
        for root in &roots {
            assert!(
                send("PUT", root, path, "<script>").await.starts_with("HTTP/1.1 200"),
                "{root} {path}"
            );
            let reply = send("GET", root, path, "").await;
            let harmless =
                ["application/octet-stream", "attachment", "nosniff", "sandbox", "\n<script>"];
            assert!(harmless.iter().all(|it| reply.contains(it)), "{reply}");
        }
        assert!(served.store.tracker().find(&id).await.unwrap().find_artifact(name).await.is_ok());
    }
    assert_eq!(std::fs::read_to_string(&absolute).unwrap(), "not for callers");
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 2);
    let listed = served.get(&format!("/api/2.0/mlflow/artifacts/list?run_id={id}")).await;
    assert_eq!(
        listed["files"],
        json!([{"path": "%2e%2e%2Foutside", "is_dir": false, "file_size": 8}])
    );
}

#[tokio::test]
async fn ranges_are_served_from_every_kind_of_blobs() {
    let content: Vec<u8> = (0..2_500_000_u32).map(|n| (n % 251).to_le_bytes()[0]).collect();
    let folder = tempfile::tempdir().unwrap();
    let in_rows = Blobs::in_database(Db::open(MemoryStore::new()).await.unwrap());
    for blobs in [Blobs::folder(folder.path()), in_rows] {
        let served =
            Served::of(Runtally::options().blobs(blobs).open("memory://").await.unwrap()).await;
        let run = served.store.tracker().begin(Manifest::named("r")).await.unwrap();
        run.put_artifact(NewArtifact::named("f"), &content[..]).await.unwrap();
        let cases = [
            ("bytes=0-0", 206, 0..1),
            ("bytes=1048570-2097160", 206, 1_048_570..2_097_161),
            ("bytes=2499990-9999999", 206, 2_499_990..2_500_000),
            ("bytes=2000000-", 206, 2_000_000..2_500_000),
            ("bytes=-3", 206, 2_499_997..2_500_000),
            ("bytes=2500000-", 416, 0..0),
            ("bytes=0-1,5-6", 200, 0..2_500_000),
        ];
        for (range, status, part) in cases {
            let request = served.request("GET /api/v1/runs/r/artifacts/f").header("range", range);
            let response = request.send().await.unwrap();
            assert_eq!(response.status(), status, "{range}");
            assert!(response.bytes().await.unwrap() == content[part], "{range}");
        }
    }
}

#[tokio::test]
async fn damaged_content_never_arrives_whole_and_a_cut_upload_stores_nothing() {
    use tokio::io::AsyncWriteExt;

    let folder = tempfile::tempdir().unwrap();
    let mut served = Served::of(Runtally::open(folder.path()).await.unwrap()).await;
    let run = served.store.tracker().begin(Manifest::named("r")).await.unwrap();
    assert_eq!(
        answer(served.request("PUT /api/v1/runs/r/artifacts/f").body(vec![1; 3 << 20])).await.0,
        200
    );
    let blob = std::fs::read_dir(folder.path().join("blobs/artifacts")).unwrap().next().unwrap();
    std::fs::write(blob.unwrap().path(), vec![2; 3 << 20]).unwrap();
    let (status, refusal) = answer(served.request("GET /api/v1/runs/r/artifacts/f")).await;
    assert!(status >= 500 && refusal["error"]["code"].is_string(), "{status} {refusal}");

    let mut stream = tokio::net::TcpStream::connect(served.address).await.unwrap();
    let half = "PUT /api/v1/runs/r/artifacts/g HTTP/1.1\r\nHost: localhost\r\nContent-Length: 8\r\n\r\nhalf";
    stream.write_all(half.as_bytes()).await.unwrap();
    stream.shutdown().await.unwrap();
    tokio::io::copy(&mut stream, &mut tokio::io::sink()).await.unwrap();
    served.stop().await;
    assert_eq!(run.artifacts(&ArtifactFilter::all()).await.unwrap().len(), 1);
}

#[tokio::test]
async fn no_byte_is_served_that_has_not_been_checked() {
    const MIB: usize = 1 << 20;
    let folder = tempfile::tempdir().unwrap();
    let served = Served::of(Runtally::open(folder.path()).await.unwrap()).await;
    let run = served.store.tracker().begin(Manifest::named("a")).await.unwrap();
    let content = b"0123456".repeat(5 * MIB / 7);
    run.put_artifact(NewArtifact::named("model"), &content[..]).await.unwrap();
    let blob = folder.path().join("blobs/artifacts").read_dir().unwrap().next().unwrap().unwrap();
    let mut damaged = content.clone();
    damaged[2 * MIB + 5] ^= 1;
    std::fs::write(blob.path(), damaged).unwrap();

    // As a browser does, each request goes on where the last was cut off.
    let get = || served.request("GET /api/v1/runs/a/artifacts/model");
    let (mut response, mut received) = (get().send().await.unwrap(), Vec::new());
    while response.status().is_success() {
        while let Ok(Some(piece)) = response.chunk().await {
            received.extend(piece);
        }
        assert!(received.len() <= 2 * MIB && content.starts_with(&received));
        response =
            get().header("range", format!("bytes={}-", received.len())).send().await.unwrap();
    }
    assert_eq!(response.status(), 500);
    let intact = get().header("range", format!("bytes={}-", 3 * MIB + 1)).send().await.unwrap();
    assert!(intact.bytes().await.unwrap() == content[3 * MIB + 1..]);
}
