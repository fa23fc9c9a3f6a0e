use std::fmt;

use ed25519_dalek::pkcs8::spki::der::pem::LineEnding;
use ed25519_dalek::pkcs8::{
    DecodePrivateKey, DecodePublicKey, EncodePrivateKey, EncodePublicKey, KeypairBytes,
};
use ed25519_dalek::{Signature, Signer, SigningKey, VerifyingKey};
use runtally_canon::Digest;

use crate::{Error, Result};

/// An Ed25519 key that signs bundles. It is wiped when dropped, and `Debug` does not show it.
#[derive(Clone)]
pub struct PrivateKey(SigningKey);

/// An Ed25519 key that checks signatures.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct PublicKey(VerifyingKey);

impl PrivateKey {
    /// A new key, from the system's randomness.
    pub fn generate() -> Result<Self> {
        let mut secret = [0; 32];
        getrandom::fill(&mut secret).map_err(|error| {
            let message = format!("the system gave no randomness: {error}");
            runtally_store::Error::new(runtally_store::ErrorKind::Failed, message)
        })?;
        Ok(Self(SigningKey::from_bytes(&secret)))
    }

    /// Reads unencrypted PKCS #8, as `openssl genpkey -algorithm ed25519` writes it.
    pub fn from_pem(text: &str) -> Result<Self> {
        let key = SigningKey::from_pkcs8_pem(&tidied(text));
        key.map(Self).map_err(|_| invalid("an unencrypted Ed25519 private key"))
    }

    /// The key as PKCS #8. The text is the secret itself.
    pub fn to_pem(&self) -> Result<String> {
        // With the public half it would be version 2, which OpenSSL does not read.
        let pair = KeypairBytes { secret_key: self.0.to_bytes(), public_key: None };
        let pem = pair.to_pkcs8_pem(LineEnding::LF);
        pem.map(|pem| pem.as_str().into()).map_err(|_| invalid("a key that can be written"))
    }

    /// Its public half.
    pub fn public_key(&self) -> PublicKey {
        PublicKey(self.0.verifying_key())
    }

    pub(super) fn sign(&self, message: &[u8]) -> [u8; 64] {
        self.0.sign(message).to_bytes()
    }
}

impl fmt::Debug for PrivateKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PrivateKey({})", self.public_key().id())
    }
}

impl PublicKey {
    /// Reads a `PUBLIC KEY` block, as `openssl pkey -pubout` writes it.
    pub fn from_pem(text: &str) -> Result<Self> {
        let key = VerifyingKey::from_public_key_pem(&tidied(text));
        key.map(Self).map_err(|_| invalid("an Ed25519 public key"))
    }

    /// The key as a `PUBLIC KEY` block.
    pub fn to_pem(&self) -> Result<String> {
        self.0.to_public_key_pem(LineEnding::LF).map_err(|_| invalid("a key that can be written"))
    }

    /// The `keyid` of its signatures, derived as securesystemslib does, which looks keys up by it.
    pub fn id(&self) -> Digest {
        let public = Digest::from_array(self.0.to_bytes());
        let key = format!(
            r#"{{"keytype":"ed25519","keyval":{{"public":"{public}"}},"scheme":"ed25519"}}"#
        );
        Digest::of_bytes(key.as_bytes())
    }

    pub(super) fn signed(&self, message: &[u8], signature: &[u8]) -> bool {
        Signature::from_slice(signature).is_ok_and(|it| self.0.verify_strict(message, &it).is_ok())
    }
}

/// Without the blank lines and indentation that pasting adds.
fn tidied(pem: &str) -> String {
    pem.lines()
        .map(str::trim)
        .filter(|line| !line.is_empty())
        .flat_map(|line| [line, "\n"])
        .collect()
}

/// The parser's own message is left out, in case it quotes a secret.
fn invalid(what: &str) -> Error {
    Error::invalid(format!("this is not {what} in PEM form"))
}
