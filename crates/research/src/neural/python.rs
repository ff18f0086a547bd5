//! Finds a Python that has PyTorch, and carries the code that it runs.

use std::path::{self, Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fmt, fs};

use anyhow::{Context, Result, bail, ensure};
use serde::Deserialize;

use super::Device;

#[derive(Debug)]
pub struct Python {
    pub program: PathBuf,
    torch: Torch,
}

#[derive(Debug, Deserialize)]
struct Torch {
    version: String,
    cuda_built: bool,
    gpus: u32,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Probe {
    Torch(Torch),
    Lacks(String),
}

impl Python {
    pub fn find(named: Option<&Path>) -> Result<Self> {
        let code = tempfile::tempdir().context("cannot create a temporary folder")?;
        unpack(code.path())?;
        let mut refusals = String::new();
        for program in candidates(named) {
            // Jobs run in another folder. Links are kept, since a venv is found through one.
            let is_bare_name = program.components().count() == 1;
            let program = if is_bare_name { program } else { path::absolute(program)? };
            match probe(&program, code.path()) {
                Ok(torch) => return Ok(Self { program, torch }),
                Err(error) => refusals += &format!("  {}: {error:#}\n", program.display()),
            }
        }
        bail!("training needs a Python with PyTorch and onnx, and found none:\n{refusals}{INSTALL}")
    }

    /// PyTorch's name for the device.
    pub fn resolve(&self, device: Device) -> Result<String> {
        let gpus = self.torch.gpus;
        let index = match device {
            Device::Cpu => return Ok("cpu".into()),
            Device::Auto if gpus == 0 => return Ok("cpu".into()),
            Device::Auto => 0,
            Device::Cuda(index) => index,
        };
        ensure!(
            self.torch.cuda_built,
            "--device cuda: {self} was built without CUDA; install a CUDA build \
             (https://pytorch.org/get-started/locally/), or use --device cpu"
        );
        ensure!(
            gpus > 0,
            "--device cuda: {self} finds no usable GPU; check the NVIDIA driver with nvidia-smi \
             and CUDA_VISIBLE_DEVICES, or use --device cpu"
        );
        ensure!(index < gpus, "--device cuda:{index}: the last GPU is cuda:{}", gpus - 1);
        Ok(format!("cuda:{index}"))
    }
}

impl fmt::Display for Python {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PyTorch {} in {}", self.torch.version, self.program.display())
    }
}

/// A Python that the user names is the only one tried.
fn candidates(named: Option<&Path>) -> Vec<PathBuf> {
    let variable = |name| env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    if let Some(named) = named.map(Path::to_owned).or_else(|| variable("ATAMARAW_PYTHON")) {
        return vec![named];
    }
    let [in_venv, in_conda] =
        if cfg!(windows) { ["Scripts/python.exe", "python.exe"] } else { ["bin/python"; 2] };
    let venv = variable("VIRTUAL_ENV").map(|root| root.join(in_venv));
    let conda = variable("CONDA_PREFIX").map(|root| root.join(in_conda));
    venv.into_iter().chain(conda).chain(["python3".into(), "python".into()]).collect()
}

fn probe(program: &Path, code: &Path) -> Result<Torch> {
    let output = command(program, &code.join("probe.py"))
        .stdin(Stdio::null())
        .output()
        .context("cannot run it")?;
    let stdout = String::from_utf8_lossy(&output.stdout);
    match serde_json::from_str(stdout.lines().last().unwrap_or_default()) {
        Ok(Probe::Torch(torch)) => Ok(torch),
        Ok(Probe::Lacks(what)) => bail!(what),
        Err(_) => bail!("it does not answer as Python 3 would ({})", output.status),
    }
}

pub fn command(program: &Path, script: &Path) -> Command {
    let mut command = Command::new(program);
    // Our modules are found beside the script, which PYTHONSAFEPATH would prevent.
    command.arg("-B").arg(script).env_remove("PYTHONSAFEPATH");
    // OpenMP threads that spin for long between operations crawl when the cores are shared.
    for (name, value) in [("KMP_BLOCKTIME", "1"), ("GOMP_SPINCOUNT", "20000")] {
        if env::var_os(name).is_none() {
            command.env(name, value);
        }
    }
    command
}

pub fn unpack(folder: &Path) -> Result<()> {
    let write = || {
        fs::create_dir_all(folder)?;
        let mut sources = SOURCES.iter().chain(OTHER_SOURCES);
        sources.try_for_each(|(name, text)| fs::write(folder.join(name), text))
    };
    write().with_context(|| format!("cannot write to {}", folder.display()))
}

macro_rules! sources {
    ($($name:literal),*) => { &[$(($name, include_str!(concat!("../../offline/", $name)))),*] };
}

pub const SOURCES: &[(&str, &str)] = sources![
    "attribution.py",
    "channel.py",
    "contrastive.py",
    "deeplift.py",
    "holmes.py",
    "layers.py",
    "probe.py",
    "rf.py",
    "rows.py",
    "training.py",
    "worker.py"
];

/// Kept apart, so that a change to another network costs nobody a trained Holmes.
pub const OTHER_SOURCES: &[(&str, &str)] =
    sources!["dense.py", "df.py", "forecast.py", "laserbeak.py", "supervised.py"];

const INSTALL: &str = "Install them with
  python3 -m venv ~/.venvs/atamaraw && ~/.venvs/atamaraw/bin/pip install torch onnx numpy
and pass --python ~/.venvs/atamaraw/bin/python, or set ATAMARAW_PYTHON to it.";

#[cfg(test)]
mod tests {
    use super::*;

    fn resolve(cuda_built: bool, gpus: u32, device: Device) -> String {
        let torch = Torch { version: "2.5".into(), cuda_built, gpus };
        let python = Python { program: "python".into(), torch };
        python.resolve(device).unwrap_or_else(|error| error.to_string())
    }

    #[test]
    fn a_gpu_is_used_when_there_is_one_and_never_silently_replaced() {
        assert_eq!(resolve(true, 0, Device::Auto), "cpu");
        assert_eq!(resolve(true, 2, Device::Auto), "cuda:0");
        assert_eq!(resolve(true, 2, Device::Cpu), "cpu");
        assert_eq!(resolve(true, 2, Device::Cuda(1)), "cuda:1");
        assert!(resolve(true, 2, Device::Cuda(2)).contains("the last GPU is cuda:1"));
        assert!(resolve(true, 0, Device::Cuda(0)).contains("nvidia-smi"));
        assert!(resolve(false, 0, Device::Cuda(0)).contains("install a CUDA build"));
    }

    #[test]
    fn a_missing_python_is_named_with_what_to_install() {
        let error = Python::find(Some(Path::new("/no/such/python"))).unwrap_err().to_string();
        assert!(error.contains("/no/such/python") && error.contains("pip install torch onnx"));
    }
}
