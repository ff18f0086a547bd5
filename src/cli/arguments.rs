//! Options that several commands share.

use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow};
use atamaraw_profile::classify::Engine;
use atamaraw_profile::size::parse_size;
use atamaraw_profile::{Loaded, Profile};
use atamaraw_transport::pt;
use clap::Args;

#[derive(Args)]
#[command(about = None, long_about = None)]
pub struct ProfileArguments {
    /// A built-in profile (see `inspect`), `tamaraw-OUT-IN-L[@SLOT]`, or a profile's folder
    /// [default: web, but adaptive to read or record traces]
    #[arg(long, value_name = "P")]
    profile: Option<String>,

    /// Run the profile's network on this ONNX Runtime library, for example for CUDA [default: the built-in engine]
    #[arg(long, value_name = "PATH")]
    onnx_runtime: Option<PathBuf>,

    #[command(flatten)]
    limit: ProfileLimit,
}

#[derive(Args, Clone, Copy)]
#[command(about = None, long_about = None)]
pub struct ProfileLimit {
    /// The largest profile, in bytes or with K, M or G
    #[arg(long, value_name = "SIZE", default_value = MAX_PROFILE_SIZE, value_parser = parse_size)]
    pub max_profile_size: u64,
}

impl ProfileArguments {
    pub fn name(&self) -> &str {
        self.profile.as_deref().unwrap_or("web")
    }

    /// Makes the paper's defence the default, as it is for traces.
    #[cfg(feature = "research")]
    pub fn default_to_adaptive(&mut self) {
        self.profile.get_or_insert_with(|| "adaptive".into());
    }

    #[cfg(feature = "research")]
    pub fn with_name(&self, profile: &str) -> Self {
        Self {
            profile: Some(profile.into()),
            onnx_runtime: self.onnx_runtime.clone(),
            limit: self.limit,
        }
    }

    pub fn load(&self) -> Result<Loaded> {
        let engine = self.onnx_runtime.clone().map_or(Engine::BuiltIn, Engine::OnnxRuntime);
        let load = || Profile::load(self.name(), self.limit.max_profile_size)?.start(&engine);
        if pt::is_managed() {
            return load();
        }
        // Without tor's log, the engine's warnings would go unseen.
        let log = tracing_subscriber::fmt().without_time().with_target(false);
        let log = log.with_max_level(tracing::Level::WARN).with_writer(io::stderr).finish();
        tracing::subscriber::with_default(log, load)
    }

    /// The same, or `None` for `--profile none`.
    #[cfg(feature = "research")]
    pub fn load_unless_none(&self) -> Result<Option<Loaded>> {
        (self.name() != atamaraw_profile::NO_DEFENCE).then(|| self.load()).transpose()
    }

    /// These options again, for a process that starts in another folder.
    pub fn words(&self) -> Result<Vec<String>> {
        let whole = |path: &Path| {
            let whole = std::path::absolute(path)?.into_os_string().into_string();
            whole.map_err(|path| anyhow!("{path:?} is not Unicode"))
        };
        let (name, folder) = (self.name(), Path::new(self.name()));
        let is_folder = Profile::names_a_folder(name);
        let mut words =
            vec!["--profile".into(), if is_folder { whole(folder)? } else { name.to_owned() }];
        if let Some(library) = &self.onnx_runtime {
            words.extend(["--onnx-runtime".into(), whole(library)?]);
        }
        let limit = self.limit.max_profile_size;
        if Ok(limit) != parse_size(MAX_PROFILE_SIZE) {
            words.extend(["--max-profile-size".into(), limit.to_string()]);
        }
        Ok(words)
    }
}

const MAX_PROFILE_SIZE: &str = "512M";
