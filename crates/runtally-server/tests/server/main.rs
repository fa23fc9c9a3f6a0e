//! The server, as a caller over HTTP sees it.
#![cfg(test)]

mod access;
mod api;
mod artifacts;
mod gateway;
mod gateway_charges;
mod gateway_holds;
mod gateway_reach;
mod handles;
mod mlflow;
mod outage;

use std::net::SocketAddr;
use std::time::Duration;

use reqwest::{Method, RequestBuilder};
use runtally::client::{Client, ClientOptions, Spool};
use runtally::gateway::Gateway;
use runtally::{Role, Runtally};
use runtally_server::Server;
use serde_json::{Value, json};
use tokio::sync::oneshot;
use tokio::task::JoinHandle;

/// A server on loopback, with direct access to its store.
struct Served {
    store: Runtally,
    gateway: Option<Gateway>,
    host: Option<&'static str>,
    login_link: Option<String>,
    address: SocketAddr,
    http: reqwest::Client,
    spool: tempfile::TempDir,
    serving: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

impl Served {
    async fn new() -> Self {
        Self::of(Runtally::open("memory://").await.unwrap()).await
    }

    async fn of(store: Runtally) -> Self {
        Self::with(store, None).await
    }

    async fn with(store: Runtally, gateway: Option<Gateway>) -> Self {
        let http = reqwest::Client::builder()
            .no_proxy()
            .redirect(reqwest::redirect::Policy::none())
            .tls_certs_only([])
            .build()
            .unwrap();
        let (address, spool) = ("127.0.0.1:0".parse().unwrap(), tempfile::tempdir().unwrap());
        let mut served = Self {
            store,
            gateway,
            host: None,
            login_link: None,
            address,
            http,
            spool,
            serving: None,
        };
        served.start().await;
        served
    }

    async fn start(&mut self) {
        let server = Server::new(self.store.clone());
        let server = self.host.into_iter().fold(server, Server::allow_host);
        let server = self.gateway.clone().into_iter().fold(server, Server::with_gateway);
        let (listening, (stop, stopped)) =
            (server.bind(self.address).await.unwrap(), oneshot::channel());
        (self.address, self.login_link) = (listening.address(), listening.login_link());
        self.serving =
            Some((stop, tokio::spawn(listening.serve(async { stopped.await.unwrap_or(()) }))));
    }

    async fn stop(&mut self) {
        let (stop, serving) = self.serving.take().unwrap();
        drop(stop);
        serving.await.unwrap();
    }

    async fn token(&self, name: &str, role: Role) -> String {
        self.store.tokens().create(name, role).await.unwrap().1.expose().into()
    }

    fn client(&self) -> ClientOptions {
        Client::options()
            .token("none")
            .spool(Spool::at(self.spool.path()))
            .patience(Duration::from_millis(300))
    }

    async fn connect(&self, client: ClientOptions) -> Runtally {
        Runtally::options().client(client).open(format!("http://{}", self.address)).await.unwrap()
    }

    /// `line` is a method and a path.
    fn request(&self, line: &str) -> RequestBuilder {
        let (method, path) = line.split_once(' ').unwrap();
        self.http
            .request(method.parse::<Method>().unwrap(), format!("http://{}{path}", self.address))
    }

    async fn call(&self, line: &str, body: Value) -> (u16, Value) {
        answer(if body.is_null() {
            self.request(line)
        } else {
            self.request(line).body(body.to_string())
        })
        .await
    }

    async fn ok(&self, line: &str, body: Value) -> Value {
        let (status, answer) = self.call(line, body).await;
        assert_eq!(status, 200, "{line}: {answer}");
        answer
    }

    async fn get(&self, path: &str) -> Value {
        self.ok(&format!("GET {path}"), Value::Null).await
    }

    async fn mlflow(&self, call: &str, body: Value) -> Value {
        self.ok(&format!("POST /api/2.0/mlflow/{call}"), body).await
    }

    async fn mlflow_run(&self) -> String {
        self.mlflow("runs/create", json!({})).await["run"]["info"]["run_id"]
            .as_str()
            .unwrap()
            .into()
    }

    /// Sends `text` as it is, and returns all that comes back.
    async fn raw(&self, text: &str) -> String {
        use tokio::io::{AsyncReadExt, AsyncWriteExt};

        let (mut stream, mut reply) =
            (tokio::net::TcpStream::connect(self.address).await.unwrap(), String::new());
        stream.write_all(text.replace('\n', "\r\n").as_bytes()).await.unwrap();
        stream.read_to_string(&mut reply).await.unwrap();
        reply
    }
}

/// The status, and the body as JSON or else as text.
async fn answer(request: RequestBuilder) -> (u16, Value) {
    let response = request.send().await.unwrap();
    let (status, text) = (response.status().as_u16(), response.text().await.unwrap());
    (status, serde_json::from_str(&text).unwrap_or(Value::String(text)))
}
