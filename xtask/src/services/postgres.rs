//! Throwaway PostgreSQL servers, and `PgBouncer` in front of them.

use std::ffi::OsString;
use std::net::TcpStream;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use tempfile::TempDir;

use super::free_port;
use crate::shell;

const PASSWORD: &str = "throwaway";
/// Two roots, of which `ours` vouches for the server under the name `localhost`.
const CERTIFICATES: &str = "
    new() { openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 \"$@\" 2>&1; }
    for root in ours other; do new -subj /CN=$root -keyout $root.key -out $root.crt; done
    new -subj /CN=localhost -CA ours.crt -CAkey ours.key -keyout server.key -out server.crt \
        -addext subjectAltName=DNS:localhost -addext basicConstraints=CA:FALSE";
/// Without extensions, `openssl x509` makes a certificate of version 1.
const OLD_CERTIFICATE: &str = "
    openssl req -new -newkey rsa:2048 -nodes -subj /CN=old -keyout server.key -out server.csr 2>&1
    version=$(openssl x509 -help 2>&1 | grep -o -- -x509v1 || true)
    openssl x509 -req $version -in server.csr -signkey server.key -days 2 -out server.crt 2>&1";

pub(super) struct Postgres {
    folder: TempDir,
    programs: PathBuf,
    /// PostgreSQL refuses to run as root.
    as_postgres_user: bool,
    pub(super) port: u16,
}

impl Postgres {
    pub(super) fn start() -> Result<Self> {
        Self::with_certificates(CERTIFICATES)?.initialize()?.listen("")
    }

    /// A primary, and the standby that each of its commits waits for. Their certificates are of version 1.
    pub(super) fn start_a_pair() -> Result<[Self; 2]> {
        let primary = Self::with_certificates(OLD_CERTIFICATE)?.initialize()?;
        let primary = primary.listen("-c synchronous_standby_names='*'")?;
        let (standby, source) =
            (Self::with_certificates(OLD_CERTIFICATE)?, url_of(&[primary.port]));
        let backup = ["-D", "data", "--write-recovery-conf", "--checkpoint", "fast", "-d", &source];
        shell::output(standby.program("pg_basebackup").args(backup))?;
        Ok([primary, standby.listen("")?])
    }

    pub(super) fn folder(&self) -> &Path {
        self.folder.path()
    }

    /// The `pg_ctl` command with these `arguments`, a word to a line, for a test to run.
    pub(super) fn command_line(&self, arguments: &[&str]) -> OsString {
        let command = self.control(arguments);
        let words: Vec<_> = [command.get_program()].into_iter().chain(command.get_args()).collect();
        words.join("\n".as_ref())
    }

    fn with_certificates(script: &str) -> Result<Self> {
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
        shell::output(Command::new("sh").args(["-ec", script]).current_dir(server.folder.path()))?;
        if server.as_postgres_user {
            shell::run(Command::new("chown").args(["-R", "postgres"]).arg(server.folder.path()))?;
        }
        Ok(server)
    }

    fn initialize(self) -> Result<Self> {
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
        shell::output(self.program("initdb").args(settings)).context("is PostgreSQL installed?")?;
        Ok(self)
    }

    fn listen(self, settings: &str) -> Result<Self> {
        let options = format!(
            "-p {} -c listen_addresses=127.0.0.1 -c unix_socket_directories='' -c ssl=on \
             -c ssl_cert_file=../server.crt -c ssl_key_file=../server.key {settings}",
            self.port
        );
        shell::run(&mut self.control(&["start", "-o", &options])).map(|()| self)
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
        self.control(&["stop", "--mode", "immediate"]).stderr(Stdio::null()).status().ok();
    }
}

/// `PgBouncer` in transaction mode.
pub(super) struct Pooler {
    process: Child,
    pub(super) port: u16,
}

impl Pooler {
    pub(super) fn before(server: &Postgres) -> Result<Self> {
        let (folder, port) = (server.folder(), free_port()?);
        let user = if server.as_postgres_user { "user = postgres" } else { "" };
        let settings = format!(
            "[databases]\n* = host=127.0.0.1 port={}\n[pgbouncer]\n{user}\n\
             listen_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n\
             auth_type = scram-sha-256\nauth_file = users\npool_mode = transaction\n\
             default_pool_size = 3\nquery_wait_timeout = 10\nserver_idle_timeout = 5\n",
            server.port
        );
        std::fs::write(folder.join("pgbouncer.ini"), settings)?;
        std::fs::write(folder.join("users"), format!("\"runtally\" \"{PASSWORD}\"\n"))?;
        // Debian keeps it off a user's path.
        let program = Some(Path::new("/usr/sbin/pgbouncer")).filter(|it| it.exists());
        let mut command = Command::new(program.unwrap_or("pgbouncer".as_ref()));
        command.arg("pgbouncer.ini").current_dir(folder).stderr(Stdio::null());
        let pooler = Self { process: command.spawn().context("is PgBouncer installed?")?, port };
        for _ in 0..100 {
            if TcpStream::connect(("127.0.0.1", port)).is_ok() {
                return Ok(pooler);
            }
            std::thread::sleep(Duration::from_millis(100));
        }
        bail!("PgBouncer did not start")
    }
}

impl Drop for Pooler {
    fn drop(&mut self) {
        self.process.kill().and_then(|()| self.process.wait()).ok();
    }
}

/// The start of a URL for the servers at `ports`, up to the database.
pub(super) fn url_of(ports: &[u16]) -> String {
    let hosts: Vec<_> = ports.iter().map(|port| format!("127.0.0.1:{port}")).collect();
    format!("postgres://runtally:{PASSWORD}@{}", hosts.join(","))
}
