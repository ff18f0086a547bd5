//! Runs an ONNX network of one input and one output, on either inference engine.
//!
//! The file is not trusted. Before an engine sees it, `framing` checks that it is safe to parse,
//! and `cost` that it is cheap enough to run.

mod built_in;
mod cost;
mod framing;
mod onnx_runtime;

use std::path::PathBuf;

use anyhow::{Context, Result};
pub use onnx_runtime::disable_onnx_runtime_telemetry;
use rten_onnx::onnx::ModelProto;

/// What runs a profile's network.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Engine {
    /// rten, which is compiled in.
    #[default]
    BuiltIn,
    /// The ONNX Runtime shared library at this path, on CUDA if it was built for that.
    OnnxRuntime(PathBuf),
}

/// A network that has passed the checks, on the engine that runs it.
pub(super) enum Network {
    BuiltIn(Box<built_in::RtenNetwork>),
    OnnxRuntime(onnx_runtime::OrtNetwork),
}

impl Network {
    /// Checks and loads a network. It may then be run only on inputs of the shape `input`, for
    /// which its cost is bounded.
    pub fn load(onnx: &[u8], input: [usize; 3], engine: &Engine) -> Result<Self> {
        let onnx = &admit(onnx, input).context("cannot read the ONNX network")?;
        // Read by rten in either case, since it admits few operators and never opens a file.
        let built_in = built_in::RtenNetwork::load(onnx)?;
        Ok(match engine {
            Engine::BuiltIn => Self::BuiltIn(Box::new(built_in)),
            Engine::OnnxRuntime(library) => {
                Self::OnnxRuntime(onnx_runtime::OrtNetwork::load(onnx, library)?)
            }
        })
    }

    pub fn is_on_cuda(&self) -> bool {
        matches!(self, Self::OnnxRuntime(network) if network.on_cuda)
    }

    /// Runs a batch of one.
    pub fn run(&self, [channels, rows, columns]: [usize; 3], input: Vec<f32>) -> Result<Vec<f32>> {
        let shape = [1, channels, rows, columns];
        match self {
            Self::BuiltIn(network) => network.run(shape, input),
            Self::OnnxRuntime(network) => network.run(shape, input),
        }
    }
}

/// Writes the network out afresh, so that an engine finds nothing in it that was not checked.
fn admit(onnx: &[u8], [channels, rows, columns]: [usize; 3]) -> Result<Vec<u8>> {
    framing::check(onnx)?;
    let model = ModelProto::parse_buf(onnx)?;
    cost::check(model.graph.as_ref().context("it has no graph")?, [1, channels, rows, columns])?;
    Ok(model.write_buf()?)
}
