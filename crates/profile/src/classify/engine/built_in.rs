//! Runs a network in rten, the engine that is compiled in, with one thread for each call in flight.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;

use anyhow::{Context, Result, anyhow};
use rten::{Model, ModelOptions, RunOptions, ThreadPool, Value, op_registry};

/// A network that rten has loaded.
pub struct RtenNetwork {
    model: Model,
    /// Pools of one thread. A call takes its own, so that callers never queue for one.
    idle_pools: Mutex<Vec<Arc<ThreadPool>>>,
}

impl RtenNetwork {
    pub fn load(onnx: &[u8]) -> Result<Self> {
        let model = isolated(|| {
            let operators =
                op_registry!(Add, Conv, Identity, Log, MaxPool, ReduceMean, Relu, Reshape);
            // The optimiser would start rten's global pool, and the export is already folded.
            Ok(ModelOptions::with_ops(operators).enable_optimization(false).load(onnx.to_vec())?)
        })
        .context("cannot read the ONNX network")?;
        Ok(Self { model, idle_pools: Mutex::default() })
    }

    pub fn run(&self, shape: [usize; 4], input: Vec<f32>) -> Result<Vec<f32>> {
        let idle = self.idle_pools().pop();
        let pool = idle.unwrap_or_else(|| Arc::new(ThreadPool::with_num_threads(1)));
        let options = RunOptions::default().with_thread_pool(Some(pool.clone()));
        let output = isolated(|| {
            let input = Value::from_shape(shape, input)?;
            let output = self.model.run_one(input.into(), Some(options))?;
            Ok(output.into_shape_vec::<f32, 2>()?.1)
        });
        self.idle_pools().push(pool);
        output.context("the network does not run")
    }

    fn idle_pools(&self) -> MutexGuard<'_, Vec<Arc<ThreadPool>>> {
        self.idle_pools.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Works on a plain thread. That turns a panic into an error, and keeps a caller inside a rayon
/// loop from piling the loop's other items on its stack while it waits for rten's pool.
fn isolated<T: Send>(work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    thread::scope(|scope| {
        let worker = thread::Builder::new().spawn_scoped(scope, work)?;
        worker.join().map_err(|_| anyhow!("the inference engine gave up on it"))?
    })
}
