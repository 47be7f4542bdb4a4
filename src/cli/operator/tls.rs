//! The HTTP server's certificate, which can be replaced while it serves.

use std::path::Path;
use std::sync::{Arc, PoisonError, RwLock};

use rustls::ServerConfig;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;

use crate::cli::config::HttpSettings;
use crate::cli::exit::{Exit, Result};
use crate::cli::files;
use crate::cli::kind::Kind;

#[allow(deprecated, reason = "ring lacks post-quantum key exchange, but builds anywhere")]
pub fn tls_provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

/// What each new connection is shown.
pub struct Certificate(RwLock<Arc<CertifiedKey>>);

/// The configured certificate with its key, checked to be a pair.
pub fn read(http: &HttpSettings) -> Result<Option<CertifiedKey>> {
    match (&http.tls_cert_file, &http.tls_key_file) {
        (Some(certificate), Some(key)) => read_pair(certificate, key).map(Some),
        (None, None) => Ok(None),
        _ => Err(Exit::Input.because("http.tls_cert_file and http.tls_key_file go together")),
    }
}

fn read_pair(certificate_file: &Path, key_file: &Path) -> Result<CertifiedKey> {
    let chain =
        CertificateDer::pem_slice_iter(files::read_as(certificate_file, Kind::Pem)?.as_bytes())
            .collect::<std::result::Result<_, _>>();
    let chain = chain.map_err(Exit::Input.about(certificate_file.display()))?;
    let key = PrivateKeyDer::from_pem_slice(files::read_as(key_file, Kind::Pem)?.as_bytes())
        .map_err(Exit::Input.about(key_file.display()))?;
    CertifiedKey::from_der(chain, key, &tls_provider())
        .map_err(Exit::Input.about("the TLS certificate and key"))
}

impl Certificate {
    pub fn new(pair: CertifiedKey) -> Arc<Self> {
        Arc::new(Self(RwLock::new(Arc::new(pair))))
    }

    pub fn replace(&self, pair: CertifiedKey) {
        *self.0.write().unwrap_or_else(PoisonError::into_inner) = Arc::new(pair);
    }

    pub fn server_config(self: Arc<Self>) -> Result<ServerConfig> {
        Ok(ServerConfig::builder_with_provider(tls_provider())
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_cert_resolver(self))
    }
}

impl ResolvesServerCert for Certificate {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        Some(Arc::clone(&self.0.read().unwrap_or_else(PoisonError::into_inner)))
    }
}

/// rustls asks for this. It shows nothing of the key.
impl std::fmt::Debug for Certificate {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Certificate").finish_non_exhaustive()
    }
}
