//! Port and connection statistics (RFC 3292 section 7.2).

use bytes::BufMut;

use crate::Endpoint;
use crate::wire::{Decoded, Reader};

const COUNTERS_LEN: usize = 10 * size_of::<u64>();

/// The counters of a port or a connection. ATM counts cells, and the other kinds count frames.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Statistics {
    /// The port, and for a connection its input label.
    pub subject: Endpoint,
    /// Cells that arrived.
    pub input_cells: u64,
    /// Frames that arrived.
    pub input_frames: u64,
    /// Cells lost to congestion at the input.
    pub input_cell_discards: u64,
    /// Frames lost to congestion at the input.
    pub input_frame_discards: u64,
    /// Cells or frames that arrived with a wrong header checksum.
    pub header_checksum_errors: u64,
    /// Cells or frames that arrived with a label that no connection has.
    pub invalid_labels: u64,
    /// Cells that left.
    pub output_cells: u64,
    /// Frames that left.
    pub output_frames: u64,
    /// Cells lost to congestion at the output.
    pub output_cell_discards: u64,
    /// Frames lost to congestion at the output.
    pub output_frame_discards: u64,
}

impl Statistics {
    pub(crate) fn get(reader: &mut Reader<'_>) -> Decoded<Self> {
        // An unused label of four bytes must not take the zeros of the first counter for its own.
        let before_counters = reader.0.len().saturating_sub(COUNTERS_LEN);
        let mut front = Reader(&reader.0[..before_counters]);
        let subject = Endpoint::get(&mut front)?;
        reader.bytes(before_counters - front.0.len())?;
        Self::get_counters(subject, reader)
    }

    pub(crate) fn get_counters(subject: Endpoint, reader: &mut Reader<'_>) -> Decoded<Self> {
        Ok(Self {
            subject,
            input_cells: reader.u64()?,
            input_frames: reader.u64()?,
            input_cell_discards: reader.u64()?,
            input_frame_discards: reader.u64()?,
            header_checksum_errors: reader.u64()?,
            invalid_labels: reader.u64()?,
            output_cells: reader.u64()?,
            output_frames: reader.u64()?,
            output_cell_discards: reader.u64()?,
            output_frame_discards: reader.u64()?,
        })
    }

    pub(crate) fn put(&self, out: &mut Vec<u8>) {
        self.subject.put(out);
        self.put_counters(out);
    }

    pub(crate) fn put_counters(&self, out: &mut Vec<u8>) {
        let counters = [
            self.input_cells,
            self.input_frames,
            self.input_cell_discards,
            self.input_frame_discards,
            self.header_checksum_errors,
            self.invalid_labels,
            self.output_cells,
            self.output_frames,
            self.output_cell_discards,
            self.output_frame_discards,
        ];
        out.put_slice(counters.map(u64::to_be_bytes).as_flattened());
    }
}
