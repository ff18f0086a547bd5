//! Which certificate authorities a load trusts.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use atamaraw_profile::files::read_limited;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore};

use crate::measure::system::tls_provider;

/// Those of the system or the browser, and these.
#[derive(Clone, Default)]
pub struct Trust {
    pub extra: Vec<CertificateDer<'static>>,
}

impl Trust {
    /// Also trusts the certificates in a PEM file.
    pub fn add_file(&mut self, path: &Path) -> Result<()> {
        let text = read_limited(path, 10_000_000)?;
        let read = || {
            let found = CertificateDer::pem_slice_iter(&text).collect::<Result<Vec<_>, _>>()?;
            ensure!(!found.is_empty(), "it holds no PEM certificate");
            found.iter().try_for_each(|root| RootCertStore::empty().add(root.clone()))?;
            Ok(found)
        };
        self.extra.extend(read().with_context(|| format!("cannot use {}", path.display()))?);
        Ok(())
    }

    pub(super) fn client(&self) -> Result<Arc<ClientConfig>> {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        roots.add_parsable_certificates(self.extra.iter().cloned());
        let mut config = ClientConfig::builder_with_provider(tls_provider().into())
            .with_safe_default_protocol_versions()?
            .with_root_certificates(roots)
            .with_no_client_auth();
        // A resumed session would be quicker than the first, and would link the loads.
        config.resumption = rustls::client::Resumption::disabled();
        Ok(Arc::new(config))
    }
}
