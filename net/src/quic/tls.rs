//! Mutual TLS 1.3 in which each side shows its bare identity key (RFC 7250). There is no
//! certificate to parse, expire or trust: a key is either the one expected or it is refused.

use std::any::Any;
use std::sync::Arc;
use std::{fmt, io};

use ed25519_dalek::{Signature, Signer as _, VerifyingKey};
use quinn::crypto::rustls::{QuicClientConfig, QuicServerConfig};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{AlwaysResolvesClientRawPublicKeys, Resumption};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::server::{AlwaysResolvesServerRawPublicKeys, NoServerSessionStorage};
use rustls::sign::{CertifiedKey, Signer, SigningKey};
use rustls::version::TLS13;
use rustls::{
    CertificateError, DigitallySignedStruct, DistinguishedName, Error, SignatureAlgorithm,
    SignatureScheme,
};

use super::ALPN;
use crate::PeerId;
use crate::stream::Door;

/// What precedes an Ed25519 key in a DER `SubjectPublicKeyInfo` (RFC 8410).
const KEY_PREFIX: &[u8] = b"\x30\x2a\x30\x05\x06\x03\x2b\x65\x70\x03\x21\x00";

#[allow(deprecated, reason = "ring lacks post-quantum key exchange, but builds anywhere")]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

/// This member's secret key. It is zeroised when the last clone is dropped.
#[derive(Clone)]
pub(super) struct Identity {
    pub(super) id: PeerId,
    secret: Arc<ed25519_dalek::SigningKey>,
}

impl Identity {
    pub(super) fn from_seed(seed: &[u8; 32]) -> Self {
        let secret = Arc::new(ed25519_dalek::SigningKey::from_bytes(seed));
        Self { id: PeerId::from_bytes(secret.verifying_key().to_bytes()), secret }
    }

    /// TLS for dialling `peer`, and nobody else.
    pub(super) fn client(&self, peer: PeerId) -> io::Result<Arc<QuicClientConfig>> {
        let mut tls = rustls::ClientConfig::builder_with_provider(provider())
            .with_protocol_versions(&[&TLS13])
            .map_err(io::Error::other)?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(Pinned::One(peer)))
            .with_client_cert_resolver(Arc::new(AlwaysResolvesClientRawPublicKeys::new(
                self.key(),
            )));
        tls.alpn_protocols = vec![ALPN.into()];
        tls.enable_sni = false;
        tls.resumption = Resumption::disabled();
        QuicClientConfig::try_from(tls).map(Arc::new).map_err(io::Error::other)
    }

    /// TLS for answering whom the door knows at the time. With no resumption there is no 0-RTT.
    pub(super) fn server(&self, door: Door) -> io::Result<Arc<QuicServerConfig>> {
        let mut tls = rustls::ServerConfig::builder_with_provider(provider())
            .with_protocol_versions(&[&TLS13])
            .map_err(io::Error::other)?
            .with_client_cert_verifier(Arc::new(Pinned::Peers(door)))
            .with_cert_resolver(Arc::new(AlwaysResolvesServerRawPublicKeys::new(self.key())));
        tls.alpn_protocols = vec![ALPN.into()];
        tls.session_storage = Arc::new(NoServerSessionStorage {});
        tls.send_tls13_tickets = 0;
        QuicServerConfig::try_from(tls).map(Arc::new).map_err(io::Error::other)
    }

    fn key(&self) -> Arc<CertifiedKey> {
        let public = [KEY_PREFIX, self.id.as_bytes()].concat();
        Arc::new(CertifiedKey::new(vec![public.into()], Arc::new(self.clone())))
    }
}

/// rustls demands this of a signer. It shows the public key alone.
impl fmt::Debug for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.id.fmt(f)
    }
}

impl SigningKey for Identity {
    fn choose_scheme(&self, offered: &[SignatureScheme]) -> Option<Box<dyn Signer>> {
        offered.contains(&SignatureScheme::ED25519).then(|| Box::new(self.clone()) as _)
    }

    fn algorithm(&self) -> SignatureAlgorithm {
        SignatureAlgorithm::ED25519
    }
}

impl Signer for Identity {
    fn sign(&self, message: &[u8]) -> Result<Vec<u8>, Error> {
        Ok(self.secret.sign(message).to_vec())
    }

    fn scheme(&self) -> SignatureScheme {
        SignatureScheme::ED25519
    }
}

/// The key in what quinn reports as a peer's identity.
pub(super) fn peer_id(identity: Box<dyn Any>) -> Option<PeerId> {
    decode(identity.downcast::<Vec<CertificateDer<'static>>>().ok()?.first()?).ok()
}

fn decode(der: &[u8]) -> Result<PeerId, CertificateError> {
    let key = der.strip_prefix(KEY_PREFIX).and_then(|key| key.try_into().ok());
    key.map(PeerId::from_bytes).ok_or(CertificateError::BadEncoding)
}

/// Accepts these keys only.
#[derive(Debug)]
enum Pinned {
    One(PeerId),
    Peers(Door),
}

impl Pinned {
    fn check(&self, der: &[u8]) -> Result<PeerId, Error> {
        let id = decode(der)?;
        // This error reaches the other side as the alert `access_denied`.
        let refusal = CertificateError::ApplicationVerificationFailure;
        let is_expected = match self {
            Self::One(peer) => *peer == id,
            Self::Peers(door) => door.knows(id),
        };
        is_expected.then_some(id).ok_or(refusal.into())
    }

    fn check_signature(
        &self,
        message: &[u8],
        der: &[u8],
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let valid = VerifyingKey::from_bytes(self.check(der)?.as_bytes()).and_then(|key| {
            key.verify_strict(message, &Signature::from_slice(signed.signature())?)
        });
        if signed.scheme != SignatureScheme::ED25519 || valid.is_err() {
            return Err(CertificateError::BadSignature.into());
        }
        Ok(HandshakeSignatureValid::assertion())
    }
}

/// The methods that rustls's two verifier traits have in common.
macro_rules! signature_methods {
    () => {
        fn verify_tls12_signature(
            &self,
            _: &[u8],
            _: &CertificateDer<'_>,
            _: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            Err(rustls::PeerIncompatible::Tls13RequiredForQuic.into())
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            key: &CertificateDer<'_>,
            signed: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            self.check_signature(message, key, signed)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            vec![SignatureScheme::ED25519]
        }

        fn requires_raw_public_keys(&self) -> bool {
            true
        }
    };
}

impl ServerCertVerifier for Pinned {
    fn verify_server_cert(
        &self,
        key: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        self.check(key).map(|_| ServerCertVerified::assertion())
    }

    signature_methods!();
}

impl ClientCertVerifier for Pinned {
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        key: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        self.check(key).map(|_| ClientCertVerified::assertion())
    }

    signature_methods!();
}
