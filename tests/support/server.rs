//! An HTTP server on loopback that can also misbehave below HTTP, which mock libraries cannot.
#![expect(
    clippy::unwrap_used,
    clippy::missing_panics_doc,
    reason = "a failure here fails the test"
)]

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use serde_json::Value;

/// A request that the server got.
#[derive(Debug, Clone)]
pub struct Request {
    /// The request line and the headers.
    pub head: String,
    /// The JSON body, or null.
    pub body: Value,
    /// The body as it came.
    pub text: String,
    /// How many requests came before it.
    pub number: usize,
}

/// What the server does with a request.
#[derive(Debug, Clone)]
pub enum Reply {
    /// Sends exactly this, and closes the connection.
    Raw(String),
    /// Sends nothing until the client gives up.
    Hang,
    /// Sends exactly this, and then nothing until the client gives up.
    Stall(String),
}

impl Reply {
    /// A whole response.
    pub fn text(status: u16, body: &str, headers: &[&str]) -> Self {
        let headers = headers.iter().flat_map(|header| [header, "\r\n"]).collect::<String>();
        Self::Raw(format!(
            "HTTP/1.1 {status} X\r\n{headers}Connection: close\r\nContent-Length: {}\r\n\r\n{body}",
            body.len()
        ))
    }

    /// A stream with this data in its events, which ends when the connection closes.
    pub fn events(data: &[impl std::fmt::Display]) -> Self {
        let events =
            data.iter().map(|data| format!("data: {data}\n\n")).collect::<Vec<_>>().concat();
        Self::Raw(format!("HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\n\r\n{events}"))
    }

    /// The same bytes, after which the connection stays open.
    #[must_use]
    pub fn stalling(self) -> Self {
        if let Self::Raw(start) = self { Self::Stall(start) } else { self }
    }

    /// A response with a JSON body.
    pub fn json(status: u16, body: &Value) -> Self {
        Self::text(status, &body.to_string(), &[])
    }
}

/// A server that runs until the process ends.
#[derive(Debug)]
pub struct Server {
    address: SocketAddr,
    requests: Arc<Mutex<Vec<Request>>>,
}

impl Server {
    /// Answers every request with `reply`.
    pub fn start(reply: impl Fn(&Request) -> Reply + Send + Sync + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let server = Self { address: listener.local_addr().unwrap(), requests: Arc::default() };
        let shared = Arc::new((Arc::clone(&server.requests), reply));
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let shared = Arc::clone(&shared);
                std::thread::spawn(move || serve(&stream, &shared.0, &shared.1));
            }
        });
        server
    }

    /// Its base URL.
    pub fn url(&self) -> String {
        format!("http://{}/v1", self.address)
    }

    /// The requests so far.
    pub fn requests(&self) -> Vec<Request> {
        self.requests.lock().unwrap().clone()
    }
}

fn serve(
    mut stream: &TcpStream,
    requests: &Mutex<Vec<Request>>,
    reply: &impl Fn(&Request) -> Reply,
) -> io::Result<()> {
    let (mut reader, mut head) = (BufReader::new(stream), String::new());
    while reader.read_line(&mut head)? > 2 {}
    let length = head.lines().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
    let mut body = vec![0; length.unwrap_or(0)];
    reader.read_exact(&mut body)?;

    let mut requests = requests.lock().unwrap();
    let request = Request {
        head,
        body: serde_json::from_slice(&body).unwrap_or_default(),
        text: String::from_utf8_lossy(&body).into(),
        number: requests.len(),
    };
    requests.push(request.clone());
    drop(requests);
    match reply(&request) {
        Reply::Raw(response) => stream.write_all(response.as_bytes()),
        Reply::Stall(start) => {
            stream.write_all(start.as_bytes())?;
            io::copy(&mut reader, &mut io::sink()).map(drop)
        }
        Reply::Hang => io::copy(&mut reader, &mut io::sink()).map(drop),
    }
}
