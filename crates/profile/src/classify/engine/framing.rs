//! Looks over an ONNX file's protobuf framing before the library parses it.
//!
//! The library allocates whatever length a field claims, recurses as deep as the file nests, and
//! turns two bytes into a structure of hundreds. None of that could be caught afterwards.

use anyhow::{Context, Result, bail, ensure};
use rten_onnx::protobuf::varint::read_varint;

pub fn check(onnx: &[u8]) -> Result<()> {
    walk(Message::Model, onnx, &mut 0)
}

fn walk(message: Message, mut bytes: &[u8], fields: &mut usize) -> Result<()> {
    while !bytes.is_empty() {
        *fields += 1;
        ensure!(*fields <= MAX_FIELDS, "it has more than {MAX_FIELDS} fields");
        let tag = varint(&mut bytes)?;
        let length = match tag & 7 {
            VARINT => varint(&mut bytes).map(|_| 0)?,
            FIXED_64 => 8,
            DELIMITED => varint(&mut bytes)?,
            FIXED_32 => 4,
            _ => bail!(DAMAGED),
        };
        let content = usize::try_from(length).ok().and_then(|length| bytes.split_off(..length));
        let content = content.context(DAMAGED)?;
        if let Some(inner) = message.inner(tag >> 3)? {
            walk(inner, content, fields)?;
        }
    }
    Ok(())
}

fn varint(bytes: &mut &[u8]) -> Result<u64> {
    read_varint(bytes).ok().context(DAMAGED)
}

/// The messages of `onnx.proto` that the library reads. None may lead back to itself.
#[derive(Clone, Copy)]
enum Message {
    Model,
    Graph,
    Node,
    Attribute,
    Tensor,
    ValueInfo,
    Type,
    TensorType,
    Shape,
    /// Any that holds only numbers and text.
    Flat,
}

impl Message {
    /// The message in the field of this number, if it holds one.
    fn inner(self, field: u64) -> Result<Option<Self>> {
        Ok(Some(match (self, field) {
            (Self::Model, 7) => Self::Graph,
            (Self::Model, 8 | 14) | (Self::Shape, 1) => Self::Flat,
            (Self::Graph, 1) => Self::Node,
            (Self::Graph | Self::Attribute, 5) => Self::Tensor,
            (Self::Graph, 11..=13) => Self::ValueInfo,
            (Self::Node, 5) => Self::Attribute,
            (Self::ValueInfo, 2) => Self::Type,
            (Self::Type, 1) => Self::TensorType,
            (Self::TensorType, 2) => Self::Shape,
            (Self::Attribute, 6) => bail!("it holds a subgraph"),
            (Self::Type, 4) => bail!("it holds a sequence"),
            (Self::Tensor, 4 | 5 | 7 | 10 | 13) => bail!("a tensor is not stored as raw data"),
            _ => return Ok(None),
        }))
    }
}

const VARINT: u64 = 0;
const FIXED_64: u64 = 1;
const DELIMITED: u64 = 2;
const FIXED_32: u64 = 5;

const DAMAGED: &str = "it is cut short, or is not ONNX";
/// Holmes has under 2,000.
const MAX_FIELDS: usize = 50_000;
