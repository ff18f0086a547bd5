//! Works out every tensor's shape, so that a network too costly to run is refused without running.
//!
//! It admits only the forms of each operator that Holmes uses, and so knows their sizes exactly.

use std::collections::HashMap;

use anyhow::{Context, Result, bail, ensure};
use rten_onnx::onnx::{AttributeProto, DataType, GraphProto, NodeProto, TensorProto};

pub fn check(graph: &GraphProto, input: [usize; 4]) -> Result<()> {
    let ([source], [_]) = (&graph.input[..], &graph.output[..]) else {
        bail!("it does not have one input and one output");
    };
    let mut known = HashMap::new();
    define(&mut known, &source.name, Tensor::of(input.map(|length| length as u64).into())?)?;
    for weights in &graph.initializer {
        define(&mut known, &weights.name, Tensor::stored(weights)?)?;
    }
    let (mut values, mut steps) = (0, 0);
    for node in &graph.node {
        let operator = node.op_type.as_deref().unwrap_or_default();
        let (output, steps_each) = apply(operator, node, &known)
            .with_context(|| format!("cannot run its operator {operator:?}"))?;
        values += output.len();
        steps += output.len() * steps_each;
        ensure!(values <= MAX_VALUES, "it computes more than {MAX_VALUES} values");
        ensure!(steps <= MAX_STEPS, "it takes more than {MAX_STEPS} multiplications");
        let [name] = &node.output[..] else { bail!("an operator does not have one output") };
        define(&mut known, &Some(name.clone()), output)?;
    }
    Ok(())
}

type Known = HashMap<String, Tensor>;

fn define(known: &mut Known, name: &Option<String>, tensor: Tensor) -> Result<()> {
    let name = name.clone().filter(|name| !name.is_empty()).context("a tensor has no name")?;
    ensure!(known.insert(name, tensor).is_none(), "two tensors have one name");
    Ok(())
}

/// Gives the output, and the steps that each of its values takes.
fn apply(operator: &str, node: &NodeProto, known: &Known) -> Result<(Tensor, u64)> {
    ensure!(node.domain.as_deref().is_none_or(str::is_empty), "it is not a standard one");
    let inputs: Option<Vec<_>> = node.input.iter().map(|name| known.get(name)).collect();
    let inputs = inputs.context("an input is not defined before it")?;
    let mut attributes = Attributes(node.attribute.iter().collect());
    let applied = match (operator, &inputs[..]) {
        ("Constant", []) => {
            let value = attributes.take("value").and_then(|value| value.t.as_ref());
            (Tensor::stored(value.context(UNUSUAL)?)?, 1)
        }
        ("Identity", &[input]) => (input.clone(), 1),
        ("Log" | "Relu", [input]) => (Tensor::of(input.shape.clone())?, 1),
        ("Add", [left, right]) => (broadcast(left, right)?, 1),
        ("Conv", [input, weights] | [input, weights, _]) => {
            let [filters, _, rows, columns] = weights.shape[..] else { bail!(UNUSUAL) };
            let (mut shape, kernel) = slide(input, &mut attributes)?;
            ensure!(kernel == [rows, columns], "its weights do not fit its kernel");
            shape[1] = filters;
            (Tensor::of(shape)?, weights.len() / filters)
        }
        ("MaxPool", [input]) => {
            let (shape, [rows, columns]) = slide(input, &mut attributes)?;
            (Tensor::of(shape)?, rows * columns)
        }
        ("Reshape", [input, shape]) => (reshape(input, &shape.integers)?, 1),
        ("ReduceMean", [input]) => {
            let [batch, channels, rows, columns] = input.shape[..] else { bail!(UNUSUAL) };
            let keeps = attributes.take("keepdims").and_then(|keeps| keeps.i);
            ensure!(attributes.list("axes")? == [2, 3] && keeps == Some(0), UNUSUAL);
            (Tensor::of(vec![batch, channels])?, rows * columns)
        }
        _ => bail!(UNUSUAL),
    };
    ensure!(attributes.0.iter().all(|attribute| has_no_effect(attribute)), UNUSUAL);
    Ok(applied)
}

fn broadcast(left: &Tensor, right: &Tensor) -> Result<Tensor> {
    let from_end = |tensor: &Tensor, axis| tensor.shape.iter().nth_back(axis).map_or(1, |n| *n);
    let axes = (0..left.shape.len().max(right.shape.len())).rev();
    Tensor::of(axes.map(|axis| from_end(left, axis).max(from_end(right, axis))).collect())
}

/// The shape that is left once a kernel has passed over `input`, and that kernel.
fn slide(input: &Tensor, attributes: &mut Attributes) -> Result<(Vec<u64>, [u64; 2])> {
    ensure!(input.shape.len() == 4, UNUSUAL);
    let kernel: [u64; 2] = attributes.list("kernel_shape")?;
    let strides: [u64; 2] = attributes.list("strides")?;
    let pads: [u64; 4] = attributes.list("pads")?;
    let mut shape = input.shape.clone();
    for axis in 0..2 {
        let (before, after) = (pads[axis], pads[axis + 2]);
        ensure!(before.max(after) < kernel[axis] && strides[axis] > 0, UNUSUAL);
        let room = (shape[axis + 2] + before + after).checked_sub(kernel[axis]);
        shape[axis + 2] = room.context("its kernel is larger than its input")? / strides[axis] + 1;
    }
    Ok((shape, kernel))
}

fn reshape(input: &Tensor, lengths: &[i64]) -> Result<Tensor> {
    let stated = lengths.iter().filter(|&&length| length != -1);
    let stated = Tensor::of(stated.map(|&length| length as u64).collect())?;
    let fill = |&length: &i64| u64::try_from(length).unwrap_or(input.len() / stated.len());
    let output = Tensor::of(lengths.iter().map(fill).collect())?;
    ensure!(!lengths.is_empty() && output.len() == input.len(), "the shape does not fit its input");
    Ok(output)
}

/// PyTorch spells out these defaults.
fn has_no_effect(attribute: &AttributeProto) -> bool {
    match attribute.name.as_deref() {
        Some("allowzero" | "ceil_mode") => attribute.i == Some(0),
        Some("group") => attribute.i == Some(1),
        Some("dilations") => attribute.ints == [1, 1],
        _ => false,
    }
}

/// Those that have not been accounted for yet.
struct Attributes<'a>(Vec<&'a AttributeProto>);

impl<'a> Attributes<'a> {
    fn take(&mut self, name: &str) -> Option<&'a AttributeProto> {
        let index = self.0.iter().position(|other| other.name.as_deref() == Some(name))?;
        Some(self.0.swap_remove(index))
    }

    fn list<const N: usize>(&mut self, name: &str) -> Result<[u64; N]> {
        let list = self.take(name).and_then(|list| <[i64; N]>::try_from(&list.ints[..]).ok());
        let list = list.map(|list| list.map(|number| number as u64));
        list.filter(|list| list.iter().all(|&number| number <= MAX_ATTRIBUTE))
            .with_context(|| format!("its {name} is not {N} numbers from 0 to {MAX_ATTRIBUTE}"))
    }
}

/// Never empty, and never of more than [`MAX_VALUES`].
#[derive(Clone)]
struct Tensor {
    shape: Vec<u64>,
    /// The content, if it could be a shape.
    integers: Vec<i64>,
}

impl Tensor {
    fn of(shape: Vec<u64>) -> Result<Self> {
        let tensor = Self { shape, integers: Vec::new() };
        ensure!(tensor.shape.len() <= MAX_AXES, "a tensor has more than {MAX_AXES} axes");
        ensure!(
            (1..=MAX_VALUES).contains(&tensor.len()),
            "a tensor is empty, or has more than {MAX_VALUES} values"
        );
        Ok(tensor)
    }

    fn stored(stored: &TensorProto) -> Result<Self> {
        let mut tensor = Self::of(stored.dims.iter().map(|&length| length as u64).collect())?;
        let bytes = stored.raw_data.as_ref().context("a tensor has no data")?.borrow();
        match stored.data_type {
            Some(DataType::FLOAT) => {}
            Some(DataType::INT64) if bytes.len() <= 8 * MAX_AXES => {
                tensor.integers =
                    bytes.as_chunks().0.iter().map(|n| i64::from_le_bytes(*n)).collect();
            }
            _ => bail!("a tensor is neither float32 nor a shape"),
        }
        Ok(tensor)
    }

    fn len(&self) -> u64 {
        self.shape.iter().fold(1, |product, &length| product.saturating_mul(length))
    }
}

const UNUSUAL: &str = "Holmes does not use it in this form";
const MAX_AXES: usize = 4;
const MAX_ATTRIBUTE: u64 = 1024;
/// 128 MB, were none of them freed.
const MAX_VALUES: u64 = 32_000_000;
/// About three times what the `paper` preset takes.
const MAX_STEPS: u64 = 2_000_000_000;
