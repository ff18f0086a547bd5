//! Runs a network in an ONNX Runtime library that the user names.

use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use anyhow::{Context, Result, anyhow, ensure};
use ort::environment::Environment;
use ort::ep::{CUDA, ExecutionProvider};
use ort::session::Session;
use ort::value::Tensor;

/// Stops Microsoft's builds of ONNX Runtime from reporting their use.
///
/// Call it first thing in the process, while there is only one thread. The library reads the
/// variable as it starts, before its own switch can be reached, and Rust has no safe way to set one.
#[allow(unsafe_code)]
pub fn disable_onnx_runtime_telemetry() {
    // SAFETY: no other thread exists yet, so none can be reading the environment.
    unsafe { std::env::set_var("ORT_DISABLE_TELEMETRY", "1") };
}

/// A network that ONNX Runtime has loaded.
pub struct OrtNetwork {
    session: Mutex<Session>,
    pub on_cuda: bool,
}

impl OrtNetwork {
    pub fn load(onnx: &[u8], library: &Path) -> Result<Self> {
        let environment = environment(library)
            .with_context(|| format!("cannot use {} as ONNX Runtime", library.display()))?;
        let open = |on_cuda: bool| -> ort::Result<Self> {
            let mut builder = Session::builder(&environment)?.with_intra_threads(1)?;
            if on_cuda {
                CUDA::default().register(&mut builder)?;
            }
            Ok(Self { session: Mutex::new(builder.commit_from_memory(onnx)?), on_cuda })
        };
        // With CUDA's libraries but no GPU, it is the session that fails and not the registration.
        let opened = match CUDA::is_available() {
            Ok(true) => open(true).or_else(|error| {
                tracing::warn!("ONNX Runtime cannot use CUDA, so it uses the CPU: {error}");
                open(false)
            }),
            _ => open(false),
        };
        opened.map_err(|error| anyhow!("ONNX Runtime refuses the network: {error}"))
    }

    pub fn run(&self, shape: [usize; 4], input: Vec<f32>) -> Result<Vec<f32>> {
        let mut session = self.session.lock().unwrap_or_else(PoisonError::into_inner);
        let run = || -> ort::Result<Option<Vec<f32>>> {
            let outputs = session.run(ort::inputs![Tensor::from_array((shape, input))?])?;
            let output = outputs.values().next();
            output.map(|output| Ok(output.try_extract_tensor::<f32>()?.1.to_vec())).transpose()
        };
        run()
            .map_err(|error| anyhow!("the network does not run: {error}"))?
            .context("the network has no output")
    }
}

/// A process can load one library, and make one environment in it.
fn environment(library: &Path) -> Result<Environment> {
    static LOADED: Mutex<Option<(PathBuf, Environment)>> = Mutex::new(None);

    // A bare name would be searched for, and might find another library than the one meant.
    let library = library.canonicalize()?;
    ensure!(library.is_file(), "it is not a file; name the shared library itself");
    let mut loaded = LOADED.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some((path, environment)) = &*loaded {
        ensure!(*path == library, "{} is already in use", path.display());
        return Ok(environment.clone());
    }
    let builder = ort::init_from(&library).map_err(|error| anyhow!("{error}"))?;
    let environment = builder.with_telemetry(false).build().map_err(|error| anyhow!("{error}"))?;
    *loaded = Some((library, environment.clone()));
    Ok(environment)
}
