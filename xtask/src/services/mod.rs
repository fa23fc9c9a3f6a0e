//! Throwaway PostgreSQL and S3 servers on loopback, stopped when dropped.

mod postgres;

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use anyhow::{Result, bail};

use self::postgres::{Pooler, Postgres, url_of};
use crate::shell;

const BUCKET: &str = "runtally";

pub(crate) struct Services {
    postgres: Postgres,
    pooler: Pooler,
    /// A primary and its standby, for one test of a failover.
    pair: [(Pooler, Postgres); 2],
    s3: S3,
}

impl Services {
    pub(crate) fn start() -> Result<Self> {
        let (postgres, [primary, standby]) = (Postgres::start()?, Postgres::start_a_pair()?);
        let pair = [(Pooler::before(&primary)?, primary), (Pooler::before(&standby)?, standby)];
        Ok(Self { pooler: Pooler::before(&postgres)?, postgres, pair, s3: S3::start()? })
    }

    pub(crate) fn postgres_url(&self) -> String {
        format!("{}/postgres", url_of(&[self.postgres.port]))
    }

    /// Tells `command` where the services are. The dummy keys keep S3 clients from seeking real ones.
    pub(crate) fn expose<'a>(&self, command: &'a mut Command) -> &'a mut Command {
        let [(first, primary), (second, standby)] = &self.pair;
        command
            .env("RUNTALLY_TEST_POSTGRES", self.postgres_url())
            .env(
                "RUNTALLY_TEST_POSTGRES_RESTART",
                self.postgres.command_line(&["restart", "--mode", "immediate"]),
            )
            .env("RUNTALLY_TEST_PGBOUNCER", url_of(&[self.pooler.port]))
            .env("RUNTALLY_TEST_PAIR", url_of(&[standby.port, primary.port]))
            .env("RUNTALLY_TEST_PAIR_POOLED", url_of(&[first.port, second.port]))
            .env("RUNTALLY_TEST_PAIR_KILL", primary.command_line(&["stop", "--mode", "immediate"]))
            .env("RUNTALLY_TEST_PAIR_PROMOTE", standby.command_line(&["promote"]))
            .env("RUNTALLY_TEST_POSTGRES_CERTIFICATES", self.postgres.folder())
            .env("RUNTALLY_TEST_S3", format!("s3://{BUCKET}"))
            .env("AWS_ENDPOINT_URL", format!("http://127.0.0.1:{}", self.s3.port))
            .envs([
                ("AWS_ACCESS_KEY_ID", "dummy"),
                ("AWS_SECRET_ACCESS_KEY", "dummy"),
                ("AWS_REGION", "us-east-1"),
            ])
    }
}

fn free_port() -> Result<u16> {
    Ok(TcpListener::bind("127.0.0.1:0")?.local_addr()?.port())
}

struct S3 {
    server: Child,
    port: u16,
}

impl S3 {
    fn start() -> Result<Self> {
        let environment =
            shell::python_environment("moto", &["moto[s3]>=5,<7", "flask", "flask-cors"])?;
        let (mut command, port) = (Command::new(environment.join("bin/python")), free_port()?);
        command.args(["-m", "moto.server", "-H", "127.0.0.1", "-p", &port.to_string()]);
        let s3 =
            Self { server: command.stdout(Stdio::null()).stderr(Stdio::null()).spawn()?, port };
        for _ in 0..600 {
            if s3.create_bucket().is_ok_and(|reply| reply.starts_with("HTTP/1.1 200")) {
                return Ok(s3);
            }
            std::thread::sleep(Duration::from_millis(100));
        }
        bail!("the S3 server did not start")
    }

    fn create_bucket(&self) -> std::io::Result<String> {
        let (mut server, mut reply) =
            (TcpStream::connect(("127.0.0.1", self.port))?, String::new());
        let host = server.peer_addr()?;
        write!(
            server,
            "PUT /{BUCKET} HTTP/1.1\r\nHost: {host}\r\nContent-Length: 0\r\nConnection: close\r\n\r\n"
        )?;
        server.read_to_string(&mut reply).map(|_| reply)
    }
}

impl Drop for S3 {
    fn drop(&mut self) {
        self.server.kill().and_then(|()| self.server.wait()).ok();
    }
}
