//! One NumPy array inside an .npz file, as a stream of values.

use std::io::{Read, Seek};

use anyhow::{Context, Result, anyhow, bail, ensure};
use atamaraw_profile::shown::shown;
use npyz::{DType, Endianness, NpyHeader, Order, TypeChar};
use zip::ZipArchive;

use crate::trace::format::limits::Budget;
use crate::trace::format::open::damaged;

const MAGIC: &[u8] = b"\x93NUMPY";
/// NumPy's own limit.
const LONGEST_HEADER: u64 = 10_000;
const VALUES_PER_CHUNK: u64 = 1 << 17;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Element {
    Float,
    Signed,
    Unsigned,
}

pub struct Array<'a> {
    pub shape: Vec<u64>,
    pub by_columns: bool,
    pub element: Element,
    width: usize,
    big_endian: bool,
    values_left: u64,
    stream: Box<dyn Read + 'a>,
    bytes: Vec<u8>,
}

impl<'a> Array<'a> {
    /// `None` if there is no such array.
    pub fn open(
        archive: &'a mut ZipArchive<impl Read + Seek>,
        name: &str,
        budget: &Budget,
    ) -> Result<Option<Self>> {
        let Some(index) = archive.index_for_name(&format!("{name}.npy")) else { return Ok(None) };
        let member = archive.by_index(index).map_err(damaged)?;
        let size = member.size();
        Self::new(Box::new(member), size, budget).map(Some).with_context(|| format!("array {name}"))
    }

    fn new(mut stream: Box<dyn Read + 'a>, size: u64, budget: &Budget) -> Result<Self> {
        let (header, header_size) = read_header(&mut stream)?;
        ensure!(
            !header.uses_pickled_array(),
            "holds pickled Python objects, which are never loaded because they can run code; \
             save it as an array of numbers"
        );
        let DType::Plain(kind) = header.dtype() else { bail!("holds records, not plain numbers") };
        let (element, width) = match (kind.type_char(), kind.size_field()) {
            (TypeChar::Float, width @ (4 | 8)) => (Element::Float, width),
            (TypeChar::Int, width @ (1 | 2 | 4 | 8)) => (Element::Signed, width),
            (TypeChar::Uint | TypeChar::Bool, width @ (1 | 2 | 4 | 8)) => {
                (Element::Unsigned, width)
            }
            _ => bail!("its type is {kind}; expected whole numbers, float32 or float64"),
        };
        let shape = header.shape().to_vec();
        let values = shape.iter().fold(1u64, |product, length| product.saturating_mul(*length));
        let bytes = values.saturating_mul(width);
        budget.check_array_size(bytes)?;
        let held = size.saturating_sub(header_size);
        ensure!(
            held == bytes,
            "damaged or cut short: its shape needs {bytes} bytes, but it has {held}"
        );
        Ok(Self {
            shape,
            by_columns: header.order() == Order::Fortran,
            element,
            width: width as usize,
            big_endian: kind.endianness() == Endianness::Big,
            values_left: values,
            stream,
            bytes: Vec::new(),
        })
    }

    /// The row and the column of the value that comes at `index`.
    #[inline]
    pub fn place(&self, index: usize) -> (usize, usize) {
        let rows = self.shape[0] as usize;
        let width = self.shape[1..].iter().product::<u64>() as usize;
        if self.by_columns { (index % rows, index / rows) } else { (index / width, index % width) }
    }

    /// Replaces `values` with the next chunk, which is empty at the end. Arrays of one shape have
    /// chunks of the same lengths.
    pub fn next_floats(&mut self, values: &mut Vec<f64>) -> Result<()> {
        self.next_bytes()?;
        values.clear();
        let bytes = &self.bytes;
        match (self.element, self.width) {
            (Element::Float, 8) => {
                values.extend(bytes.as_chunks().0.iter().map(|value| f64::from_le_bytes(*value)));
            }
            (Element::Float, _) => {
                let widen = |value: &[u8; 4]| f64::from(f32::from_le_bytes(*value));
                values.extend(bytes.as_chunks().0.iter().map(widen));
            }
            _ => values.extend(bytes.chunks(self.width).map(|value| self.integer(value) as f64)),
        }
        Ok(())
    }

    /// All the values, with `None` for any that is not a whole number from 0 to `u64::MAX`.
    pub fn into_naturals(mut self) -> Result<Vec<Option<u64>>> {
        let (mut naturals, mut floats) = (Vec::new(), Vec::new());
        while self.values_left > 0 {
            if self.element == Element::Float {
                self.next_floats(&mut floats)?;
                let whole = |value: &f64| (value.fract() == 0.0).then_some(*value as i128);
                naturals.extend(floats.iter().map(|value| whole(value)?.try_into().ok()));
            } else {
                self.next_bytes()?;
                let values = self.bytes.chunks(self.width);
                naturals.extend(values.map(|value| u64::try_from(self.integer(value)).ok()));
            }
        }
        Ok(naturals)
    }

    /// Leaves the chunk in `bytes`, little-endian.
    fn next_bytes(&mut self) -> Result<()> {
        let count = self.values_left.min(VALUES_PER_CHUNK);
        self.values_left -= count;
        self.bytes.resize(count as usize * self.width, 0);
        self.stream.read_exact(&mut self.bytes).map_err(damaged)?;
        if self.values_left == 0 {
            // The checksum is checked only by a read at the end.
            let more = self.stream.read(&mut [0]).map_err(damaged)?;
            ensure!(more == 0, "an array holds more than its stated size");
        }
        if self.big_endian {
            self.bytes.chunks_mut(self.width).for_each(<[u8]>::reverse);
        }
        Ok(())
    }

    fn integer(&self, value: &[u8]) -> i128 {
        let negative = self.element == Element::Signed && value[value.len() - 1] >= 0x80;
        let mut wide = [if negative { 0xff } else { 0 }; 16];
        wide[..value.len()].copy_from_slice(value);
        i128::from_le_bytes(wide)
    }
}

/// Bounds the header's length and nesting before the library parses it, which would allocate any
/// length that a header claims and recurse as deep as it nests. Also gives its size.
fn read_header(stream: &mut impl Read) -> Result<(NpyHeader, u64)> {
    let mut header = vec![0; 12];
    stream.read_exact(&mut header).map_err(damaged)?;
    let size = match header.strip_prefix(MAGIC) {
        Some(&[1, _, a, b, _, _]) => 10 + u64::from(u16::from_le_bytes([a, b])),
        Some(&[_, _, a, b, c, d]) => 12 + u64::from(u32::from_le_bytes([a, b, c, d])),
        _ => bail!("not a NumPy array"),
    };
    ensure!((12..=LONGEST_HEADER).contains(&size), "its header claims a length of {size} bytes");
    header.resize(size as usize, 0);
    stream.read_exact(&mut header[12..]).map_err(damaged)?;
    let brackets = header[12..].iter().filter(|byte| b"([{".contains(byte)).count();
    ensure!(brackets <= 2, "holds records, not plain numbers");
    let parsed = NpyHeader::from_reader(header.as_slice())
        .map_err(|error| anyhow!("bad header: {:.200}", shown(&error.to_string())))?;
    Ok((parsed, size))
}
