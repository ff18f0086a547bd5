//! Counts the Tor cells in one direction of a connection, from the lengths of its TLS 1.3 records.

#[derive(Default)]
pub struct CellCounter {
    header: Vec<u8>,
    /// Of the current record.
    length: usize,
    unread: usize,
    /// Bytes of a cell that the next record completes.
    carried: usize,
}

impl CellCounter {
    /// How many cells these bytes complete.
    pub fn feed(&mut self, mut bytes: &[u8]) -> usize {
        while let [first, rest @ ..] = bytes {
            if self.unread == 0 {
                self.header.push(*first);
                bytes = rest;
                if let [_, _, _, high, low] = self.header[..] {
                    self.length = u16::from_be_bytes([high, low]).into();
                    self.unread = self.length;
                    self.header.clear();
                }
                continue;
            }
            let taken = self.unread.min(bytes.len());
            (self.unread, bytes) = (self.unread - taken, &bytes[taken..]);
            if self.unread == 0 {
                self.carried += self.length.saturating_sub(TYPE_AND_TAG);
            }
        }
        let cells = self.carried / CELL_LEN;
        self.carried %= CELL_LEN;
        cells
    }
}

const CELL_LEN: usize = 514;
const TYPE_AND_TAG: usize = 17;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cells_are_counted_however_records_and_reads_cut_them() {
        let record = |data: usize| {
            let [high, low] = (data as u16 + 17).to_be_bytes();
            [vec![23, 3, 3, high, low], vec![23; data + 17]].concat()
        };
        // A hundred lone cells, and then forty that two records share.
        let stream = [record(514).repeat(100), record(16_384), record(4176)].concat();
        for read in [1, 7, 536, 100_000] {
            let mut counter = CellCounter::default();
            assert_eq!(stream.chunks(read).map(|bytes| counter.feed(bytes)).sum::<usize>(), 140);
        }
    }
}
