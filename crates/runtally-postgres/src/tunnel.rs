//! TLS that the driver cannot do: with only the given roots, or to a certificate of version 1.
//!
//! The driver always adds the system's roots to those that it is given, and takes no other stream.
//! So it connects to a socket in a private folder, and each connection is carried on from there.

use std::fs::Permissions;
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::sync::Arc;

use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme,
};
use tempfile::TempDir;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpStream, UnixListener, UnixStream};
use tokio::task::JoinSet;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;

use crate::security::Pinned;

/// The protocol's `SSLRequest`.
const ASK_FOR_TLS: [u8; 8] = [0, 0, 0, 8, 0x04, 0xd2, 0x16, 0x2f];
/// The SQLSTATE for a server that cannot be reached now, and for one that is not to be trusted.
const UNREACHABLE: &str = "08001";
const UNTRUSTED: &str = "28000";
const BUFFER_BYTES: usize = 64 << 10;

type Failure = Box<dyn std::error::Error + Send + Sync>;

/// It takes connections until it is dropped.
#[derive(Debug)]
pub(crate) struct Tunnel {
    folder: TempDir,
    _accepting: JoinSet<()>,
}

#[derive(Clone)]
struct Server {
    address: (String, u16),
    name: ServerName<'static>,
    tls: TlsConnector,
}

impl Tunnel {
    pub(crate) async fn open(host: &str, port: u16, mut pinned: Pinned) -> Result<Self, Failure> {
        let host = host.trim_matches(['[', ']']).to_owned();
        let address = (pinned.address.take().unwrap_or_else(|| host.clone()), port);
        let prepare = move || {
            let mut private = tempfile::Builder::new();
            private.prefix("runtally-").permissions(Permissions::from_mode(0o700));
            Ok::<_, Failure>((configuration(&pinned)?, private.tempdir()?))
        };
        let (configuration, folder) = tokio::task::spawn_blocking(prepare).await??;
        let server =
            Server { address, name: host.try_into()?, tls: Arc::new(configuration).into() };
        let listener = UnixListener::bind(folder.path().join(format!(".s.PGSQL.{port}")))?;

        let mut accepting = JoinSet::new();
        accepting.spawn(async move {
            loop {
                match listener.accept().await {
                    Ok((driver, _)) => drop(tokio::spawn(server.clone().carry(driver))),
                    Err(_) => tokio::time::sleep(std::time::Duration::from_millis(100)).await,
                }
            }
        });
        Ok(Self { folder, _accepting: accepting })
    }

    /// The folder of the socket, which is how the driver takes one.
    pub(crate) fn folder(&self) -> &Path {
        self.folder.path()
    }
}

impl Server {
    async fn carry(self, mut driver: UnixStream) -> io::Result<()> {
        let error = match self.connect().await {
            Ok(mut server) => {
                let copy = tokio::io::copy_bidirectional_with_sizes(
                    &mut driver,
                    &mut server,
                    BUFFER_BYTES,
                    BUFFER_BYTES,
                );
                return copy.await.map(drop);
            }
            Err(error) => error,
        };
        // As an `ErrorResponse`, the cause reaches whoever wanted the connection.
        let code = if error.kind() == io::ErrorKind::InvalidData { UNTRUSTED } else { UNREACHABLE };
        let fields = format!("SFATAL\0VFATAL\0C{code}\0M{error}\0\0");
        let len = u32::try_from(fields.len() + 4).map_err(io::Error::other)?;
        driver.write_all(&[b"E", &len.to_be_bytes()[..], fields.as_bytes()].concat()).await?;
        tokio::io::copy(&mut driver, &mut tokio::io::sink()).await.map(drop)
    }

    async fn connect(self) -> io::Result<TlsStream<TcpStream>> {
        let mut stream = TcpStream::connect(self.address).await?;
        stream.set_nodelay(true)?;
        stream.write_all(&ASK_FOR_TLS).await?;
        if stream.read_u8().await? != b'S' {
            return Err(io::Error::new(
                io::ErrorKind::InvalidData,
                "the server does not offer TLS",
            ));
        }
        self.tls.connect(self.name, stream).await
    }
}

fn configuration(pinned: &Pinned) -> Result<ClientConfig, Failure> {
    let unreadable = |file: &Path, why| format!("cannot read {}: {why}", file.display());
    let certificates = |file: &Path| {
        let all =
            CertificateDer::pem_file_iter(file).and_then(Iterator::collect::<Result<Vec<_>, _>>);
        all.map_err(|why| unreadable(file, why))
    };
    let (provider, mut roots) =
        (Arc::new(rustls::crypto::aws_lc_rs::default_provider()), RootCertStore::empty());
    let verifier: Arc<dyn ServerCertVerifier> = if let Some(file) = &pinned.roots {
        if roots.add_parsable_certificates(certificates(file)?).0 == 0 {
            return Err(format!("{} holds no certificate", file.display()).into());
        }
        let strict =
            WebPkiServerVerifier::builder_with_provider(roots.into(), Arc::clone(&provider))
                .build()?;
        if pinned.checks_the_name { strict } else { Arc::new(AnyName(strict)) }
    } else {
        Arc::new(Anyone(provider.signature_verification_algorithms.supported_schemes()))
    };
    let builder =
        ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions()?;
    let builder = builder.dangerous().with_custom_certificate_verifier(verifier);
    Ok(match &pinned.identity {
        Some((chain, key)) => {
            let key = PrivateKeyDer::from_pem_file(key).map_err(|why| unreadable(key, why))?;
            builder.with_client_auth_cert(certificates(chain)?, key)?
        }
        None => builder.with_no_client_auth(),
    })
}

/// For `verify-ca`, where the roots must vouch for the certificate but it may have any name.
#[derive(Debug)]
struct AnyName(Arc<WebPkiServerVerifier>);

impl ServerCertVerifier for AnyName {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        // The name is the last thing that is checked.
        match self.0.verify_server_cert(certificate, intermediates, name, ocsp, now) {
            Err(rustls::Error::InvalidCertificate(
                CertificateError::NotValidForName | CertificateError::NotValidForNameContext { .. },
            )) => Ok(ServerCertVerified::assertion()),
            verdict => verdict,
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.0.verify_tls12_signature(message, certificate, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.0.verify_tls13_signature(message, certificate, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_verify_schemes()
    }
}

/// For `prefer` and `require` without roots, which encrypt and do not ask who the server is. Since
/// any certificate is taken, a signature by its key would prove nothing.
#[derive(Debug)]
struct Anyone(Vec<SignatureScheme>);

impl ServerCertVerifier for Anyone {
    fn verify_server_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        _: &[u8],
        _: &CertificateDer<'_>,
        _: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        Ok(HandshakeSignatureValid::assertion())
    }

    fn verify_tls13_signature(
        &self,
        _: &[u8],
        _: &CertificateDer<'_>,
        _: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        Ok(HandshakeSignatureValid::assertion())
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.clone()
    }
}
