//! What a client makes of a server's answers, against one that only repeats itself.
#![cfg(test)]

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::time::Duration;

use runtally_client::{Client, Spool};
use runtally_store::FORMAT_VERSION;
use runtally_track::Result;

/// Connects to a server that gives these answers, one to each request.
async fn connect(answers: Vec<(u16, String)>) -> Result<Client> {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for ((status, body), stream) in answers.into_iter().zip(listener.incoming()) {
            let mut stream = stream.unwrap();
            BufReader::new(&stream).lines().find(|line| line.as_ref().unwrap().is_empty());
            write!(stream, "HTTP/1.1 {status} X\r\nconnection: close\r\n\r\n{body}").unwrap();
        }
    });
    let spool = tempfile::tempdir().unwrap();
    let options = Client::options().token("dummy").spool(Spool::at(spool.path()));
    options.patience(Duration::from_secs(30)).connect(&url).await
}

fn session(format: u64) -> (u16, String) {
    (200, format!(r#"{{"version": "9", "format": {format}, "tenant": "team"}}"#))
}

#[tokio::test]
async fn a_proxy_whose_server_is_away_is_asked_again() {
    let client = connect(vec![(502, String::new()), session(FORMAT_VERSION)]).await.unwrap();
    assert_eq!(client.tenant().as_str(), "team");
}

#[tokio::test]
async fn each_refusal_names_its_cause() {
    let revoked = r#"{"error": {"code": "unauthenticated", "message": "it is revoked"}}"#;
    for (answer, code, words) in [
        (session(FORMAT_VERSION + 1), "unsupported_format", "upgrade this one"),
        (session(FORMAT_VERSION - 1), "unsupported_format", "upgrade the server"),
        ((200, "<html>".into()), "store_failed", "is no Runtally server"),
        ((401, revoked.into()), "unauthenticated", "it is revoked"),
    ] {
        let error = connect(vec![answer]).await.unwrap_err();
        assert!(error.code() == code && error.to_string().contains(words), "{error:?}");
    }
}
