//! A Tor client inside this process.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use arti_client::config::dir::FallbackDirBuilder;
use arti_client::config::pt::TransportConfigBuilder;
use arti_client::config::{CfgPath, TorClientConfigBuilder};
use arti_client::{DataStream, TorClient, TorClientConfig};
use serde::de::DeserializeOwned;
use tempfile::TempDir;
use tor_linkspec::{HasAddrs, HasRelayIds};
use tor_proto::client::stream::ClientStreamCtrl;
use tor_rtcompat::PreferredRuntime;

use super::opened::{Hop, Opened};
use crate::measure::system::{private_folder, tls_provider};
use crate::measure::tor::{Contact, Directory};
use crate::measure::{interrupt, namespace};

#[derive(Clone)]
pub struct Arti {
    client: Arc<TorClient<PreferredRuntime>>,
    folder: Arc<TempDir>,
}

impl Arti {
    /// Returns once it has bootstrapped through the bridge, with `program` as its transport.
    pub fn start(
        directory: &Directory,
        bridge_line: &str,
        program: &Path,
        arguments: &[String],
        patience: Duration,
    ) -> Result<Self> {
        let folder = private_folder("arti")?;
        let mut config = settings(directory, folder.path())?;
        config.bridges().bridges().push(bridge_line.parse().context("arti refuses the line")?);
        let mut transport = TransportConfigBuilder::default();
        transport.protocols(vec!["atamaraw".parse()?]).run_on_startup(true);
        transport.path(CfgPath::new_literal(program)).arguments(arguments.to_vec());
        config.bridges().transports().push(transport);
        let config = config.build()?;
        if let Directory::Private(_) = directory {
            check_local(&config)?;
            namespace::check()?;
        }

        // Only the first client installs it.
        let _ = tls_provider().install_default();
        let client = interrupt::block_on(async {
            let client = tokio::time::timeout(patience, TorClient::create_bootstrapped(config));
            Ok(client.await.context("arti did not bootstrap in time")??)
        })?;
        Ok(Self { client, folder: Arc::new(folder) })
    }

    pub fn isolated(&self) -> Self {
        Self { client: self.client.isolated_client(), folder: self.folder.clone() }
    }

    pub async fn open(&self, host: &str, port: u16) -> Result<Opened> {
        let stream = self.client.connect((host, port)).await.context("cannot connect")?;
        Ok(Opened { circuit: circuit(&stream), stream: Box::new(stream) })
    }
}

fn circuit(stream: &DataStream) -> Option<Vec<Hop>> {
    let paths = stream.client_stream_ctrl()?.tunnel()?.all_paths();
    let relays = paths.first()?.iter().filter_map(|hop| hop.as_chan_target());
    let hops = relays.enumerate().map(|(index, relay)| Hop {
        fingerprint: relay.rsa_identity().filter(|_| index > 0).map(|id| id.as_hex_upper()),
        address: relay.addrs().next().filter(|_| index > 0),
    });
    Some(hops.collect())
}

fn settings(directory: &Directory, folder: &Path) -> Result<TorClientConfigBuilder> {
    let mut config =
        TorClientConfigBuilder::from_directories(folder.join("state"), folder.join("cache"));
    // The folder is new and ours, whoever seems to own those above it in a user namespace.
    config.storage().permissions().dangerously_trust_everyone();
    if let Directory::Private(authority) = directory {
        join_private(&mut config, authority)?;
    }
    Ok(config)
}

fn join_private(config: &mut TorClientConfigBuilder, authority: &Contact) -> Result<()> {
    let mut fallback = FallbackDirBuilder::default();
    fallback.rsa_identity(identity(&authority.rsa_identity)?);
    fallback.ed_identity(identity(&authority.ed25519_identity)?);
    fallback.orports().push(authority.orport);
    config.tor_network().set_fallback_caches(vec![fallback]);
    let authorities = config.tor_network().authorities();
    authorities.set_v3idents(vec![identity(&authority.v3_identity)?]);
    authorities.set_uploads(vec![vec![authority.dirport]]);
    authorities.set_downloads(vec![vec![authority.dirport]]);
    authorities.set_votes(vec![vec![authority.dirport]]);
    // Longer than an address, so that relays on one host may share a circuit.
    config.path_rules().ipv4_subnet_family_prefix(33);
    Ok(())
}

/// Through serde, since arti does not export these types.
fn identity<T: DeserializeOwned>(text: &str) -> Result<T> {
    serde_json::from_value(text.into()).context("the authority's identity is malformed")
}

/// Reads the finished configuration, since any list that was left unset is the public network's.
fn check_local(config: &TorClientConfig) -> Result<()> {
    let network = config.dir_mgr_config()?.network;
    let authorities = network.authorities();
    let lists = [authorities.uploads(), authorities.downloads(), authorities.votes()];
    let fallbacks = network.fallback_caches().iter().flat_map(|fallback| fallback.addrs());
    let mut addresses = lists.into_iter().flatten().flatten().copied().chain(fallbacks);
    ensure!(
        addresses.all(|address| address.ip().is_loopback()) && authorities.v3idents().len() == 1,
        "arti's configuration names an authority or a fallback that is not the private network's"
    );
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// It only builds configurations; no client starts.
    #[test]
    fn a_list_that_is_left_at_artis_default_is_not_local() {
        let port = "127.0.0.1:9".parse().unwrap();
        let private = Directory::Private(Contact {
            orport: port,
            dirport: port,
            v3_identity: "0F".repeat(20),
            rsa_identity: "0F".repeat(20),
            ed25519_identity: "A".repeat(43),
        });
        let is_local = |directory: &Directory, change: fn(&mut TorClientConfigBuilder)| {
            let mut config = settings(directory, Path::new("/nowhere")).unwrap();
            change(&mut config);
            check_local(&config.build().unwrap()).is_ok()
        };
        assert!(is_local(&private, |_| {}));
        assert!(!is_local(&Directory::Public, |_| {}));
        assert!(!is_local(&private, |c| *c.tor_network().authorities().opt_votes_mut() = None));
        assert!(!is_local(&private, |c| *c.tor_network().authorities().opt_v3idents_mut() = None));
    }
}
