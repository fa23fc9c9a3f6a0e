//! A throwaway PostgreSQL and S3 server on loopback, stopped when dropped.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use tempfile::TempDir;

use crate::shell;

const PASSWORD: &str = "throwaway";
const BUCKET: &str = "runtally";
/// Two roots, of which `ours` vouches for the server under the name `localhost`.
const CERTIFICATES: &str = "
    new() { openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 \"$@\" 2>&1; }
    for root in ours other; do new -subj /CN=$root -keyout $root.key -out $root.crt; done
    new -subj /CN=localhost -CA ours.crt -CAkey ours.key -keyout server.key -out server.crt \
        -addext subjectAltName=DNS:localhost -addext basicConstraints=CA:FALSE";

pub(crate) struct Services {
    postgres: Postgres,
    s3: S3,
}

impl Services {
    pub(crate) fn start() -> Result<Self> {
        Ok(Self { s3: S3::start()?, postgres: Postgres::start()? })
    }

    pub(crate) fn postgres_url(&self) -> String {
        format!("postgres://runtally:{PASSWORD}@127.0.0.1:{}/postgres", self.postgres.port)
    }

    /// Tells `command` where the services are. The dummy keys keep S3 clients from seeking real ones.
    pub(crate) fn expose<'a>(&self, command: &'a mut Command) -> &'a mut Command {
        let restart = self.postgres.control(&["restart", "--mode", "immediate"]);
        let restart = [restart.get_program()].into_iter().chain(restart.get_args());
        command
            .env("RUNTALLY_TEST_POSTGRES", self.postgres_url())
            .env("RUNTALLY_TEST_POSTGRES_RESTART", restart.collect::<Vec<_>>().join("\n".as_ref()))
            .env("RUNTALLY_TEST_POSTGRES_CERTIFICATES", self.postgres.folder.path())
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

struct Postgres {
    folder: TempDir,
    programs: PathBuf,
    /// PostgreSQL refuses to run as root.
    as_postgres_user: bool,
    port: u16,
}

impl Postgres {
    fn start() -> Result<Self> {
        // Debian keeps the server's programs off the path.
        let versions = std::fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
        let programs = versions
            .map(|version| version.path().join("bin"))
            .filter(|bin| bin.join("initdb").exists());
        let server = Self {
            folder: tempfile::tempdir()?,
            programs: programs.max().unwrap_or_default(),
            as_postgres_user: shell::output(Command::new("id").arg("-u"))?.trim() == "0",
            port: free_port()?,
        };
        std::fs::write(server.folder.path().join("password"), PASSWORD)?;
        shell::output(
            Command::new("sh").args(["-ec", CERTIFICATES]).current_dir(server.folder.path()),
        )?;
        if server.as_postgres_user {
            shell::run(Command::new("chown").args(["-R", "postgres"]).arg(server.folder.path()))?;
        }
        let settings = [
            "-D",
            "data",
            "-U",
            "runtally",
            "--pwfile",
            "password",
            "-A",
            "scram-sha-256",
            "--no-locale",
        ];
        shell::output(server.program("initdb").args(settings))
            .context("is PostgreSQL installed?")?;
        let options = format!(
            "-p {} -c listen_addresses=127.0.0.1 -c unix_socket_directories='' -c ssl=on \
             -c ssl_cert_file=../server.crt -c ssl_key_file=../server.key",
            server.port
        );
        shell::run(&mut server.control(&["start", "-o", &options]))?;
        Ok(server)
    }

    fn program(&self, name: &str) -> Command {
        let program = self.programs.join(name);
        let mut command = Command::new(if self.as_postgres_user {
            "runuser".as_ref()
        } else {
            program.as_path()
        });
        if self.as_postgres_user {
            command.args(["-u", "postgres", "--"]).arg(program);
        }
        command.current_dir(self.folder.path());
        command
    }

    fn control(&self, arguments: &[&str]) -> Command {
        let (mut command, folder) = (self.program("pg_ctl"), self.folder.path());
        command
            .args(arguments)
            .args(["--wait", "--silent", "-D"])
            .arg(folder.join("data"))
            .arg("-l")
            .arg(folder.join("log"));
        command
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        self.control(&["stop", "--mode", "immediate"]).status().ok();
    }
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
